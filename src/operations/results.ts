/* What the public calls return. */
/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as lmdb-js's declarations */
import type { IndexSettings, Settings } from '../base/settings.js';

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

/** An entry as an index gives it. `key` is that of the database. */
export interface IndexEntry<K, V, IK> extends RangeEntry<K, V> {
  indexKey: IK;
}

/** A lazy sequence. Each iteration reads the range anew, from one snapshot. */
export interface RangeIterable<T> extends Iterable<T>, AsyncIterable<Awaited<T>> {
  /** Return `SKIP` to leave an entry out. With an async callback, iterate with `for await`. */
  map<U>(callback: (entry: T, index: number) => U): RangeIterable<U>;
  flatMap<U>(callback: (entry: T) => U[]): RangeIterable<U>;
  filter(callback: (entry: T) => any): RangeIterable<T>;
  /** Neither may be negative. */
  slice(start?: number, end?: number): RangeIterable<T>;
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
  /** With `after`: whether its commit has no further change in the range. */
  last?: boolean;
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

/** The page counts include an estimate for what is still in the journal. */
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
  /** The indexes of this database, by name. One that is not `ready` has yet to be built. */
  indexes: Record<string, IndexSettings & { ready: boolean }>;
  /** The names of the store's named databases. */
  databases: string[];
  /** The number of the last commit. */
  lastTxnId: number;
  /** The recorded bounds, if the store keeps history. One that does not apply is Infinity. */
  history: { maxBytes: number; maxAge: number } | undefined;
  mapSize: number;
  lastPageNumber: number;
  maxReaders: number;
  numReaders: number;
  root: TreeShape;
  free: TreeShape;
  /** lmdb-js declares no fields, so programs cast the result to what they expect. */
  [other: string]: any;
}
