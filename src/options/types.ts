/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as lmdb-js's declarations */
import type { Key } from '../base/key.js';

/** The settings of the object cache. */
export interface CacheOptions {
  /** How many entries are held strongly. Beyond that an object stays only while it is in use. */
  cacheSize?: number;
  /** An `LRFUExpirer` of weak-lru-cache to share, or false to hold nothing strongly. */
  expirer?: object | false;
  /** Lets a long synchronous run free cached objects, after this many insertions. */
  clearKeptInterval?: number;
  /** Needless: the cache always follows the writes of other threads and processes. */
  validated?: boolean;
}

export interface CompressionOptions {
  /** Values of at least this many bytes are compressed. The default is 1,000. */
  threshold?: number;
  /** Text that values are likely to repeat. The default suits JSON and English. */
  dictionary?: Uint8Array;
}

/** Declares one index. */
export interface IndexOptions {
  /** The path of a field, such as `'address.country'`, or several for keys that are arrays. */
  field: string | readonly string[];
  /** Refuses a write that would give a second entry the same key. */
  unique?: boolean;
  /** Makes a key of each element of an array. */
  multi?: boolean;
}

/** Indexes by their names. */
export type Indexes = Readonly<Record<string, IndexOptions>>;

/**
 * The options of one database. Those that decide how bytes are read are recorded at its first
 * write: omit them later to get the recorded ones. Giving other ones is refused unless it is empty.
 */
export interface DatabaseOptions {
  /** The name of the database. Without one, `open` gives the root database. */
  name?: string | null;
  /** How values are stored. The default is `'msgpack'`, or that of the root database. */
  encoding?: 'msgpack' | 'cbor' | 'json' | 'string' | 'binary' | 'ordered-binary';
  /**
   * Settings for msgpackr or cbor-x, a module with an `Encoder` class, an object with `encode` and
   * `decode`, or one with `writeKey` and `readKey`.
   */
  encoder?: any;
  /** An object with `decode`, for an `encoder` that has only `encode`. */
  decoder?: any;
  /** How keys are stored, and so how they sort. The default is `'ordered-binary'`. */
  keyEncoding?: 'uint32' | 'binary' | 'ordered-binary';
  /** An object with `writeKey(key, target, start)` and `readKey(source, start, end)`. */
  keyEncoder?: any;
  /** The key under which the shapes of objects are stored once, instead of in every value. */
  sharedStructuresKey?: Key;
  /** Compresses large values with LZ4, off the JavaScript thread. */
  compression?: boolean | CompressionOptions;
  /** Keeps decoded objects, and makes a queued `put` readable before its commit. */
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  cache?: boolean | CacheOptions | {};
  /** With false, only reads fill the cache, and a queued `put` is not readable. */
  cachePuts?: boolean;
  /** Stores a version number with each entry, for conditional writes. */
  useVersions?: boolean;
  /** Allows many values under one key, sorted by their bytes. */
  dupSort?: boolean;
  /** Allows `put(key, value, { ttl })`. lmdb-js cannot read such a database. */
  expiry?: boolean;
  /** Indexes to add, and to build before the call returns. Those that are recorded stay. */
  indexes?: Indexes;
  /** With false, `openDB` returns undefined for a database that does not exist. */
  create?: boolean;
  /** Needless: writes and transactions always commit in call order. */
  strictAsyncOrder?: boolean;
}

/** How much history a store keeps. A bound that is left out does not apply. */
export interface HistoryOptions {
  /** Bytes on disk, apart from the commits that wait for a checkpoint. */
  maxBytes?: number;
  /** Milliseconds. */
  maxAge?: number;
}

/** The options of `open`: those of the root database, and those of the whole store. */
export interface RootDatabaseOptions extends DatabaseOptions {
  /** Opens an existing store for reading. */
  readOnly?: boolean;
  /** Treats the path as the data file, not a directory. The default for a path with an extension. */
  noSubdir?: boolean;
  /** Resolves writes without flushing them. A power cut may lose the last ones, but breaks nothing. */
  noSync?: boolean;
  /**
   * Keeps the event loop turning through brief flushes, so that writes that are awaited one by one
   * resolve sooner on a fast disk. It costs the time of a core.
   */
  busyPoll?: boolean;
  /** Milliseconds to wait for more writes before a commit starts. */
  commitDelay?: number;
  /** Milliseconds that a suspended callback may keep other writes waiting. The default is 10,000. */
  transactionTimeout?: number;
  /**
   * Milliseconds after which any wait for another opener, in `open` too, ends with
   * `SLUICE_LOCK_TIMEOUT`. By default there is no limit, and a wait of over ten seconds is a warning.
   */
  lockTimeout?: number;
  /**
   * How many bytes of commits may wait for a checkpoint, from 1 MiB to 1 GiB. The default is 80 MiB.
   * More speeds up scattered writes to a large store, and costs up to three times as much memory.
   */
  journalSize?: number;
  /**
   * Keeps commits on disk for `watch` with `after`, and for replication: with true, the last 256 MiB.
   * It is recorded for the store and holds for every opener, until one gives other bounds or false.
   */
  history?: boolean | HistoryOptions;
  /** Gives each write's promise a `flushed` property, which is the promise itself. */
  separateFlushed?: boolean;
  /** 32 bytes, with which the data file and the journal are encrypted. */
  encryptionKey?: string | Uint8Array;
  /** The page size of a new data file, a power of two. From 8,192 on, keys may have 4,026 bytes. */
  pageSize?: number;
  /** How much address space to map at first. The map grows by itself. */
  mapSize?: number;
  /** Reader slots, shared by all threads and processes. The default is 1,024. */
  maxReaders?: number;
  /** Turns off the system's read-ahead, which may help a store that is larger than memory. */
  noReadAhead?: boolean;
  /** The permission bits of a new store's files. The default is `0o664`, less the umask. */
  permissionsMode?: number;
  /** Deletes a single-file store when its last opener closes. With false, one without a path stays. */
  deleteOnClose?: boolean;
  /** Refuses `backup`. */
  noFSAccess?: boolean;
  /** Needless: a store holds up to 4,000 databases. */
  maxDbs?: number;
  /** Needless: a write is flushed when it resolves, and the flush never holds the lock. */
  overlappingSync?: boolean;
  /** Needless: the writes of one event turn are always one commit. */
  eventTurnBatching?: boolean;
  /** Needless, like `eventTurnBatching`. */
  txnStartThreshold?: number;
  /** Needless: it tunes the tree's commits, for which no write waits. */
  noMetaSync?: boolean;
  /** Needless, like `noMetaSync`. */
  noMemInit?: boolean;
  /** Needless, like `noMetaSync`. */
  useWritemap?: boolean;
  /** Needless, like `noMetaSync`. */
  mapAsync?: boolean;
  /** Needless on 64-bit systems, the only ones supported. */
  remapChunks?: boolean;
  /** Drops a last commit that lmdb-js had not flushed, even if the machine has not restarted. */
  safeRestore?: boolean;
}

