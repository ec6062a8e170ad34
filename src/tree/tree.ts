import { dataFileOf, type Location } from '../base/location.js';
import type { Layout } from '../base/settings.js';
import { DecryptedSource } from './decrypted-source.js';
import {
  type Dbi,
  engine,
  type EnvironmentInfo,
  OVERLAPPING_SYNC,
  SAFE_RESTORE,
  type TableStats,
} from './engine.js';
import type { EngineHandle } from './engine-handle.js';
import { ALL_HANDLES, type EngineOptions, Environment, SHARES_COUNTERS } from './environment.js';
import { HandleRegistry } from './handle-registry.js';
import { MappedSource } from './mapped-source.js';
import type { PageSource } from './page-source.js';
import { readLastHead } from './pages/data-file.js';
import { RATIONED_HANDLES, RationedSource } from './rationed-source.js';
import { holdReaderLocks } from './reader-locks.js';
import { ReaderPool } from './reader-pool.js';
import { SharedMemory } from './shared-memory.js';
import { findTable, listTables } from './table-directory.js';
import { layoutOfFlags } from './table-record.js';
import type { TreeReader } from './tree-reader.js';
import { TreeTable } from './tree-table.js';

/** Lets the garbage collector free the targets of WeakRefs that were used in this event turn. */
export const { clearKeptObjects } = engine;

/** How many trees a thread opens with a handle for every table. */
const UNRATIONED_TREES = 16;
let openTrees = 0;

export interface TreeStats extends EnvironmentInfo {
  root: TableStats;
  free: TableStats;
}

/**
 * One thread's open data file. It puts together the engine, a page source, the readers and the
 * handles, and is the way in to them for the layers above.
 *
 * Opening and closing need the tree lock: the engine resets its shared commit number when it opens,
 * and destroys its shared mutexes when it closes last.
 */
export class Tree {
  readonly environment: Environment;
  readonly dataFile: string;
  readonly sharedMemory: SharedMemory;
  readonly handles: HandleRegistry;
  readonly source: PageSource;
  root: TreeTable;
  private readonly readers: ReaderPool;

  constructor(
    readonly location: Location,
    options: EngineOptions,
  ) {
    const { encryptionKey } = options;
    const dataFile = (this.dataFile = dataFileOf(location));
    const wantsFew = openTrees >= UNRATIONED_TREES && !encryptionKey && SHARES_COUNTERS;
    const handleCount = wantsFew ? RATIONED_HANDLES : ALL_HANDLES;
    const environment = (this.environment = new Environment(location, options, { handleCount }));
    this.sharedMemory = new SharedMemory(environment);
    this.readers = new ReaderPool(environment, (onUnpinned) => this.source.newReader(onUnpinned));
    this.handles = new HandleRegistry(environment, this.readers);
    try {
      environment.env.readerCheck();
      holdReaderLocks(environment, location);
      this.root = this.openRoot();
      // The first thread to open the file decides for the whole process.
      const isRationed =
        (environment.counter('sluicedb handle count')[0] ||= handleCount) < ALL_HANDLES;
      if (encryptionKey) this.source = new DecryptedSource(environment, dataFile, encryptionKey);
      else if (isRationed) this.source = new RationedSource(environment, dataFile);
      else this.source = new MappedSource(environment);
      openTrees++;
    } catch (error) {
      environment.env.close();
      throw error;
    }
  }

  /**
   * Lets the engine undo a commit that lmdb-js had not flushed when the machine went down.
   * It does that only when it opens the file in lmdb-js's own mode.
   */
  static restore(location: Location, options: EngineOptions, always: boolean): void {
    const extraFlags = OVERLAPPING_SYNC | (always ? SAFE_RESTORE : 0);
    new Environment(location, options, { extraFlags }).env.close();
  }

  get maxKeySize(): number {
    return this.environment.maxKeySize;
  }

  /** Whether any snapshot or cursor is open. */
  get isPinned(): boolean {
    return this.readers.isPinned;
  }

  get isCrowded(): boolean {
    return this.readers.isCrowded;
  }

  /** A reader on the latest commit. Unless `latest` is set, one that is pinned is good enough. */
  read(latest = true): TreeReader {
    return this.readers.read(this.root, latest);
  }

  /** No more reads are expected for now: lets go of the commit, unless it is pinned. */
  idle(): void {
    this.readers.idle();
  }

  /**
   * A process that is killed in the last flush of a commit leaves it in the file, but hidden from
   * readers until the next write transaction begins. This begins one. Call `read` afterwards.
   */
  revealLastCommit(): void {
    this.handles.commitNothing();
  }

  /** Returns undefined if the file has no such table. Call `read` afterwards. */
  openTable(name: string | null): TreeTable | undefined {
    return this.openTables([name])[0];
  }

  /** Like `openTable`, but much faster for many: a transaction costs more for each open table. */
  openTables(names: readonly (string | null)[]): (TreeTable | undefined)[] {
    if (names.includes(null)) this.root = this.openRoot();
    const reader = this.read();
    const found = new Map<string, TreeTable>();
    const absent: string[] = [];
    for (const name of new Set(names)) {
      if (name === null) continue;
      const record = findTable(reader, this.root, name);
      if (record) found.set(name, new TreeTable(name, record.flags, reader.generation));
      else absent.push(name);
    }
    const lookup = { found: [...found.values()], absent, stillAbsent: this.stillAbsent };
    for (const { name } of this.source.prepare(lookup, this.handles)) found.delete(name as string);
    return names.map((name) => (name === null ? this.root : found.get(name)));
  }

  /** The handle to write through. In an encrypted file this reads pages, so no commit may be running. */
  handleOf(table: TreeTable): Dbi {
    return this.handles.require([table])[0].dbi;
  }

  /** Undefined if the file has no such table. */
  layoutOf(reader: TreeReader, name: string): Layout | undefined {
    const record = findTable(reader, this.root, name);
    return record && layoutOfFlags(record.flags);
  }

  /** The named tables of the file. This walks all keys of the root. */
  listTables(reader: TreeReader): Map<string, Layout> {
    return listTables(reader, this.root);
  }

  /** Needs a current reader. */
  stats(table: TreeTable | undefined): TreeStats & Partial<TableStats> {
    const { env } = this.environment;
    const own = table && this.readers.current?.stat(table);
    return { ...own, ...env.info(), root: env.stat(), free: env.freeStat() };
  }

  /** Brings the pages of these keys into memory, on another thread. Await it before closing. */
  prefetch(table: TreeTable, keys: readonly Buffer[]): Promise<void> {
    return this.source.prefetch(table, keys);
  }

  /** Frees the reader slots of processes that have died, and returns how many there were. */
  clearDeadReaders(): number {
    return this.environment.env.readerCheck();
  }

  listReaders(): string {
    return this.environment.env.readerList().join('');
  }

  close(): void {
    openTrees--;
    this.readers.close();
    this.sharedMemory.close();
    try {
      this.source.close(this.handles);
    } finally {
      this.environment.env.close();
    }
  }

  /** The engine reads no page for this, so it is safe in an encrypted file at any time. */
  private openRoot(): TreeTable {
    const root = new TreeTable(
      null,
      readLastHead(this.dataFile).root.flags,
      this.readers.generation,
    );
    this.handles.attach([root]);
    return root;
  }

  private readonly stillAbsent = (handles: EngineHandle[]): EngineHandle[] => {
    const reader = this.read();
    return handles.filter(({ name }) => !findTable(reader, this.root, name as string));
  };
}
