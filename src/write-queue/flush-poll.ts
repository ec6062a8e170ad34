/*
 * A thread that sleeps through a brief flush can take longer to wake than the flush took, above all
 * in a virtual machine. So with `busyPoll` the event loop is kept turning during such a flush, if the thread
 * evidently has nothing else to wait for: its callers await one commit after another, and nobody else writes.
 */
import { availableParallelism } from 'node:os';
import { idleTime, monotonicNow, setImmediate } from '../base/timers.js';

/** In milliseconds. A flush counts as brief below the first, and none is polled for longer than the second. */
const BRIEF = 0.3;
const MAX_POLL = 1.5;
/** How many flushes are polled after the last brief one. Slow wake-ups make some seem long. */
const FLUSHES_OF_TRUST = 4;
/** A loop that has not slept reports up to this much idle time for each of its turns. */
const NO_SLEEP = 0.02;

let hasOtherCore: boolean | undefined;

export class FlushPoll {
  private trust = 0;
  private startedAt = 0;
  /** The loop's idle time when the last flush ended, unless writes were already waiting then. */
  private idleAtEnd = -Infinity;
  private lastTxnId = 0;
  private isRunning = false;
  private isScheduled = false;

  /**
   * @param isDrained Whether no write is queued.
   * @param isCheckpointing Whether the worker may need the processor.
   */
  constructor(
    private readonly isDrained: () => boolean,
    private readonly isCheckpointing: () => boolean,
  ) {}

  flushStarted(txnId: number): void {
    const isNext = txnId <= this.lastTxnId + 1;
    this.lastTxnId = txnId;
    this.startedAt = monotonicNow();
    this.isRunning =
      this.trust > 0 &&
      isNext &&
      idleTime() - this.idleAtEnd < NO_SLEEP &&
      (hasOtherCore ??= availableParallelism() > 1) &&
      !this.isCheckpointing();
    if (!this.isScheduled) this.turn();
  }

  flushEnded(): void {
    this.isRunning = false;
    this.trust = monotonicNow() - this.startedAt < BRIEF ? FLUSHES_OF_TRUST : this.trust - 1;
    this.idleAtEnd = this.isDrained() ? idleTime() : -Infinity;
  }

  private readonly turn = (): void => {
    this.isScheduled =
      this.isRunning && this.isDrained() && monotonicNow() - this.startedAt < MAX_POLL;
    if (this.isScheduled) setImmediate(this.turn);
  };
}
