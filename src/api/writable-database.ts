/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as lmdb-js's declarations */
import type { Key, KeyArgument, ReadonlyKey } from '../base/key.js';
import type { Binary } from '../encoding/binary.js';
import { versionCondition } from '../operations/conditions.js';
import { planRange } from '../operations/range-plan.js';
import type { RangeEntry } from '../operations/results.js';
import { clearing, dropping, removingRange, taking } from '../operations/table-writes.js';
import { updater } from '../operations/update.js';
import { put, remove, type WriteResult } from '../operations/writes.js';
import {
  checkClearArgument,
  checkRemovalRange,
  checkVersionOptions,
  putOptionsOf,
  readUpdateOptions,
  refuseOptions,
} from '../options/call-options.js';
import { checkCallback } from '../options/checks.js';
import type {
  PutOptions,
  RangeOptions,
  TransactionFlags,
  UpdateOptions,
  VersionOptions,
} from '../options/types.js';
import type { WriteSide } from '../store/write-side.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { WriteQueue } from '../write-queue/write-queue.js';
import { type BatchOperation, writeBlock } from './batch-operations.js';
import { ChainedBatch } from './chained-batch.js';
import { withCallback } from './node-callback.js';
import { HANDLE, ReadableDatabase } from './readable-database.js';

type Callback = (error: Error | null | undefined, result?: boolean) => void;
type Change<V> = (value: V | undefined) => V | undefined | Promise<V | undefined>;

/**
 * The writing methods of a database. The writes of one event turn are one atomic commit, in call
 * order, and their promises resolve once it is durable. Inside a transaction they act at once.
 */
export class WritableDatabase<V = any, K extends ReadonlyKey = Key> extends ReadableDatabase<V, K> {
  /** Stores a value. It resolves false, and does nothing, if a condition of the options fails. */
  put(
    id: KeyArgument<K>,
    value: V | Binary,
    options: PutOptions,
    callback?: Callback,
  ): Promise<boolean>;
  /** Stores a value, and tells a Node-style callback once it is durable. */
  put(id: KeyArgument<K>, value: V | Binary, callback: Callback): Promise<boolean>;
  /** Stores a value. With `ifVersion` it resolves false, and does nothing, unless that matches. */
  put(
    id: KeyArgument<K>,
    value: V | Binary,
    version?: number,
    ifVersion?: number,
  ): Promise<boolean>;
  put(id: KeyArgument<K>, value: V | Binary, third?: unknown, fourth?: unknown): Promise<boolean> {
    const handle = this[HANDLE];
    if (third === undefined && fourth === undefined)
      return promised(handle, put(handle, id, value));
    const result = promised(handle, put(handle, id, value, putOptionsOf(third, fourth)));
    return withCallback(result, typeof third === 'function' ? third : fourth);
  }

  /** Removes an entry; with `useVersions` only at this version; with `dupSort` only this value. */
  remove(
    id: KeyArgument<K>,
    ifVersionOrValue?: number | V | Callback,
    callback?: Callback,
  ): Promise<boolean> {
    const handle = this[HANDLE];
    const isCallback = typeof ifVersionOrValue === 'function';
    const result = promised(
      handle,
      remove(handle, id, isCallback ? undefined : ifVersionOrValue, callback),
    );
    return withCallback(result, isCallback ? ifVersionOrValue : callback);
  }

  /** LevelUp's name for {@link remove}. */
  del(
    id: KeyArgument<K>,
    ifVersionOrValue?: number | V | Callback,
    callback?: Callback,
  ): Promise<boolean> {
    return this.remove(id, ifVersionOrValue, callback);
  }

  /**
   * Commits what is queued and then this put, and returns once both are durable.
   * @returns Whether it wrote. Not declared boolean, since code for lmdb-js may return it as void.
   */
  putSync(
    id: KeyArgument<K>,
    value: V | Binary,
    version?: number | PutOptions,
    ifVersion?: number,
  ): any {
    const handle = this[HANDLE];
    const options = putOptionsOf(version, ifVersion);
    return handle.queue.actSync(() => put(handle, id, value, options) as boolean);
  }

  /** Like {@link putSync}. Returns whether anything was removed. */
  removeSync(id: KeyArgument<K>, ifVersionOrValue?: number | V): boolean;
  removeSync(id: KeyArgument<K>, which?: unknown, unexpected?: unknown): boolean {
    const handle = this[HANDLE];
    return handle.queue.actSync(() => remove(handle, id, which, unexpected) as boolean);
  }

  /** Removes the entries that `getRange` would give, atomically, and resolves to their number. */
  removeRange(range?: RangeOptions<ReadonlyKey>): Promise<number>;
  removeRange(range?: RangeOptions<ReadonlyKey>, unexpected?: unknown): Promise<number> {
    refuseOptions('removeRange', unexpected);
    const handle = this[HANDLE];
    checkRemovalRange('removeRange', range);
    const plan = planRange(handle.reading(), 'entries', range);
    return flushable(handle, handle.queue.act(removingRange(handle, plan)));
  }

