/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as lmdb-js's declarations */
import { existsSync, statSync } from 'node:fs';
import { SluiceError, wrapError } from '../base/errors.js';
import type { Key, KeyArgument, ReadonlyKey } from '../base/key.js';
import { backup } from '../maintenance/copies/copy.js';
import { dropIndex } from '../operations/indexes/declare.js';
import type { Stats } from '../operations/results.js';
import {
  attemptLock,
  sharedBuffer,
  unlock,
  type UserSharedBuffer,
} from '../operations/shared-memory.js';
import { invalidOption } from '../options/checks.js';
import { readDatabaseOptions } from '../options/open-options.js';
import type { DatabaseOptions, Indexes, SharedBufferOptions } from '../options/types.js';
import type { Status } from '../store/connection.js';
import type { TableHandle } from '../tables/table-handle.js';
import { type Index, indexOf } from './database-index.js';
import type { IndexKey } from './index-key.js';
import { locate } from './locate.js';
import { withCallback } from './node-callback.js';
import { openHandle } from './open-handle.js';
import { HANDLE } from './readable-database.js';
import { collectStats } from './stats.js';
import { WritableDatabase } from './writable-database.js';

const SUPPORTED = [
  'permanence',
  'bufferKeys',
  'promises',
  'snapshots',
  'clear',
  'status',
  'deferredOpen',
  'openCallback',
];

/** One database of a store: keys in order, each with a value. */
export class Database<
  V = any,
  K extends ReadonlyKey = Key,
  I extends Indexes = Indexes,
