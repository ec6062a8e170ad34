import { wrapError } from '../base/errors.js';
import { engine, READ_ONLY, type Txn } from './engine.js';
import type { Environment } from './environment.js';
import type { TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

/** How many outdated commits one opener's snapshots may hold. Each takes a reader slot. */
const MAX_HELD_READERS = 64;

/** The read transactions of one opener: the current one, and older ones that snapshots pin. */
export class ReaderPool {
  current: TreeReader | undefined;
  /** Counts up with every renewal. A reader knows the handles that were opened before its own. */
  generation = 0;
  private isIdle = false;
  /** Readers that snapshots still pin after the tree has moved on, oldest first. */
  private readonly held = new Set<TreeReader>();

  constructor(
    private readonly environment: Environment,
    private readonly newReader: (onUnpinned: (reader: TreeReader) => void) => TreeReader,
  ) {}

  /** Whether any snapshot or cursor is open. */
  get isPinned(): boolean {
    return this.held.size > 0 || (this.current?.pins ?? 0) > 0;
  }

  /** Whether snapshots hold so many outdated commits that many more commits would end one of them. */
  get isCrowded(): boolean {
    return this.held.size >= this.limit / 4;
  }

  private get limit(): number {
    return Math.min(MAX_HELD_READERS, Math.ceil(this.environment.maxReaders / 2));
  }

  /** A reader on the latest commit. Unless `latest` is set, one that is pinned is good enough. */
  read(root: TreeTable, latest: boolean): TreeReader {
    this.isIdle = false;
    let reader = this.current;
    if (reader?.pins) {
      if (!latest) return reader;
      reader = this.retireCurrent();
    }
    if (reader) {
      if (!this.environment.defaultIsReset) reader.reset();
      this.environment.defaultIsReset = true;
      reader.renew(root);
    } else {
      reader = this.current = this.makeRoomFor(() => this.newReader(this.release));
    }
    this.environment.defaultIsReset = false;
    reader.started();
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

  /**
   * Runs `open` in a transaction of its own, whose commit shares the handles that it opened with
   * later transactions. There is no current reader afterwards.
   */
  withOpeningTransaction<T>(open: (txn: Txn) => T): T {
    this.retireCurrent();
    this.generation++;
    const txn = this.makeRoomFor(() => new engine.Txn(this.environment.env, READ_ONLY));
    try {
      return open(txn);
    } finally {
      txn.commit();
    }
  }

  close(): void {
    for (const reader of [...this.held, this.current]) reader?.end();
    this.held.clear();
    this.current = undefined;
  }

  private retireCurrent(): undefined {
    const reader = this.current;
    this.current = undefined;
    if (!reader?.pins) return void reader?.end();
    reader.isCurrent = false;
    this.held.add(reader);
    if (this.held.size > this.limit) this.endOldest();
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

  private readonly release = (reader: TreeReader): void => {
    if (this.held.delete(reader)) reader.end();
    else if (this.isIdle) this.idle();
  };
}
