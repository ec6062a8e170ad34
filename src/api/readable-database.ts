/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as lmdb-js's declarations */
import { EventEmitter } from 'node:events';
import type { SluiceError } from '../base/errors.js';
import type { Key, KeyArgument, ReadonlyKey } from '../base/key.js';
import type { Binary } from '../encoding/binary.js';
import { countRange } from '../operations/counts.js';
import { type Estimate, estimateRange } from '../operations/estimate/estimate.js';
import { planRange, type RangePlan, type Shape } from '../operations/range-plan.js';
import { createRange, firstOfRange, reversed } from '../operations/ranges.js';
import {
  exists,
  prefetch,
  readBytes,
  readEntry,
  readText,
  readValue,
} from '../operations/reads.js';
import type {
  Change,
  CommitEvent,
  Entry,
  RangeEntry,
  RangeIterable,
} from '../operations/results.js';
import { readBytesUnmapped } from '../operations/unmapped-read.js';
import { HistoryWatcher } from '../operations/watch/history-watcher.js';
import { Watcher } from '../operations/watch/watcher.js';
import { invalidArgument, invalidOption } from '../options/checks.js';
import type { GetBinaryOptions, GetOptions, RangeOptions, WatchOptions } from '../options/types.js';
import { beginReadTransaction, type ReadTransaction } from '../store/read-transaction.js';
import type { TableHandle } from '../tables/table-handle.js';
import { withCallback } from './node-callback.js';

/** @internal */
export const HANDLE = Symbol('handle');

export interface DatabaseEvents {
  /** Before each commit of the store. The listener's writes are the last ones of that commit. */
  beforecommit: [event: any];
  /** Once a commit is durable. */
  aftercommit: [event: CommitEvent];
  /** After a commit of queued writes that changed something, by any thread of this process. */
  committed: [];
  /** Another listener threw. Without a listener for this, it becomes a process warning. */
  error: [error: SluiceError];
}

/* eslint-disable @typescript-eslint/no-unsafe-declaration-merging, @typescript-eslint/no-unused-vars */
export interface ReadableDatabase<V, K extends ReadonlyKey> {
  /** Adds a listener. Unlike the inherited declaration, this one takes a union of event names. */
  on<E extends keyof DatabaseEvents>(
    event: E,
    listener: (...args: DatabaseEvents[E]) => void,
  ): this;
  on(event: 'beforecommit' | 'aftercommit' | 'committed', listener: (event: any) => void): this;
}

/** The reading methods of a database. They are synchronous, unless they return a promise. */
export class ReadableDatabase<
  V = any,
  K extends ReadonlyKey = Key,
