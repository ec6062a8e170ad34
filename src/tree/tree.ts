import { EVERYTHING } from '../base/byte-range.js';
import { SluiceError, wrapError } from '../base/errors.js';
import { dataFileOf, type Location } from '../base/location.js';
import type { Layout } from '../base/settings.js';
import {
  BINARY_KEYS,
  type Dbi,
  DUP_SORT,
  engine,
  type EnvironmentInfo,
  INCOMPATIBLE,
  NO_DBI,
  OTHER_ORDERS,
  OVERLAPPING_SYNC,
  READ_ONLY,
  SAFE_RESTORE,
  type TableStats,
} from './engine.js';
import { copyKey, type EngineOptions, Environment } from './environment.js';
import { readMeta } from './pages/data-file.js';
import { PageCache } from './pages/page-cache.js';
import { PageFile } from './pages/page-file.js';
import { PageReader } from './pages/page-reader.js';
import { SharedMemory } from './shared-memory.js';
import {
  flagsOfLayout,
  isTableRecord,
  layoutOfFlags,
  nameToKey,
  parseTableRecord,
  type TableRecord,
  unsupportedOrder,
} from './table-record.js';
import { TreeReader } from './tree-reader.js';
import { TreeTable } from './tree-table.js';

/** Lets the garbage collector free the targets of WeakRefs that were used in this event turn. */
export const { clearKeptObjects } = engine;

/** How many outdated commits one opener's snapshots may hold. Each takes a reader slot. */
const MAX_HELD_READERS = 64;

export interface TreeStats extends EnvironmentInfo {
  root: TableStats;
  free: TableStats;
}

/**
 * The B+trees of one data file. Opening and closing need the tree lock: the engine resets its
 * shared commit number when it opens, and destroys its shared mutexes when it closes last.
 */
export class Tree {
  readonly environment: Environment;
  readonly dataFile: string;
  readonly sharedMemory: SharedMemory;
  root: TreeTable;
  /** Only for an encrypted file. */
  private readonly pages: PageCache | undefined;
  private current: TreeReader | undefined;
  private isIdle = false;
  private generation = 0;
  /** Readers that snapshots still pin after the tree has moved on, oldest first. */
  private readonly held = new Set<TreeReader>();
  /** Keeps the key lists that another thread is reading from being collected. */
  private readonly prefetching = new Set<Buffer>();

  constructor(location: Location, options: EngineOptions) {
    this.dataFile = dataFileOf(location);
    this.environment = new Environment(location, options);
    this.sharedMemory = new SharedMemory(this.environment);
    try {
      this.environment.env.readerCheck();
      this.root = this.openRoot();
      if (options.encryptionKey) {
        const { pageSize } = this.environment;
        this.pages = new PageCache(new PageFile(this.dataFile, pageSize, options.encryptionKey));
      }
    } catch (error) {
      this.environment.env.close();
      throw error;
    }
  }

  /**
   * Lets the engine undo a commit that lmdb-js had not flushed when the machine went down.
   * It does that only when it opens the file in lmdb-js's own mode.
   */
  static restore(location: Location, options: EngineOptions, always: boolean): void {
    new Environment(location, options, OVERLAPPING_SYNC | (always ? SAFE_RESTORE : 0)).env.close();
  }

  get maxKeySize(): number {
    return this.environment.maxKeySize;
  }

  get encrypted(): boolean {
    return this.pages !== undefined;
  }

  /** Whether any snapshot or cursor is open. */
  get isPinned(): boolean {
    return this.held.size > 0 || (this.current?.pins ?? 0) > 0;
  }

  /** A reader on the latest commit. Unless `latest` is set, one that is pinned is good enough. */
  read(latest = true): TreeReader {
    this.isIdle = false;
    let reader = this.current;
    if (reader?.pins) {
      if (!latest) return reader;
      reader = this.retireCurrent();
    }
    if (reader) {
      if (!this.environment.defaultIsReset) reader.reset();
      this.environment.defaultIsReset = true;
      reader.renew(this.root);
    } else {
      reader = this.current = this.makeRoomFor(() => this.newReader());
      this.environment.defaultIsReset = false;
      if (this.pages) reader.renew(this.root);
    }
    this.environment.defaultIsReset = false;
    reader.generation = ++this.generation;
    return reader;
  }

