import { SluiceError, wrapError } from '../base/errors.js';
import { wallClock } from '../base/timers.js';
import { HOUSEKEEPING, type Journal } from '../journal/journal.js';
import type { RecordBuffer } from '../journal/record.js';
import type { FairLock } from '../locks/fair-lock.js';
import type { WriteTag } from '../view/table.js';
import type { View } from '../view/view.js';
import type { Backlog } from './backlog.js';

/** The writer lock, and all that needs it. Taking the lock also reads what others have appended. */
export class Appender {
  /** Called after every frame. */
  onAppend: (() => void) | undefined;
  private rotated = false;
  /** The last time that this opener has journalled. */
  private clock = 0;
  /** The last answer of `nextSequence`. */
  private promised = 0;

  constructor(
    private readonly view: View,
    readonly lock: FairLock,
    private readonly backlog: Backlog,
    private readonly segmentSize: number,
  ) {}

  get journal(): Journal {
    return this.view.journal as Journal;
  }

  get isLocked(): boolean {
    return this.lock.held;
  }

  /** One attempt of a caller that will try again. */
  poll(): boolean {
    return !this.lock.held && this.lock.poll() && this.catchUp();
  }

  /** Takes the lock if that needs no waiting. */
  tryLock(): boolean {
    return !this.lock.held && this.lock.tryAcquire() && this.catchUp();
  }

  lockSync(): void {
    this.lock.acquireSync();
    this.catchUp();
  }

  unlock(): void {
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
    if (this.lock.held) {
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

  /** Seals the tail if anything is in it. */
  seal(): void {
    this.rotateFrom(0);
    this.rotated = false;
  }

  private rotateFrom(size: number): void {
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
      this.view.refresh(true);
    } catch (error) {
      this.lock.release();
      throw error;
    }
    return true;
  }
}

export function notStored(cause: unknown): Error {
  return wrapError('SLUICE_WRITE_FAILED', 'The commit was not stored', cause);
}
