/*
 * The engine knows an open table by a number, which all threads of the process share. It finds
 * that number by the table's name, without a look at the file. So a number outlives a table that
 * another process deletes: it keeps the old flags, and a request to create the name again does
 * nothing. Every number is therefore checked against the file here before it is given out.
 */
import { SluiceError, wrapError } from '../base/errors.js';
import type { Layout } from '../base/settings.js';
import { sleepSync } from '../base/sleep.js';
import {
  BINARY_KEYS,
  CREATE,
  type Dbi,
  DUP_SORT,
  engine,
  INCOMPATIBLE,
  NO_DBI,
  SYNCHRONOUS_TXN,
  type Txn,
} from './engine.js';
import { EngineHandle } from './engine-handle.js';
import type { Environment } from './environment.js';
import type { ReaderPool } from './reader-pool.js';
import { flagsOfLayout } from './table-record.js';
import type { TreeTable } from './tree-table.js';
import type { ValueTarget } from './value-target.js';

const HANDLE_LOCK = 'sluicedb handles';
const NEVER_CLOSED = new Int32Array(1);
/** What is known of a number's flags, which have 16 bits. */
const UNUSED = 0;
const UNKNOWN = -1;
const IN_USE = 0x10000;
/** A key that a table of any order can be asked for. */
const ANY_KEY = Buffer.alloc(4);

/** A table to create or, with the name null, flags to give to the root. */
export interface NewTable {
  name: string | null;
  layout: Layout;
}

/** Opens and closes the engine's handles. Nothing else does. Each call leaves no current reader. */
export class HandleRegistry {
  /** The last handle that this thread got for each name. */
  private readonly named = new Map<string, EngineHandle>();

  constructor(
    private readonly environment: Environment,
    private readonly readers: ReaderPool,
  ) {}

  /** Gives a handle to each table that has none, unless the file no longer has that table. */
  attach(tables: readonly TreeTable[]): void {
    const bare = tables.filter((table) => !table.handle);
    if (bare.length === 0) return;
    this.locked(() =>
      this.readers.withOpeningTransaction((txn) => {
        for (const table of bare) {
          table.handle = this.openCurrent(table, txn);
          table.since = this.readers.generation;
        }
      }),
    );
  }

  /** The handles of tables that are about to be changed. */
  require(tables: readonly TreeTable[]): EngineHandle[] {
    this.attach(tables);
    return tables.map(({ handle, name }) => {
      if (handle?.isOpen) return handle;
      throw new SluiceError('SLUICE_DROPPED', `The data file has no database "${name}"`);
    });
  }

  /**
   * Frees the numbers of tables that were deleted.
   *
   * @param stillAbsent Looks at the file again, since another process may have made some anew.
   */
  forget(names: readonly string[], stillAbsent: (handles: EngineHandle[]) => EngineHandle[]): void {
    if (names.length === 0) return;
    this.locked(() => {
      const handles = this.openAll(names);
      if (handles.length > 0) for (const handle of stillAbsent(handles)) this.close(handle);
    });
  }

  /**
   * Deletes tables and then creates others, in one commit on the calling thread. The caller holds
   * the tree lock, and has seen that each new name is free once the deleted tables are gone.
   */
  alter(deleted: readonly TreeTable[], created: readonly NewTable[]): void {
    const { env } = this.environment;
    const doomed = this.require(deleted);
    const freed = new Set(deleted.map(({ name }) => name));
    const unused = created.flatMap(({ name }) => (name === null || freed.has(name) ? [] : name));
    const drops = doomed.map(({ dbi }) => Reflect.apply.bind(null, dropOf(dbi), dbi, []));
    const creations = created.map(({ name, layout }) => {
      const parameters = [env, CREATE | flagsOfLayout(layout), name, BINARY_KEYS];
      return Reflect.construct.bind(null, engine.Dbi, parameters, engine.Dbi);
    });
    this.locked(() => {
      for (const stale of this.openAll(unused)) this.close(stale);
      for (const handle of doomed) this.unregister(handle);
      const results = this.commitUninterrupted([...drops, ...creations]);
      for (const [i, { name, layout }] of created.entries()) {
        this.noteFlags(
          this.register(name, results[drops.length + i] as Dbi),
          flagsOfLayout(layout),
        );
      }
    });
  }

  /** A write transaction that changes nothing, and so writes nothing. */
  commitNothing(): void {
    this.commitUninterrupted([]);
  }

  /** Frees the numbers that this thread got. No other thread may be reading through them. */
  closeAll(isChosen: (handle: EngineHandle) => boolean = () => true): void {
    if (this.named.size === 0) return;
    this.locked(() => {
      for (const handle of this.named.values())
        if (handle.isOpen && isChosen(handle)) this.close(handle);
    });
  }

