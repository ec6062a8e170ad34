import { assert } from '../../base/assert.js';
import { messageOf, SluiceError, warn, wrapError } from '../../base/errors.js';
import { sleepSync } from '../../base/sleep.js';
import { monotonicNow } from '../../base/timers.js';
import type { Changes } from '../../checkpoint/changes.js';
import { dataFileChanged, MAX_TREE_COMMITS, ownsDataFile } from '../../checkpoint/ownership.js';
import { fillBatch, measureTarget } from '../../checkpoint/write-records.js';
import type { Folder } from '../../journal/folder.js';
import { FrameKind } from '../../journal/frame.js';
import { rereadState, type State, writeState } from '../../journal/state.js';
import { Loan } from '../../locks/loan.js';
import { LockWait } from '../../locks/lock-wait.js';
import { isOverlapping, readLastHead, readMeta } from '../../tree/pages/data-file.js';
import { TreeBatch } from '../../tree/tree-batch.js';
import type { TreeTable } from '../../tree/tree-table.js';
import { TreeWriter } from '../../tree/tree-writer.js';
import type { Table } from '../../view/table.js';
import type { View } from '../../view/view.js';
import type { Appender, Borrower } from '../appender.js';
import type { WriteTarget } from '../stage.js';
import { announcementOf } from './announcement.js';
import type { BulkLocks } from './bulk-locks.js';

/** One replacement of the state allows for this many commits of the tree. */
const COMMITS_ALLOWED = 64;
/** In milliseconds. */
export const MAX_START_DELAY = 100;
const POLL_INTERVAL = 0.1;

/** One commit on its way through the steps that route.ts lists. */
export class BulkCommit implements Borrower {
  /** The sequence of its announcement, once that is in the journal. */
  sequence = 0;
  /** Resolves when the engine's thread has let go of the commit, which may be after `takeBack`. */
  ended: Promise<void> = Promise.resolve();
  /** Set by `takeBack`: whether the tree has all of the records, and whether it may have any. */
  isWhole = false;
  mayBeStored = false;
  private readonly instructions = new TreeBatch();
  private loan: Loan | undefined;
  private lockWait: LockWait | undefined;
  private startedAt = 0;
  private isCancelled = false;
  private isEngineDone = false;

  constructor(
    private readonly view: View,
    private readonly folder: Folder,
    private readonly appender: Appender,
    private readonly locks: BulkLocks,
  ) {}

  /**
   * The engine commits on Node's thread pool, where it may have to wait behind the program's own work,
   * with every other opener waiting too. So one that is late to begin is cancelled, and counts as finished.
   */
  get hasFinished(): boolean {
    if (!this.loan || this.loan.hasFinished || this.isCancelled) return true;
    const isLate = monotonicNow() - this.startedAt >= MAX_START_DELAY;
    return (this.isCancelled = isLate && this.instructions.tryCancel());
  }

  /** Whether any frame has followed its announcement. The view must be fresh. */
  get isOvertaken(): boolean {
    return this.appender.journal.sequence > this.sequence + 1;
  }

  /**
   * Hands the changes to the engine's thread, and lends it the locks, which the caller has taken. If this
   * returns false or throws, the tree has none of the changes and the caller still holds the locks.
   */
  start(changes: Changes, tables: readonly Table[], txnId: number): boolean {
    assert(this.appender.isLocked, 'a bulk commit starts under the writer lock');
    const state = rereadState(this.folder, this.view.storeId as string);
    // The tree may hold any part of an interrupted checkpoint, which has to be finished first.
    const loan = !state.committing && Loan.open();
    if (!loan) return false;
    try {
      this.announce(state, changes, txnId);
      this.fill(changes, tables);
      this.run(loan);
      return true;
    } catch (error) {
      loan.close();
      throw error;
    }
  }

  /** Blocks until the engine has finished, and frees every lock but the writer lock. */
  takeBack(): void {
    const { instructions, loan } = this;
    assert(loan, 'a bulk commit is taken back once');
    while (!this.hasFinished) sleepSync(POLL_INTERVAL);
    loan.takeBack();
    this.mayBeStored = instructions.committed && instructions.wasRun;
    this.isWhole = this.mayBeStored && !instructions.hasFailedAppend();
    this.loan = undefined;
    if (this.isEngineDone) loan.close();
    else void this.ended.then(() => loan.close());
    this.locks.release();
  }

