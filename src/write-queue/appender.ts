import { assert } from '../base/assert.js';
import { SluiceError, wrapError } from '../base/errors.js';
import { wallClock } from '../base/timers.js';
import type { Folder } from '../journal/folder.js';
import { HOUSEKEEPING, type Journal } from '../journal/journal.js';
import type { RecordBuffer } from '../journal/record.js';
import { type FairLock, withTreeLock } from '../locks/fair-lock.js';
import type { LockWait } from '../locks/lock-wait.js';
import { readMeta } from '../tree/pages/data-file.js';
import type { WriteTag } from '../view/table.js';
import type { View } from '../view/view.js';
import type { Backlog } from './backlog.js';

/** A bulk commit, which has the writer lock while the engine's thread makes it. */
export interface Borrower {
  readonly hasFinished: boolean;
  /** Blocks until it has finished. Another thread may have freed the lock by then. */
  takeBack(): void;
}

/** The writer lock, and all that needs it. Taking the lock also reads what others have appended. */
export class Appender {
  /** Called after every frame. */
  onAppend: (() => void) | undefined;
  private borrower: Borrower | undefined;
  /** The sequence of the last announcement that this opener has appended. */
  private announced = 0;
  private rotated = false;
  /** The last time that this opener has journalled. */
  private clock = 0;
  /** The last answer of `nextSequence`. */
  private promised = 0;

  constructor(
    private readonly view: View,
    readonly folder: Folder,
    readonly lock: FairLock,
    private readonly backlog: Backlog,
    private readonly segmentSize: number,
  ) {}

  get journal(): Journal {
    return this.view.journal as Journal;
  }

  /** Whether this thread holds the lock, and may use it. */
  get isLocked(): boolean {
    return this.lock.held && !this.borrower;
  }

  /** One attempt of a caller that will try again. It throws once `wait` has lasted too long. */
  poll(wait?: LockWait): boolean {
    // If the lock has been held all along, nobody has appended.
    if (this.borrower?.hasFinished && this.takeBack()) {
      this.view.settleAnnouncement();
      return true;
    }
    return !this.lock.held && this.lock.poll(wait) && this.catchUp();
  }

  /** Takes the lock if that needs no waiting. */
  tryLock(): boolean {
    return !this.lock.held && this.lock.tryAcquire() && this.catchUp();
  }

  lockSync(): void {
    assert(!this.isLocked, 'a thread does not wait for its own writer lock');
    if (!this.takeBack()) this.lock.acquireSync();
    this.catchUp();
  }

  /** From now on the lock counts as another opener's, until `takeBack`. */
  lendTo(borrower: Borrower): void {
    this.borrower = borrower;
  }

  /** Waits for the commit that has borrowed the lock, if any. Returns whether that has left it held. */
  takeBack(): boolean {
    const { borrower } = this;
    this.borrower = undefined;
    borrower?.takeBack();
    return borrower !== undefined && this.lock.held;
  }

  unlock(): void {
    assert(this.isLocked, 'only its holder frees the writer lock');
    this.lock.release();
    if (!this.rotated) return;
    this.rotated = false;
    this.backlog.consider();
  }

  /**
   * Runs `work` under the lock, which this thread may already hold for a commit. Without `wait`,
   * it returns false if another opener has the lock.
   */
  underLock(wait: boolean, work: () => void): boolean {
    if (this.isLocked) {
      work();
      return true;
    }
    if (wait) this.lockSync();
    else if (!this.tryLock()) return false;
    try {
      work();
    } finally {
      this.unlock();
    }
    return true;
  }

  /**
   * The sequence of the next frame, provided that nothing but an append comes in between.
   *
   * @param time That of the frame, if it is to be a commit.
   */
  nextSequence(time?: number): number {
    this.rotateFrom(this.segmentSize);
    if (this.view.tables.store.history) this.tellTime(time);
    return (this.promised = this.journal.sequence);
  }