  /**
   * A thread that is terminated inside a write transaction hangs the process, and termination takes
   * hold at a loop or at the start of a JavaScript function. So `steps` are bound native functions,
   * and built-in ones walk the list.
   */
  commitUninterrupted(steps: (() => unknown)[]): unknown[] {
    const { env } = this.environment;
    const call = Reflect.get(Function.prototype, 'call') as (step: unknown) => unknown;
    env.beginTxn(SYNCHRONOUS_TXN);
    try {
      return steps.map(call, call);
    } finally {
      env.commitTxn();
    }
  }

  /** Replaces a number that has the flags of an earlier table of this name. */
  private openCurrent({ name, flags }: TreeTable, txn: Txn): EngineHandle | undefined {
    const handle = this.open(name, flags);
    if (!handle || name === null) return handle;
    // The question below reads the table's pages, and a damaged table must not stop the others.
    const known = this.flagsOf(handle);
    const isSure = known[0] === UNUSED || known[0] === (flags | IN_USE);
    if (isSure && this.environment.sharesCounters) return this.noteFlags(handle, flags);
    const keySize = this.environment.setKey(ANY_KEY, 0, ANY_KEY.length, false);
    const status = engine.getByBinary(handle.dbi.address, keySize, 0, txn.address);
    if (status !== INCOMPATIBLE) return handle;
    this.close(handle);
    const reopened = this.open(name, flags);
    return reopened && this.noteFlags(reopened, flags);
  }

  /** For all threads: the flags that the engine has for this number, with `IN_USE`. */
  private flagsOf({ dbi }: EngineHandle): Int32Array {
    return this.environment.counter(`${HANDLE_LOCK} flags ${dbi.dbi}`);
  }

  private noteFlags(handle: EngineHandle, flags: number): EngineHandle {
    this.flagsOf(handle)[0] = flags | IN_USE;
    return handle;
  }

  /** The handles of those names that the process or the file knows. */
  private openAll(names: readonly string[]): EngineHandle[] {
    if (names.length === 0) return [];
    const handles = this.readers.withOpeningTransaction(() =>
      names.flatMap((name) => this.open(name, 0) ?? []),
    );
    for (const handle of handles) this.flagsOf(handle)[0] ||= UNKNOWN;
    return handles;
  }

  private open(name: string | null, flags: number): EngineHandle | undefined {
    const { env, raw } = this.environment;
    if (name !== null) this.named.delete(name);
    let dbi: Dbi;
    try {
      // The engine's cursors go by the flag that is given here, not by the table's own.
      dbi = new engine.Dbi(env, flags & DUP_SORT, name, BINARY_KEYS, raw.compression);
    } catch (cause) {
      // The root has an ordinary entry under this name.
      if ((cause as { code?: number }).code === INCOMPATIBLE) return undefined;
      throw wrapError('SLUICE_IO', `Cannot open the database "${name}"`, cause);
    }
    return dbi.dbi === NO_DBI ? undefined : this.register(name, dbi);
  }

  private close(handle: EngineHandle): void {
    this.unregister(handle);
    handle.dbi.close();
  }

  private register(name: string | null, dbi: Dbi): EngineHandle {
    const { environment } = this;
    const closings =
      name === null ? NEVER_CLOSED : environment.counter(`${HANDLE_LOCK} ${dbi.dbi}`);
    const handle = new EngineHandle(name, dbi, environment.raw, closings, this.duplicate);
    if (name !== null) this.named.set(name, handle);
    return handle;
  }

  private unregister(handle: EngineHandle): void {
    handle.markClosed();
    this.flagsOf(handle)[0] = UNUSED;
    this.named.delete(handle.name as string);
  }

  private readonly duplicate = (handle: EngineHandle, { compression }: ValueTarget): Dbi =>
    this.locked(() => {
      const { environment } = this;
      handle.checkOpen();
      environment.defaultIsReset = false;
      return new engine.Dbi(environment.env, 0, handle.name, BINARY_KEYS, compression);
    });

  /** The threads of a process must change the numbers in turn. */
  private locked<T>(change: () => T): T {
    const { environment } = this;
    const { address } = environment.env;
    while (!engine.attemptLock(address, environment.setName(HANDLE_LOCK), undefined)) sleepSync(1);
    try {
      return change();
    } finally {
      engine.unlock(address, environment.setName(HANDLE_LOCK), false);
    }
  }
}

function dropOf(dbi: Dbi): () => void {
  return Reflect.get(dbi, 'drop');
}
