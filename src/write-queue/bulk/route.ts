/*
 * The journal writes every byte twice: once to a segment, and once more to the tree. For a large commit
 * that costs more than the flush which the journal saves. So such a commit takes the bulk route, and
 * becomes one transaction of the tree, which the engine makes on a thread of its own:
 *
 *   announcement ─► tree commit ─► confirmation
 *
 * The announcement and the confirmation are short frames of the journal. The first tells other openers
 * which cached entries to forget, and the next frame, whoever writes it, that the tree has settled.
 *
 * Recovery need not know whether the commit happened, because no earlier frame in the journal touches
 * its entries, and so none is replayed over it. This file sees to that, and decides which commits go.
 */
import { MiB } from '../../base/limits.js';
import { fold } from '../../checkpoint/changes.js';
import type { Folder } from '../../journal/folder.js';
import type { RecordBuffer } from '../../journal/record.js';
import type { View } from '../../view/view.js';
import type { Checkpointer } from '../../worker/checkpointer.js';
import type { Appender } from '../appender.js';
import type { Backlog } from '../backlog.js';
import type { Commit } from '../commit.js';
import { BulkCommit, warnOfBulkFailure } from './bulk-commit.js';
import { BulkLocks } from './bulk-locks.js';
import { allowsBulk, fitsOneCommit, isInTree, mayRemoveName } from './rules.js';

/**
 * Sizes, as multiples of `bulkSize`. A bulk commit that follows another saves a flush, so there a
 * smaller one pays. Only a larger one pays for a checkpoint that has to come before it.
 */
const IN_A_SERIES = 1 / 4;
const WORTH_A_CHECKPOINT = 4;

/** That checkpoint runs on the caller's thread. */
const MAX_FOLDED_FIRST = 16 * MiB;

export class BulkRoute {
  /** Set until the engine's thread has let go of the last commit. The store must not close before. */
  running: Promise<void> | undefined;
  private readonly locks: BulkLocks;
  private wasLarge = false;

  /** @param bulkSize A commit of this many bytes takes this route, if it can. */
  constructor(
    private readonly view: View,
    private readonly folder: Folder,
    private readonly appender: Appender,
    private readonly backlog: Backlog,
    private readonly checkpointer: Checkpointer,
    private readonly bulkSize: number,
  ) {
    this.locks = new BulkLocks(folder);
  }

  /**
   * Starts to take a commit to the tree. It never throws: if it returns undefined, for whatever reason,
   * the caller still holds the writer lock, and appends the commit to the journal.
   */
  start(commit: Commit): BulkCommit | undefined {
    const { view, locks } = this;
    try {
      const { records } = commit.target;
      const size = commit.journalSize;
      if (!this.isLarge(size) || records.hasControl || this.running) return undefined;
      if (!allowsBulk(view, this.folder) || !fitsOneCommit(view, records, size)) return undefined;
      if (this.checkpointer.busy || !locks.tryAcquire()) return undefined;
      const bulk = this.makeWay(records, size) ? this.begin(records, commit.txnId) : undefined;
      if (!bulk) locks.close();
      return bulk;
    } catch (cause) {
      // This also gives their descriptors back, in case the journal is short of some.
      locks.close();
      warnOfBulkFailure(cause);
      return undefined;
    }
  }

  /** Closes the files that it keeps for the next commit. No commit may be `bulk`. */
  close(): void {
    this.locks.close();
  }

  private isLarge(size: number): boolean {
    const { bulkSize, wasLarge } = this;
    this.wasLarge = size > 0 && size >= IN_A_SERIES * bulkSize;
    return size >= bulkSize || (wasLarge && this.wasLarge);
  }

  /** Returns whether the journal is now free of records that a replay would put over these. */
  private makeWay(records: RecordBuffer, size: number): boolean {
    const { appender, locks, view } = this;
    if (!view.overlaps(records)) return true;
    const { sealedBytes, tail } = appender.journal;
    const isWorthIt =
      size >= WORTH_A_CHECKPOINT * this.bulkSize &&
      sealedBytes + (tail?.end ?? 0) <= Math.min(size, MAX_FOLDED_FIRST);
    if (!isWorthIt || mayRemoveName(records) || !this.checkpointer.canRunHere) return false;
    locks.close();
    appender.seal();
    if (!this.backlog.tryClearHere()) return false;
    view.refresh();
    return !view.overlaps(records) && locks.tryAcquire();
  }

  private begin(records: RecordBuffer, txnId: number): BulkCommit | undefined {
    const { view, appender } = this;
    const changes = fold(records, { nextId: 0, tables: [] });
    const tables = [...changes.records.keys()].map((id) => view.tables.withId(id));
    if (!tables.every(isInTree)) return undefined;
    const bulk = new BulkCommit(view, this.folder, appender, this.locks);
    if (!bulk.start(changes, tables, txnId)) return undefined;
    this.running = bulk.ended.then(() => (this.running = undefined));
    // Without a worker nobody could free the locks while this thread runs user code, so it waits here.
    if (!this.checkpointer.standBy()) {
      appender.takeBack();
      if (appender.isLocked) appender.unlock();
    }
    return bulk;
  }
}