  /** No more reads are expected for now: lets go of the commit, unless it is pinned. */
  idle(): void {
    this.isIdle = true;
    if (this.current?.pins !== 0 || this.environment.defaultIsReset) return;
    this.current.reset();
    this.environment.defaultIsReset = true;
    this.environment.owner = undefined;
    this.environment.raw.shrink();
  }

  /** Opens a handle, or returns undefined if the file has no such table. Call `read` afterwards. */
  openTable(name: string | null): TreeTable | undefined {
    if (name === null) return (this.root = this.openRoot());
    if (this.pages) {
      const record = this.describe(this.read(), name);
      return record && this.makeTable(name, record.flags, undefined);
    }
    return this.environment.withHandleLock(() => {
      const record = this.describe(this.read(), name);
      const dbi = this.openNamed(name, record?.flags);
      return dbi && record && this.makeTable(name, record.flags, dbi);
    });
  }

  /** The handle to write through. In an encrypted file this reads pages, so no commit may be running. */
  handleOf({ handle, name, layout }: TreeTable): Dbi {
    const dbi =
      handle?.dbi ??
      this.environment.withHandleLock(() => this.openNamed(name as string, flagsOfLayout(layout)));
    if (dbi) return dbi;
    throw new SluiceError('SLUICE_DROPPED', `The data file has no database "${name}"`);
  }

  /** What the engine records about a named table. */
  describe(reader: TreeReader, name: string): TableRecord | undefined {
    const { layout } = this.root;
    if (layout.uint32 || layout.dupSort) return undefined;
    const key = nameToKey(name);
    const value = reader.get(this.root, key, 0, key.length);
    if (!value || !isTableRecord(value) || !this.environment.names.includes(key)) return undefined;
    return parseTableRecord(value.bytes, value.start);
  }

  layoutOf(reader: TreeReader, name: string): Layout | undefined {
    const record = this.describe(reader, name);
    return record && layoutOfFlags(record.flags);
  }

  /** The named tables of the file. This walks all keys of the root. */
  listTables(reader: TreeReader): Map<string, Layout> {
    const names: string[] = [];
    const cursor = reader.cursor(this.root, { ...EVERYTHING, values: false }, 'names');
    try {
      const { key } = cursor;
      while (cursor.next()) names.push(key.bytes.toString('utf8', key.start, key.end - 1));
    } finally {
      cursor.close();
    }
    const tables = new Map<string, Layout>();
    for (const name of names) {
      const layout = this.layoutOf(reader, name);
      if (layout) tables.set(name, layout);
    }
    return tables;
  }

  /** Needs a current reader. */
  stats(table: TreeTable | undefined): TreeStats & Partial<TableStats> {
    const { env } = this.environment;
    const own = table && this.current?.stat(table);
    return { ...own, ...env.info(), root: env.stat(), free: env.freeStat() };
  }

  /** Brings the pages of these keys into memory, on another thread. Await it before closing. */
  prefetch(table: TreeTable, keys: readonly Buffer[]): Promise<void> {
    // The engine would do it in a transaction that overlaps others.
    if (this.pages) return Promise.resolve();
    // Each key is a length and its bytes, padded as the engine expects. A zero length ends them.
    const spaceFor = (key: Buffer): number => 4 + ((key.length + 12) & ~3);
    const list = Buffer.alloc(keys.reduce((size, key) => size + spaceFor(key), 4));
    let at = 0;
    for (const key of keys) {
      list.writeUInt32LE(key.length, at);
      copyKey(key, 0, key.length, list, at + 4, table.uint32);
      at += spaceFor(key);
    }
    return new Promise((resolve, reject) => {
      this.prefetching.add(list);
      engine.prefetch(table.raw.dbi.address, engine.getBufferAddress(list), (error) => {
        this.prefetching.delete(list);
        if (error) reject(wrapError('SLUICE_IO', 'Cannot read from the data file', error));
        else resolve();
      });
    });
  }