> extends EventEmitter<DatabaseEvents> {
  /** @internal */
  declare readonly [HANDLE]: TableHandle;

  /** @internal */
  constructor(handle: TableHandle) {
    super();
    Object.defineProperty(this, HANDLE, { value: handle });
  }

  /** The value under a key, or undefined. With dupSort, the first value. */
  get(id: KeyArgument<K>, options?: GetOptions): V | undefined {
    return readValue(this[HANDLE], id, options) as V | undefined;
  }

  /** The same as {@link get}. */
  getSync(id: KeyArgument<K>, options?: GetOptions): V | undefined {
    return this.get(id, options);
  }

  /** The encoded bytes of a value, as UTF-8 text. */
  getString(id: KeyArgument<K>, options?: GetOptions): string | undefined {
    return readText(this[HANDLE], id, options);
  }

  /** The value under a key with its version, or undefined. */
  getEntry(id: KeyArgument<K>, options?: GetOptions): Entry<V> | undefined {
    return readEntry(this[HANDLE], id, options) as Entry<V> | undefined;
  }

  /** The encoded bytes of a value, decompressed. */
  getBinary(id: KeyArgument<K>, options?: GetBinaryOptions): Buffer | undefined {
    if (options?.mapped === false) return readBytesUnmapped(this[HANDLE], id, options);
    return readBytes(this[HANDLE], id, options);
  }

  /** The same as {@link getBinary}: the buffer stays valid. */
  getBinaryFast(id: KeyArgument<K>, options?: GetOptions): Buffer | undefined {
    return readBytes(this[HANDLE], id, options);
  }

  /** Returns its argument: nothing that a read gives is overwritten by the next. */
  retain(data: any): any {
    return data;
  }

  /** Whether the key exists; or has this version, with `useVersions`; or else has this value. */
  doesExist(
    key: KeyArgument<K>,
    valueOrVersion?: V | Binary | number | null,
    options?: GetOptions,
  ): boolean {
    return exists(this[HANDLE], key, valueOrVersion, options);
  }

  /** Brings entries into memory on another thread, so that reading them does not wait for the disk. */
  prefetch(
    ids: readonly (KeyArgument<K> | { key: KeyArgument<K>; value: V })[],
    // eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
    callback?: Function,
  ): Promise<void> {
    const handle = this[HANDLE];
    return withCallback(handle.connection.track(prefetch(handle, ids)), callback);
  }

  /** Prefetches the entries, and then reads them all in one turn. */
  getMany(
    ids: readonly KeyArgument<K>[],
    callback?: (error: any, values: V[]) => any,
  ): Promise<(V | undefined)[]> {
    const handle = this[HANDLE];
    if (!Array.isArray(ids)) throw invalidArgument('The keys', 'an array', ids);
    const keys = [...(ids as KeyArgument<K>[])];
    const values = prefetch(handle, keys).then(() => keys.map((id) => this.get(id)));
    return withCallback(handle.connection.track(values), callback);
  }

  /** Prefetches the entry, and then reads it. The callback gets the value alone. */
  getAsync(id: KeyArgument<K>, options?: GetOptions, callback?: (value: V) => any): Promise<any> {
    const handle = this[HANDLE];
    // The caller may end a read transaction as soon as this returns.
    const early = options?.transaction && Promise.resolve(this.get(id, options));
    const value = early ?? handle.connection.track(prefetch(handle, [id]).then(() => this.get(id)));
    if (!callback) return value;
    return value.then((found) => {
      callback(found as V);
      return found;
    });
  }

  /** The entries of a range, in key order, read lazily from one snapshot. */
  getRange(options?: RangeOptions<ReadonlyKey>): RangeIterable<RangeEntry<K, V>> {
    return createRange(this[HANDLE], plan(this, 'entries', options));
  }

  /** The keys of a range, each once. */
  getKeys(options?: RangeOptions<ReadonlyKey>): RangeIterable<K> {
    return createRange(this[HANDLE], plan(this, 'keys', options));
  }

  /** The values of one key of a dupSort database. `start`, `end` and `prefix` apply to the values. */
  getValues(key: KeyArgument<K>, options?: RangeOptions<ReadonlyKey>): RangeIterable<V> {
    return createRange(this[HANDLE], plan(this, 'values', options, key));
  }

  /** The number of entries in a range. */
  getCount(options?: RangeOptions<ReadonlyKey>): number {
    return countRange(this[HANDLE], plan(this, 'entries', options));
  }

  /** The number of different keys in a range. */
  getKeysCount(options?: RangeOptions<ReadonlyKey>): number {
    return countRange(this[HANDLE], plan(this, 'keys', options));
  }

  /** The number of values of one key. */
  getValuesCount(key: KeyArgument<K>, options?: RangeOptions<ReadonlyKey>): number {
    return countRange(this[HANDLE], plan(this, 'values', options, key));
  }

  /** About how many entries and bytes `getRange` would give, from a sample instead of a scan. */
  estimate(range?: RangeOptions<ReadonlyKey>): Estimate {
    return estimateRange(this[HANDLE], plan(this, 'entries', range));
  }

  /** The first entry that `getRange` would give, or undefined. */
  first(range?: RangeOptions<ReadonlyKey>): RangeEntry<K, V> | undefined {
    const found = firstOfRange(this[HANDLE], plan(this, 'entries', range));
    return found as RangeEntry<K, V> | undefined;
  }

  /** The last entry that `getRange` would give, or undefined. */
  last(range?: RangeOptions<ReadonlyKey>): RangeEntry<K, V> | undefined {
    const handle = this[HANDLE];
    const found = firstOfRange(handle, reversed(handle, plan(this, 'entries', range)));
    return found as RangeEntry<K, V> | undefined;
  }

  /**
   * The changes that any thread or process commits to a range of keys after this call, in commit
   * order. A consumer that falls too far behind gets an error, never a gap. With `after` they are the
   * durable ones after that commit, from the store's history, and a slow consumer just reads on.
   */
  watch(
    range?: RangeOptions<ReadonlyKey>,
    options?: WatchOptions,
  ): AsyncIterableIterator<Change<K, V>> {
    const { signal, after } = options ?? {};
    if (after !== undefined && !(Number.isSafeInteger(after) && after >= 0)) {
      throw invalidArgument('after', 'the txnId of a commit', after);
    }
    if (signal !== undefined && !(signal instanceof AbortSignal)) {
      throw invalidArgument('signal', 'an AbortSignal', signal);
    }
    // Ignoring it would leave a gap in what the consumer gets.
    if ((range as WatchOptions | undefined)?.after !== undefined) {
      throw invalidOption('after is not part of the range: call watch(range, { after })');
    }
    const all = { start: undefined, end: undefined, ...range };
    const keys = plan(this, 'entries', all).range;
    const watcher =
      after === undefined
        ? new Watcher(this[HANDLE], keys, signal)
        : new HistoryWatcher(this[HANDLE], keys, signal, after);
    const changes: AsyncIterableIterator<Change<unknown, unknown>> = {
      next: () => watcher.next(),
      return: () => watcher.return(),
      [Symbol.asyncIterator]: () => changes,
    };
    return changes as AsyncIterableIterator<Change<K, V>>;
  }

  /** A snapshot of the committed data of the whole store. End it with `done()`, or declare it `using`. */
  useReadTransaction(): ReadTransaction {
    const handle = this[HANDLE];
    handle.reading();
    return beginReadTransaction(handle.view);
  }

  /** Shows what other threads and processes have committed, without waiting for the next turn. */
  resetReadTxn(): void {
    const handle = this[HANDLE];
    handle.checkNotClosed();
    handle.view.refresh();
  }
}

function plan(
  database: ReadableDatabase<any, any>,
  shape: Shape,
  options: RangeOptions<ReadonlyKey> | undefined,
  key?: unknown,
): RangePlan {
  return planRange(database[HANDLE].reading(), shape, options, key);
}

// The store learns of a database when it gets a listener. `once` goes through these too.
for (const method of ['on', 'addListener', 'prependListener'] as const) {
  Object.defineProperty(ReadableDatabase.prototype, method, {
    writable: true,
    configurable: true,
    value(this: ReadableDatabase, event: string, listener: () => void): unknown {
      const handle = this[HANDLE];
      if (!handle.isClosed) handle.store.events.add(this as EventEmitter, handle);
      if (!handle.isClosed && event === 'committed') {
        handle.store.events.hearOtherThreads(handle.view.tree.sharedMemory);
      }
      return EventEmitter.prototype[method].call(this as EventEmitter, event, listener);
    },
  });
}