> extends WritableDatabase<V, K> {
  /** Null for the root database. */
  readonly name: string | null;
  /** The path of the store. */
  readonly path: string;
  /** The features of LevelUp that it has. */
  declare supports: Record<string, boolean>;

  /** @internal */
  constructor(handle: TableHandle) {
    super(handle);
    this.name = handle.table.definition.name;
    this.path = handle.connection.path;
  }

  /** `'open'`, `'closing'` or `'closed'`. */
  get status(): Status {
    const { status, connection } = this[HANDLE];
    return status === 'open' ? connection.status : status;
  }

  /** Whether it is open. */
  isOperational(): boolean {
    return this.status === 'open';
  }

  /** The msgpackr, cbor-x or custom encoder of the values, if there is one. */
  get encoder(): any {
    return this[HANDLE].codec.values.encoder;
  }

  /** What decodes the values, if that is an object. It is usually the {@link encoder}. */
  get decoder(): any {
    return this[HANDLE].codec.values.decoder;
  }

  /**
   * Opens a named database of the same store, creating it if need be. With `readOnly` or
   * `create: false` it returns undefined for one that does not exist. As in lmdb-js, the type does not say so.
   */
  openDB<OV = V, OK extends ReadonlyKey = K, const OI extends Indexes = Indexes>(
    name: string | null,
    options?: DatabaseOptions & { indexes?: OI },
  ): Database<OV, OK, OI>;
  openDB<OV = V, OK extends ReadonlyKey = K, const OI extends Indexes = Indexes>(
    options?: DatabaseOptions & { name: string | null; indexes?: OI },
  ): Database<OV, OK, OI>;
  // `ReturnType` goes by the last signature, and must have keys of the type `Key`.
  openDB<OV = V, OK extends Key = K & Key>(
    options?: DatabaseOptions & { name: string | null },
  ): Database<OV, OK>;
  openDB(first?: unknown, second?: DatabaseOptions): Database | undefined {
    const named = typeof first === 'object' ? (first as DatabaseOptions | null) : null;
    const options = readDatabaseOptions(named ?? second);
    const parent = this[HANDLE];
    const handle = openHandle(parent.connection, named ? named.name : first, options, parent);
    return handle && new Database(handle);
  }

  /** LevelUp's form of {@link openDB}. The callback is called at once. */
  open<OV = V, OK extends ReadonlyKey = K>(
    options: DatabaseOptions & { name: string | null },
    callback?: (error: null, database: Database<OV, OK>) => void,
  ): Database<OV, OK> {
    const database = this.openDB<OV, OK>(options);
    callback?.(null, database);
    return database;
  }

  /**
   * Takes a lock that the threads of this process share, if it is free. It guards nothing by itself.
   * If the lock is taken, `callback` is called once it is freed.
   */
  attemptLock(id: KeyArgument<K>, version?: number, callback?: () => void): boolean {
    return attemptLock(this[HANDLE], id, version, callback);
  }

  /** {@link attemptLock} without a version. */
  tryLock(id: KeyArgument<K>, callback?: () => void): boolean {
    return this.attemptLock(id, undefined, callback);
  }

  /** Frees a lock of {@link attemptLock}, and returns whether it was held. */
  unlock(id: KeyArgument<K>, version?: number, onlyCheck = false): boolean {
    return unlock(this[HANDLE], id, version, onlyCheck);
  }

  /** Whether any thread holds this lock. */
  hasLock(id: KeyArgument<K>, version?: number): boolean {
    return unlock(this[HANDLE], id, version, true);
  }

  /** Memory that the threads of this process share. It is never stored, and starts as `defaultBuffer`. */
  getUserSharedBuffer(
    id: KeyArgument<K>,
    defaultBuffer: ArrayBuffer,
    options?: SharedBufferOptions,
  ): UserSharedBuffer {
    return sharedBuffer(this[HANDLE], id, defaultBuffer, options ?? {});
  }

  /** An index that this or any other opener has declared. */
  index<N extends keyof I & string>(name: N): Index<V, K, IndexKey<V, I[N]>> {
    return indexOf(this[HANDLE], name) as Index<V, K, IndexKey<V, I[N]>>;
  }

  /** Durably deletes an index before it returns, and says whether there was one. */
  dropIndex(name: string): boolean {
    return dropIndex(this[HANDLE], name);
  }

  /** Counts and sizes. */
  getStats(): Stats {
    return collectStats(this[HANDLE]);
  }

  /** Frees the reader slots of processes that have died, and returns how many there were. */
  readerCheck(): number {
    const handle = this[HANDLE];
    handle.checkNotClosed();
    return handle.view.tree.clearDeadReaders();
  }

  /** Describes the readers of all processes, for debugging. */
  readerList(): string {
    const handle = this[HANDLE];
    handle.checkNotClosed();
    return handle.view.tree.listReaders();
  }

  /**
   * Copies the whole store, with all writes made before this call, to a path that has none yet.
   * Writes go on meanwhile. With `compact`, the copy has no free pages.
   */
  async backup(path: string, compact = false): Promise<void> {
    const { connection, store } = this[HANDLE];
    this[HANDLE].checkNotClosed();
    if (connection.options.noFSAccess)
      throw invalidOption('A store with noFSAccess makes no backup');
    if (this[HANDLE].stage) {
      throw new SluiceError('SLUICE_TRANSACTION_BUSY', 'A backup cannot be part of a transaction');
    }
    // As in lmdb-js, the copy of a single file is a single file, whatever its name.
    const intoDirectory = existsSync(path) && statSync(path).isDirectory();
    const { singleFile } = store.files.location;
    const target = locate(path, singleFile && !intoDirectory ? true : undefined);
    const copy = async (): Promise<void> => {
      await store.writeSide?.queue.settled();
      try {
        const mark = store.view.journal?.mark();
        await store.checkpointer.runBackup({ kind: 'backup', target, compact, mark }, backup);
      } catch (error) {
        store.view.journal?.reportCopyFailure(error);
        throw wrapError('SLUICE_IO', 'Cannot copy the store', error);
      }
    };
    await connection.track(copy());
  }

  /** Closes this handle, once the writes made so far are committed. */
  close(callback?: (error?: Error | null) => void): Promise<void> {
    const handle = this[HANDLE];
    const done = handle.close(async () => handle.store.writeSide?.queue.settled());
    return withCallback(done, callback);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

Database.prototype.supports = Object.fromEntries(SUPPORTED.map((feature) => [feature, true]));

/** The database that `open` returns. */
export class RootDatabase<
  V = any,
  K extends ReadonlyKey = Key,
  I extends Indexes = Indexes,
> extends Database<V, K, I> {
  /**
   * Commits what is queued and closes the store, with every database that was opened from it.
   * Afterwards the data file holds everything, and lmdb-js can open it.
   */
  override close(callback?: (error?: Error | null) => void): Promise<void> {
    return withCallback(this[HANDLE].connection.close(), callback);
  }
}
