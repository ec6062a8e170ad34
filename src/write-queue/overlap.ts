/*
 * Callers that each await a commit move as one convoy: they work, and then they all wait for the
 * disk. If their work takes longer than a flush, two convoys are faster, since one works while the
 * other waits. If it does not they are slower, since each then waits for the other's flush too.
 */
import { performance } from 'node:perf_hooks';
import { idleTime } from '../base/timers.js';

/** A smaller convoy does not repay the cost of one more commit. */
const MIN_CONVOY = 8;

/** A clock that stands still while the event loop waits. */
function busyTime(): number {
  return performance.now() - idleTime();
}

/** Times the work and the flush of each commit, and tells from that when to overlap the two. */
export class Overlap {
  /** In milliseconds, for the last commit. */
  private work = 0;
  private flush = Infinity;
  private wokenAt = Infinity;
  private flushStartedAt = 0;

  /** Callers were told their results, and go on from here. */
  woke(): void {
    this.wokenAt = busyTime();
  }

  appended(): void {
    this.work = busyTime() - this.wokenAt;
  }

  flushStarted(): void {
    this.flushStartedAt = performance.now();
  }

  flushEnded(): void {
    this.flush = performance.now() - this.flushStartedAt;
  }

  /** Whether to tell half of this many callers first, so that they form a convoy of their own. */
  shouldSplit(callers: number): boolean {
    return callers >= 2 * MIN_CONVOY && this.work > this.flush;
  }

  /** Whether to commit for this many callers during a flush, and not together with its callers. */
  shouldGoAhead(callers: number): boolean {
    return callers >= MIN_CONVOY && 2 * this.work > this.flush;
  }
}