  append(records: RecordBuffer, txnId: number, tags?: readonly WriteTag[]): void {
    const { tables } = this.view;
    if (!tables.takesWrites) throw tables.refusal as Error;
    if (tables.store.history && txnId !== HOUSEKEEPING) this.nextSequence(wallClock.now());
    this.appendInAnyRole(records, txnId, tags);
  }

  /** Like `append`, for what even a replica journals: its definition, and its primary's commits. */
  appendInAnyRole(records: RecordBuffer, txnId: number, tags?: readonly WriteTag[]): void {
    assert(this.isLocked, 'a frame is appended under the writer lock');
    if (this.promised !== this.journal.sequence) this.nextSequence();
    try {
      this.view.append(records, txnId, tags);
    } catch (cause) {
      throw notStored(cause);
    }
    this.onAppend?.();
  }

  /** Journals something outside any commit, so that no rollback undoes it. The next flush covers it. */
  appendAside(records: RecordBuffer): void {
    this.append(records, HOUSEKEEPING);
  }

  /** Appends the frame that comes before a bulk commit. Call `nextSequence` first. */
  announce(names: RecordBuffer, txnId: number): void {
    const { journal, view } = this;
    // If the append fails, the frame may be in the file all the same.
    view.fresh = false;
    journal.appendAnnouncement(names, txnId);
    this.announced = journal.sequence - 1;
    view.announced(names);
    this.onAppend?.();
  }

  /**
   * Appends the frame that follows a bulk commit. A checkpoint may be changing the data file, but
   * that replaces the state, after which recovery passes over this frame.
   */
  confirm(): void {
    // If the append fails, the frame may be in the file all the same.
    this.view.fresh = false;
    this.journal.appendConfirmation(readMeta(this.view.tree.dataFile).fingerprint);
    this.onAppend?.();
  }

  /** Seals the tail if anything is in it. */
  seal(): void {
    this.rotateFrom(0);
    this.rotated = false;
  }

  private rotateFrom(size: number): void {
    assert(this.isLocked, 'a segment is sealed under the writer lock');
    if (!this.view.fresh) this.view.refresh();
    const { tail } = this.journal;
    if (!tail || tail.end < size || tail.isEmpty) return;
    try {
      this.journal.rotate(size > 0);
      this.rotated = true;
    } catch (cause) {
      this.view.fresh = false;
      throw notStored(cause);
    }
  }

  private tellTime(time: number | undefined): void {
    const { journal } = this;
    const isFirst = journal.tail?.isEmpty ?? true;
    if (!isFirst && (time === undefined || time === this.clock)) return;
    try {
      journal.appendClock((this.clock = time ?? wallClock.now()));
    } catch (cause) {
      this.view.fresh = false;
      this.clock = 0;
      // Whether or not this frame is in the file, the commit is not.
      throw notStored(
        cause instanceof SluiceError && cause.code === 'SLUICE_OUTCOME_UNKNOWN'
          ? cause.cause
          : cause,
      );
    }
  }

  private catchUp(): true {
    try {
      this.view.refresh();
      if (this.view.hasOpenAnnouncement) this.settleAnnouncement();
    } catch (error) {
      this.lock.release();
      throw error;
    }
    return true;
  }

  /** No bulk commit is under way, since it would have the writer lock. */
  private settleAnnouncement(): void {
    const { view } = this;
    if (this.announced !== this.journal.sequence - 1) {
      // Its opener is blocked, or has died. If that was in its last flush, the engine has yet to show the
      // commit, which must not turn up after later ones. If it lives, it waits for this confirmation.
      withTreeLock(this.folder, () => {
        view.tree.revealLastCommit();
        this.confirm();
      });
    }
    view.settleAnnouncement();
    view.refresh();
  }
}

export function notStored(cause: unknown): SluiceError {
  return wrapError('SLUICE_WRITE_FAILED', 'The commit was not stored', cause);
}
