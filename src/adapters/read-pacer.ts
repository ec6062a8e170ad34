import { setImmediate } from '../base/timers.js';

const READS_PER_TURN = 1000;

/**
 * Reads are synchronous, so a loop that awaits nothing else would keep timers, sockets and commits
 * waiting until it ends. Users of an asynchronous interface do not expect that.
 */
export class ReadPacer {
  private reads = 0;

  /** Counts reads. Once in a while it returns a promise for the next event turn. */
  after(reads: number): Promise<void> | undefined {
    this.reads += reads;
    if (this.reads < READS_PER_TURN) return undefined;
    this.reads = 0;
    return new Promise((resolve) => setImmediate(resolve));
  }
}