export interface RootDatabaseOptionsWithPath extends RootDatabaseOptions {
  /** Without a path the store is temporary, and is deleted when it closes. */
  path?: string;
}

/** A snapshot of the whole store, from `useReadTransaction`. Pass it as the `transaction` option. */
export interface Transaction {
  /** Ends it. Until then the data file cannot reuse the space of what was changed since. */
  done(): void;
}

export interface GetOptions {
  /** Reads from this snapshot. */
  transaction?: Transaction;
}

export interface GetBinaryOptions extends GetOptions {
  /** With false, it reads the file and not its memory map, so a large value does not stay resident. */
  mapped?: boolean;
}

/** `B` is the type of the bounds. Any key may bound any database, as `['a']` does `[string, number]`. */
export interface RangeOptions<B = Key> extends GetOptions {
  /** The first key; with `reverse`, the highest. Given as undefined, it includes null and symbols. */
  start?: B;
  /** The key before which the range ends. */
  end?: B;
  /** Only keys that begin with this string, these array elements or these bytes. */
  prefix?: B;
  inclusiveEnd?: boolean;
  exclusiveStart?: boolean;
  reverse?: boolean;
  /** The most entries to give. Counts ignore it. */
  limit?: number;
  /** How many entries to skip. */
  offset?: number;
  /** Adds `version` to each entry and, with expiry, `expires`. */
  versions?: boolean;
  /** With false, the range follows later commits instead of holding one snapshot. */
  snapshot?: boolean;
  /** Gives each key as its encoded bytes, except in a database with uint32 keys. */
  binaryKeys?: boolean;
  /** The range is empty unless `start` itself exists. It has no effect with `reverse`. */
  exactMatch?: boolean;
}

export interface WatchOptions {
  signal?: AbortSignal;
  /** Starts after the commit with this number, and gives only durable ones. It needs `history`. */
  after?: number;
}

export interface ExpiryOptions {
  /** Milliseconds after which the entry expires. Needs a database with `expiry`. */
  ttl?: number;
  /** Instead of `ttl`: when it expires, in milliseconds since the epoch. */
  expires?: number;
}

/** Widens the condition of `ifVersion`. */
export interface VersionOptions {
  /** It holds for this version and every lower one. */
  ifLessThan?: boolean;
}

/** If a condition fails, `update` resolves false and does not call its function. */
export interface UpdateOptions extends ExpiryOptions {
  /** The version to store, instead of one more than before. */
  version?: number;
  /** Updates only if the entry has this version, or with `IF_EXISTS` any version. */
  ifVersion?: number;
  /** Updates only if the key is absent. */
  noOverwrite?: boolean;
  /** `ttl` or `expires` then applies only if the entry has no expiry yet. */
  keepExpiry?: boolean;
}

export interface PutOptions extends ExpiryOptions {
  /** The version to store. */
  version?: number;
  /** Writes only if the entry has this version, or with `IF_EXISTS` any version. */
  ifVersion?: number;
  /** Writes only if the key is absent. */
  noOverwrite?: boolean;
  /** dupSort: writes only if the key does not have this value yet. */
  noDupData?: boolean;
  /** Writes only if the key sorts after all others. */
  append?: boolean;
  /** dupSort: writes only if the value sorts after all others of its key. */
  appendDup?: boolean;
}

export interface SharedBufferOptions {
  /** The key names the same buffer in every database of the store. */
  envKey?: boolean;
  /** Called after each `notify()` of this buffer, by any thread. */
  callback?: () => void;
}

/** Accepted by `transactionSync` and needless: it is always abortable, and always durable. */
export enum TransactionFlags {
  ABORTABLE = 1,
  SYNCHRONOUS_COMMIT = 2,
  NO_SYNC_FLUSH = 0x10000,
}