  /**
   * Removes the first entry that `getRange` would give, atomically, and resolves to it, or to
   * undefined if there is none. No two callers, in any process, get the same entry.
   */
  take(range?: RangeOptions<ReadonlyKey>): Promise<RangeEntry<K, V> | undefined>;
  take(
    range?: RangeOptions<ReadonlyKey>,
    unexpected?: unknown,
  ): Promise<RangeEntry<K, V> | undefined> {
    refuseOptions('take', unexpected);
    const handle = this[HANDLE];
    checkRemovalRange('take', range);
    const plan = planRange(handle.reading(), 'entries', range);
    const taken = flushable(handle, handle.queue.act(taking(handle, plan)));
    return taken as Promise<RangeEntry<K, V> | undefined>;
  }

  /**
   * Replaces a value with what `change` makes of it, atomically, and resolves to the new value.
   * If `change` returns nothing, that removes the entry, and the result is undefined. Unless the
   * options say otherwise, its version goes up by one, and its expiry stays.
   */
  update(
    id: KeyArgument<K>,
    change: Change<V>,
    options: UpdateOptions & ({ ifVersion: number } | { noOverwrite: boolean }),
  ): Promise<V | false>;
  update(id: KeyArgument<K>, change: Change<V>, options?: UpdateOptions): Promise<V>;
  update(id: KeyArgument<K>, change: Change<V>, options?: UpdateOptions): Promise<V> {
    checkCallback(change);
    const body = updater(
      this[HANDLE],
      id,
      change as (value: unknown) => unknown,
      readUpdateOptions(options),
    );
    return runToPromise(this[HANDLE], body) as Promise<V>;
  }

  /** Makes these writes one unit, as in LevelUp. */
  batch(operations: BatchOperation<V, K>[], callback?: Callback): Promise<boolean>;
  /** The options are those of `put`, for every operation that does not have its own. */
  batch(
    operations: BatchOperation<V, K>[],
    options: PutOptions | object,
    callback?: Callback,
  ): Promise<boolean>;
  /** Collects writes until `write` is called, as in LevelUp. */
  batch(): ChainedBatch<V, K>;
  /** Makes the writes of `action` one unit, which a throw or `ABORT` undoes. */
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- lmdb-js has this parameter
  batch<T = unknown>(action: () => any): Promise<boolean>;
  batch(writes?: unknown, ...rest: unknown[]): Promise<boolean> | ChainedBatch<V, K> {
    if (writes === undefined) {
      refuseOptions('A chained batch that is not yet written', rest[0]);
      return new ChainedBatch((operations, options) => this.batch(operations, options as object));
    }
    const handle = this[HANDLE];
    const result = writeBlock(this, handle, undefined, writes, rest[0]);
    return withCallback(flushable(handle, result), rest.at(-1));
  }

  /** A chained {@link batch} with this condition. */
  ifVersion(id: KeyArgument<K>, ifVersion: number | null | undefined): ChainedBatch<V, K>;
  /** Like {@link batch}, but the writes happen only if the entry has this version when they commit. */
  ifVersion(
    id: KeyArgument<K>,
    ifVersion: number | null | undefined,
    action: () => any,
    options?: VersionOptions,
  ): Promise<boolean>;
  ifVersion(
    id: KeyArgument<K>,
    expected: unknown,
    writes?: unknown,
    options?: VersionOptions,
  ): Promise<boolean> | ChainedBatch<V, K> {
    const handle = this[HANDLE];
    const { queue } = handle;
    const codec = handle.writing(queue.writableStage());
    checkVersionOptions(options);
    // As in lmdb-js, an undefined version is no condition.
    const test =
      expected === undefined ? undefined : versionCondition(codec, id, expected, options);
    const run = (what: unknown, shared: unknown): Promise<boolean> =>
      flushable(handle, writeBlock(this, handle, test, what, shared));
    if (writes !== undefined) return run(writes, options);
    refuseOptions('A chained batch that is not yet written', options);
    return new ChainedBatch(run);
  }

  /** Like {@link batch}, but the writes happen only if the key is absent when they commit. */
  ifNoExists(id: KeyArgument<K>, action: () => any): Promise<boolean>;
  ifNoExists(id: KeyArgument<K>, action: () => any, options?: VersionOptions): Promise<boolean> {
    return this.ifVersion(id, null, action, options);
  }