  /** Frees the reader slots of processes that have died, and returns how many there were. */
  clearDeadReaders(): number {
    return this.environment.env.readerCheck();
  }

  listReaders(): string {
    return this.environment.env.readerList().join('');
  }

  close(): void {
    for (const reader of [...this.held, this.current]) reader?.end();
    this.held.clear();
    this.current = undefined;
    this.sharedMemory.close();
    this.environment.env.close();
    this.pages?.file.close();
  }

  private newReader(): TreeReader {
    const { environment, pages } = this;
    const release = (unpinned: TreeReader): void => this.release(unpinned);
    return pages
      ? new PageReader(environment, release, pages)
      : new TreeReader(environment, release);
  }

  /** @param flags Undefined if the file was not seen to have the table. */
  private openNamed(name: string, flags: number | undefined): Dbi | undefined {
    const dbi = this.openHandle(name, flags ?? 0);
    // A handle outlives a table that another process deletes, and keeps that table's flags.
    if (!dbi || (flags !== undefined && !this.isOutdated(dbi))) return dbi;
    if (flags === undefined && this.describe(this.read(), name)) return undefined;
    this.environment.closingsOf(dbi)[0]++;
    dbi.close();
    return flags === undefined ? undefined : this.openHandle(name, flags);
  }

  private openRoot(): TreeTable {
    const { flags } = readMeta(this.dataFile).root;
    const dbi = this.environment.withHandleLock(() => this.openHandle(null, flags)) as Dbi;
    return this.makeTable(null, flags, dbi);
  }

  private makeTable(name: string | null, flags: number, dbi: Dbi | undefined): TreeTable {
    const table = new TreeTable(this.environment, name, layoutOfFlags(flags), dbi, this.generation);
    if (flags & OTHER_ORDERS) table.refusal = unsupportedOrder(name);
    return table;
  }

  /** A handle is opened in a transaction of its own, whose commit shares it with later ones. */
  private openHandle(name: string | null, flags: number): Dbi | undefined {
    const { env, raw } = this.environment;
    this.retireCurrent();
    this.generation++;
    const txn = this.makeRoomFor(() => new engine.Txn(env, READ_ONLY));
    try {
      // The engine's cursors go by the flag that is given here, not by the table's own.
      const dbi = new engine.Dbi(env, flags & DUP_SORT, name, BINARY_KEYS, raw.compression);
      return dbi.dbi === NO_DBI ? undefined : dbi;
    } catch (cause) {
      // The root has an ordinary entry under this name.
      if ((cause as { code?: number }).code === INCOMPATIBLE) return undefined;
      throw wrapError('SLUICE_IO', `Cannot open the database "${name}"`, cause);
    } finally {
      txn.commit();
    }
  }

  private isOutdated(dbi: Dbi): boolean {
    const { address } = this.read();
    const keySize = this.environment.setKey(Buffer.alloc(4), 0, 4, false);
    return engine.getByBinary(dbi.address, keySize, 0, address) === INCOMPATIBLE;
  }

  private retireCurrent(): undefined {
    const reader = this.current;
    this.current = undefined;
    if (!reader?.pins) return void reader?.end();
    reader.isCurrent = false;
    this.held.add(reader);
    const limit = Math.min(MAX_HELD_READERS, Math.ceil(this.environment.maxReaders / 2));
    if (this.held.size > limit) this.endOldest();
    return undefined;
  }

  /** Abandoned snapshots must not stop new reads, so the oldest gives up its slot. */
  private makeRoomFor<T>(begin: () => T): T {
    for (;;) {
      try {
        return begin();
      } catch (cause) {
        if (this.held.size === 0) throw wrapError('SLUICE_IO', 'Cannot start a read', cause);
        this.endOldest();
      }
    }
  }

  private endOldest(): void {
    const [oldest] = this.held;
    this.held.delete(oldest);
    oldest.end();
  }

  private release(reader: TreeReader): void {
    if (this.held.delete(reader)) reader.end();
    else if (this.isIdle) this.idle();
  }
}
