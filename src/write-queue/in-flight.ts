import { setImmediate } from '../base/timers.js';
import type { Appender } from './appender.js';
import type { Batch } from './batch.js';
import type { Commit } from './commit.js';
import { Overlap } from './overlap.js';

export interface InFlightHooks {
  /** The commit is durable, and its callers are being told. */
  durable(commit: Commit): void;
  /** A flush has ended, or callers were told: whatever is queued may be due. */
  progressed(): void;
  /** Whether the batch may be committed before the callers of the commit before it are told. */
  mayOverlap(batch: Batch): boolean;
  /** Whether nothing is queued. */
  isDrained(): boolean;
  /** Commits what is queued, if nothing is in the way. */
  commitQueued(): void;
}

/** Takes commits through their flush, and tells their callers in commit order. */
export class InFlight {
  /** Commits that have begun and are not settled, oldest first. */
  readonly commits: Commit[] = [];
  /** Only one flush may be in flight on a file: of two, just one would hear of a failure. */
  flushing = false;
  private readonly overlap = new Overlap();
  /** It was appended during that flush, and waits for the next. */
  private ahead: Commit | undefined;
  /** It is durable, and half of its callers are yet to be told. */
  private halfTold: Commit | undefined;

  constructor(
    private readonly appender: Appender,
    private readonly hooks: InFlightHooks,
  ) {}

  /** Whether the batch should be committed now. */
  admits(batch: Batch): boolean {
    if (!this.flushing) return !this.halfTold || this.hooks.mayOverlap(batch);
    const { ahead, hooks, overlap } = this;
    return !ahead && overlap.shouldGoAhead(batch.outcomes.length) && hooks.mayOverlap(batch);
  }

  /** Makes an appended commit durable, and then settles it. */
  flush(commit: Commit): void {
    this.overlap.appended();
    if (!this.flushing) this.startFlush(commit);
    else if (this.ahead) this.flushSync();
    else this.ahead = commit;
  }

  /** The flush covers every commit so far, and the earlier ones are told first. */
  flushSync(): void {
    let failure: unknown;
    try {
      this.appender.journal.flusher.flushSync();
    } catch (error) {
      failure = error;
    }
    this.ahead = undefined;
    this.tellRest();
    for (const covered of this.commits.slice()) this.settle(covered, failure);
  }

  settle(commit: Commit, failure?: unknown): void {
    // A synchronous flush may have settled it already.
    if (this.remove(commit)) {
      commit.settle(failure);
      if (!failure) this.hooks.durable(commit);
    }
    this.hooks.progressed();
  }

  private startFlush(commit: Commit): void {
    this.flushing = true;
    this.overlap.flushStarted();
    const flushed = (failure?: unknown): void => this.flushed(commit, failure);
    this.appender.journal.flusher.flush().then(flushed, flushed);
  }

  private flushed(commit: Commit, failure: unknown): void {
    const { ahead, commits, hooks, overlap } = this;
    overlap.flushEnded();
    this.flushing = false;
    this.ahead = undefined;
    if (ahead) this.startFlush(ahead);
    this.tellRest();
    overlap.woke();
    const isAlone = !failure && commits.length === 1 && commits[0] === commit;
    const splits = isAlone && overlap.shouldSplit(commit.batch.outcomes.length);
    if (splits && hooks.isDrained() && hooks.mayOverlap(commit.batch)) this.tellHalf(commit);
    else this.settle(commit, failure);
  }

  /** The rest are told right after the commit of whatever this half queues. */
  private tellHalf(commit: Commit): void {
    this.halfTold = commit;
    commit.settleHalf();
    setImmediate(() => {
      if (this.halfTold !== commit) return;
      this.hooks.commitQueued();
      this.tellRest();
    });
    this.hooks.durable(commit);
  }

  private tellRest(): void {
    const commit = this.halfTold;
    if (!commit) return;
    this.halfTold = undefined;
    this.overlap.woke();
    this.remove(commit);
    commit.settle();
    this.hooks.progressed();
  }

  private remove(commit: Commit): boolean {
    const index = this.commits.indexOf(commit);
    if (index >= 0) this.commits.splice(index, 1);
    return index >= 0;
  }
}