  /**
   * One attempt to get what `finish` needs. That is the writer lock, unless the commit is whole and
   * whoever has taken the lock in the meantime has confirmed it.
   */
  poll(): boolean {
    if (!this.hasFinished) return false;
    if (this.appender.poll((this.lockWait ??= new LockWait(this.folder, 'writer')))) return true;
    if (!this.isWhole) return false;
    this.view.refresh();
    return this.isOvertaken;
  }

  /** Returns whether the commit is stored and shown. If not, the journal has to take it after all. */
  finish({ records, tags }: WriteTarget): boolean {
    const { appender, view } = this;
    if (!this.isWhole) return false;
    if (!appender.isLocked || this.isOvertaken) {
      // Any later frame tells the readers as much as a confirmation would. Without one, which takes
      // a wait for the lock that has failed, at least this opener's next read must see the commit.
      view.outdate();
      return true;
    }
    try {
      appender.confirm();
    } catch (cause) {
      warnOfBulkFailure(cause);
      return false;
    }
    try {
      view.adopt(records, tags);
    } catch (cause) {
      warn(
        wrapError(
          'SLUICE_IO',
          'A large commit is stored, but its objects could not be cached',
          cause,
        ),
      );
    }
    return true;
  }

  private fill(changes: Changes, tables: readonly Table[]): void {
    const { view } = this;
    view.outdate();
    // Keys beyond a table's last one are appended, so this must be the latest commit.
    const reader = view.tree.read();
    const targets = tables.map(({ incarnation, definition }) =>
      measureTarget(reader, incarnation.tree as TreeTable, definition),
    );
    fillBatch(this.instructions, targets, changes);
  }

  private announce(state: State, changes: Changes, txnId: number): void {
    const { appender } = this;
    const sequence = appender.nextSequence();
    const { flusher, tail, unsealedNumber } = appender.journal;
    // The last two frames are then the announcement and the confirmation of the commit before.
    const followsAnother =
      tail?.lastKind === FrameKind.Confirmation && flusher.durable >= sequence - 2;
    this.allowCommit(state, unsealedNumber);
    appender.announce(announcementOf(changes), txnId);
    this.sequence = sequence;
    // Earlier commits must not be lost while this one survives, and recovery must know to expect it. It
    // expects one more bulk commit after a confirmation, so there the flush can run beside the commit.
    if (!followsAnother) flusher.flushSync();
  }

  /** Lets the state say that the data file may be some commits ahead of it. */
  private allowCommit(state: State, segment: number): void {
    const { dataFile } = this.view.tree;
    const head = readLastHead(dataFile);
    // Whoever wrote the state may have died before it flushed the rename. But it flushes before it goes
    // on to commit, so a commit of ours since then shows that the state is on disk.
    const isDurable = head.txnId > state.tree.txnId && !isOverlapping(head);
    const hasRoom = (state.leasedUntil ?? 0) >= head.txnId + MAX_TREE_COMMITS;
    if (isDurable && hasRoom && state.announcedIn === segment) return;
    const meta = readMeta(dataFile);
    if (!ownsDataFile(state, meta)) throw dataFileChanged(dataFile, this.folder.path);
    writeState(this.folder, {
      ...state,
      tree: meta.fingerprint,
      replacement: undefined,
      announcedIn: segment,
      leasedUntil: meta.txnId + COMMITS_ALLOWED,
    });
  }

  private run(loan: Loan): void {
    const { appender, instructions, view } = this;
    view.outdate();
    instructions.reportTo(loan.result);
    const running = new TreeWriter(view.tree, true).commit(instructions) as Promise<void>;
    this.startedAt = monotonicNow();
    this.ended = running.catch(warnOfBulkFailure).then(() => void (this.isEngineDone = true));
    (this.loan = loan).lend([...this.locks.all, appender.lock]);
    appender.lendTo(this);
  }
}

export function warnOfBulkFailure(error: unknown): void {
  const cause = error instanceof SluiceError ? (error.cause ?? error) : error;
  const context = 'A large commit could not go straight to the data file, so the journal takes it';
  warn(new SluiceError('SLUICE_CHECKPOINT_FAILED', `${context}: ${messageOf(error)}`, { cause }));
}
