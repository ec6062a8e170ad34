/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as lmdb-js's declarations */
import type { CacheOptions } from '../cache/object-cache.js';
import type { Key } from '../encoding/ordered.js';
import type { Settings } from '../settings.js';
import type { Transaction } from './read-transaction.js';

export interface CompressionOptions {
  /** Values of at least this many bytes are compressed. The default is 1,000. */
  threshold?: number;
  /** Text that values are likely to repeat. The default suits JSON and English. */
  dictionary?: Uint8Array;
}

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
  /** Stores a version number with each entry, for conditional writes. */
  useVersions?: boolean;
  /** Allows many values under one key, sorted by their bytes. */
  dupSort?: boolean;
  /** Allows `put(key, value, { ttl })`. lmdb-js cannot read such a database. */
  expiry?: boolean;
  /** With false, `openDB` returns undefined for a database that does not exist. */
  create?: boolean;
  /** Needless: writes and transactions always commit in call order. */
  strictAsyncOrder?: boolean;
}

/** The options of `open`: those of the root database, and those of the whole store. */
export interface RootDatabaseOptions extends DatabaseOptions {
  /** Opens an existing store for reading. */
  readOnly?: boolean;
  /** Treats the path as the data file, not a directory. The default for a path with an extension. */
  noSubdir?: boolean;
  /** Resolves writes without flushing them. A power cut may lose the last ones, but breaks nothing. */
  noSync?: boolean;
  /** Milliseconds to wait for more writes before a commit starts. */
  commitDelay?: number;
  /** Milliseconds that a suspended callback may keep other writes waiting. The default is 10,000. */
  transactionTimeout?: number;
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

export interface GetOptions {
  /** Reads from this snapshot. */
  transaction?: Transaction;
}

export interface RangeOptions extends GetOptions {
  /** The first key; with `reverse`, the highest. Given as undefined, it includes null and symbols. */
  start?: Key;
  /** The key before which the range ends. */
  end?: Key;
  /** Only keys that begin with this string, these array elements or these bytes. */
  prefix?: Key;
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
}

export interface PutOptions {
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
  /** Milliseconds after which the entry expires. Needs a database with `expiry`. */
  ttl?: number;
  /** Instead of `ttl`: when it expires, in milliseconds since the epoch. */
  expires?: number;
}

/** A value with what is stored beside it. */
export interface Entry<V> {
  value: V;
  /** With `useVersions`. */
  version?: number;
  /** When it expires, in milliseconds since the epoch, if it was put with a `ttl`. */
  expires?: number;
}

export interface RangeEntry<K, V> extends Entry<V> {
  key: K;
}

/** A lazy sequence. Each iteration reads the range anew, from one snapshot. */
export interface RangeIterable<T> extends Iterable<T>, AsyncIterable<Awaited<T>> {
  /** Return `SKIP` to leave an entry out. With an async callback, iterate with `for await`. */
  map<U>(callback: (entry: T, index: number) => U): RangeIterable<U>;
  flatMap<U>(callback: (entry: T) => U[]): RangeIterable<U>;
  filter(callback: (entry: T) => any): RangeIterable<T>;
  slice(start: number, end: number): RangeIterable<T>;
  concat(next: Iterable<T>): RangeIterable<T>;
  /** Replaces an entry on which an earlier `map` threw, and goes on. */
  mapError<U>(callback: (error: Error) => U): RangeIterable<U>;
  forEach(callback: (entry: T) => any): void;
  at(index: number): T | undefined;
  /** Called when an iteration ends. */
  // eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
  onDone?: Function;
  /** All entries. It is an array, or a rejected promise if reading or a callback throws. */
  asArray: T[] & Promise<T[]>;
}

/** One committed change, as `watch` gives it. */
export interface Change<K, V> {
  /** Undefined if the database was cleared or dropped. */
  key: K | undefined;
  /** Undefined for a removal. */
  value: V | undefined;
  version: number | undefined;
  /** The same for all changes of one commit, and higher for every later commit. */
  txnId: number;
  /** dupSort: the value that was removed. */
  removed?: V;
  /** Set if the database was cleared or dropped. */
  cleared?: true;
}

export interface CommitEvent {
  txnId: number;
  [other: string]: any;
}

export interface TreeShape {
  pageSize: number;
  treeDepth: number;
  treeBranchPageCount: number;
  treeLeafPageCount: number;
  overflowPages: number;
  entryCount: number;
}

/** The page counts describe the data file alone; `entryCount` includes the journal. */
export interface Stats extends TreeShape {
  /** All files of the store. */
  bytesOnDisk: number;
  /** Committed bytes that are not in the data file yet. */
  journalBytes: number;
  /** Writes, conditions and callbacks that wait for the next commit. */
  queueDepth: number;
  /** All zero without a cache. */
  cache: { hits: number; misses: number; size: number };
  /** How this database is being read. */
  settings: Settings;
  /** Whether the store has recorded the settings, which it does at the first write. */
  settingsRecorded: boolean;
  /** The names of the store's named databases. */
  databases: string[];
  /** The number of the last commit. */
  lastTxnId: number;
  mapSize: number;
  lastPageNumber: number;
  maxReaders: number;
  numReaders: number;
  root: TreeShape;
  free: TreeShape;
  /** lmdb-js declares no fields, so programs cast the result to what they expect. */
  [other: string]: any;
}

/** Accepted by `transactionSync` and needless: it is always abortable, and always durable. */
export enum TransactionFlags {
  ABORTABLE = 1,
  SYNCHRONOUS_COMMIT = 2,
  NO_SYNC_FLUSH = 0x10000,
}