  /**
   * Runs `action` in its turn of the next commit, with no other writer in between, and resolves to
   * its result once that is durable. A throw or `ABORT` undoes its writes, and only those.
   */
  transaction<T>(action: () => T): Promise<T>;
  transaction<T>(action: () => T, unexpected?: unknown): Promise<T> {
    refuseOptions('A transaction', unexpected);
    const handle = this[HANDLE];
    const { queue } = handle;
    checkCallback(action);
    // As in lmdb-js, one that is nested in a synchronous transaction is synchronous.
    const direct = queue.stage && queue.inSyncCommit;
    return (direct ? queue.child(action) : runToPromise(handle, action)) as Promise<T>;
  }

  /** Like {@link transaction}. Inside one, it runs at once and returns what `action` returns. */
  childTransaction<T>(action: () => T): Promise<T>;
  childTransaction<T>(action: () => T, unexpected?: unknown): Promise<T> {
    refuseOptions('A transaction', unexpected);
    const handle = this[HANDLE];
    const { queue } = handle;
    checkCallback(action);
    return (queue.stage ? queue.child(action) : runToPromise(handle, action)) as Promise<T>;
  }

  /** Commits what is queued, runs `action` as a transaction, and returns once all that is durable. */
  transactionSync<T>(action: () => T, flags?: TransactionFlags): T;
  transactionSync<T>(action: () => T, flags?: unknown): T {
    refuseOptions('A transaction', flags);
    checkCallback(action);
    return this[HANDLE].queue.transactionSync(action) as T;
  }

  /** @deprecated Use {@link transaction}. Like that, it returns a promise. */
  transactionAsync<T>(action: () => T): T;
  transactionAsync<T>(action: () => T, unexpected?: unknown): T {
    refuseOptions('A transaction', unexpected);
    return this.transaction(action) as T;
  }

  /** The number of the commit that the running transaction belongs to. */
  getWriteTxnId(): number {
    return this[HANDLE].queue.txnId;
  }

  /** Removes all entries. Shared structures and named databases stay. */
  clearAsync(callback?: Callback): Promise<void> {
    const handle = this[HANDLE];
    const result = flushable(handle, handle.queue.act(clearing(handle, callback)));
    return withCallback(result, callback) as Promise<never>;
  }

  /** Like {@link clearAsync}, but returns once that is durable. */
  clearSync(): void;
  clearSync(unexpected?: unknown): void {
    const handle = this[HANDLE];
    handle.queue.actSync(clearing(handle, unexpected));
  }

  /** @deprecated Use {@link clearAsync} or {@link clearSync}. Without a callback it is synchronous. */
  clear(callback?: Callback): Promise<void> {
    if (typeof callback === 'function') return this.clearAsync(callback);
    checkClearArgument(callback);
    return Promise.resolve(this.clearSync());
  }

  /** Deletes this database, after which all handles on it are refused. The root is only cleared. */
  drop(callback?: Callback): Promise<void> {
    const handle = this[HANDLE];
    const { queue, table } = handle;
    let result = queue.act(dropping(handle, callback));
    if (!queue.stage && !handle.codec.isRoot) {
      const pending = (handle.store.writeSide as WriteSide).dropping.add(table);
      result = result.finally(() => pending.delete(table));
      // As for every write in a block, it is the block's promise that reports a failed commit.
      if (queue.inBlock) result.catch(() => undefined);
    }
    return withCallback(flushable(handle, result), callback) as Promise<never>;
  }

  /** Like {@link drop}, but returns once that is durable. */
  dropSync(): void;
  dropSync(unexpected?: unknown): void {
    const handle = this[HANDLE];
    handle.queue.actSync(dropping(handle, unexpected));
  }

  /** @deprecated Use {@link drop} or {@link dropSync}. It is synchronous. */
  deleteDB(): Promise<void>;
  deleteDB(unexpected?: unknown): Promise<void> {
    checkClearArgument(unexpected);
    return Promise.resolve(this.dropSync());
  }

  /** Resolves when all earlier writes of the store are durable. Rejects if their commit fails. */
  get committed(): Promise<boolean> {
    return this[HANDLE].store.writeSide?.queue.committed() ?? Promise.resolve(true);
  }

  /** The same as {@link committed}. */
  get flushed(): Promise<boolean> {
    return this.committed;
  }
}

function promised(handle: TableHandle, result: WriteResult): Promise<boolean> {
  return flushable(handle, typeof result === 'boolean' ? handle.queue.staged(result) : result);
}

function flushable<T>(handle: TableHandle, promise: Promise<T>): Promise<T> {
  return handle.connection.options.separateFlushed
    ? Object.assign(promise, { flushed: promise })
    : promise;
}

/** Queues the callback or, inside a transaction, runs it at once. Either way a throw is a rejection. */
function runToPromise(handle: TableHandle, action: () => unknown): Promise<unknown> {
  const queue: WriteQueue = handle.queue;
  if (!queue.stage) return flushable(handle, queue.transaction(action) as Promise<unknown>);
  return queue.promisedTransaction(action);
}
