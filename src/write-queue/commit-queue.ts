/*
 * Every commit that has begun is in this queue, oldest first, until its callers have been told.
 * Only this file changes the state of a commit:
 *
 *   staging ─► appended ─► flushing ─► half-told ─► settled
 *   staging ─► direct ─► settled, or: direct ─► declined ─► staging
 *
 * Any state may also lead straight to `settled`: when the commit fails, when it needs no flush
 * (`noSync`), when a synchronous flush covers it, or when its callers are all told at once.
 *
 * At most one commit is in each state. Usually the queue holds just one; overlap.ts says when it
 * pays to append the next during a flush, or to tell the callers in two halves.
 */
import { setImmediate } from '../base/timers.js';
import type { Appender } from './appender.js';
import type { Batch } from './batch.js';
import type { Commit, CommitState } from './commit.js';
import type { FlushPoll } from './flush-poll.js';
import { Overlap } from './overlap.js';

/** What the queue needs of the committer, which holds the batch that is to be committed next. */
export interface CommitQueueHooks {
  /** The commit is durable, and its callers are being told. */
  durable(commit: Commit): void;
  /** A flush has ended, or callers were told, so the next batch may be admitted now. */
  progressed(): void;
  /** Whether the batch may be committed before the callers of the commit before it are told. */
  mayOverlap(batch: Batch): boolean;
  /** Whether the next batch is empty. */
  isDrained(): boolean;
  /** Commits the next batch, if nothing is in the way. */
  commitQueued(): void;
}

/** Takes commits from the writer lock through their flush, and tells their callers in order. */
export class CommitQueue {
  /** The commit in that state. Every read and write asks for it, so it is not searched for. */
  staging: Commit | undefined;
  /** The commit that is `direct` or `declined`. It is the only one, and no other begins meanwhile. */
  handedOver: Commit | undefined;
  /**
   * Whether a flush is running on another thread. It outlasts the `flushing` commit if a synchronous
   * flush overtakes it. No second one starts meanwhile: of two, just one would hear of a failure.
   */
  isFlushRunning = false;
  readonly unsettled: Commit[] = [];
  private readonly overlap = new Overlap();

  constructor(
    private readonly appender: Appender,
    private readonly poll: FlushPoll,
    private readonly hooks: CommitQueueHooks,
  ) {}

  /** Whether the batch should be committed now, and not once the earlier commits are settled. */
  admits(batch: Batch): boolean {
    const { hooks, overlap } = this;
    if (!this.isFlushRunning) return !this.find('half-told') || hooks.mayOverlap(batch);
    if (this.find('appended')) return false;
    return overlap.shouldGoAhead(batch.outcomes.length) && hooks.mayOverlap(batch);
  }

  /** Adds a commit as `staging`. The caller has taken the writer lock for it. */
  begin(commit: Commit): void {
    this.staging = commit;
    this.unsettled.push(commit);
  }

  /** `staging` to `direct`. */
  handOver(commit: Commit): void {
    this.staging = undefined;
    this.handedOver = commit;
    commit.state = 'direct';
  }

  /** `direct` to `declined`. */
  decline(commit: Commit): void {
    commit.state = 'declined';
  }

  /** `declined` to `staging`. The caller has taken the writer lock for it. */
  restart(commit: Commit): void {
    this.handedOver = undefined;
    this.staging = commit;
    commit.state = 'staging';
    commit.restart();
  }

  /** `staging` to `appended`. The caller goes on with `flush`, `flushSync` or `settle`. */
  endStaging(commit: Commit): void {
    this.staging = undefined;
    commit.state = 'appended';
  }

  /** Flushes an `appended` commit on another thread, after the flush that is running, if any. */
  flush(commit: Commit): void {
    this.overlap.appended();
    if (!this.isFlushRunning) this.startFlush(commit);
    else if (this.find('appended') !== commit) this.flushSync();
  }

  /** Settles every commit so far, oldest first, with one flush on this thread. */
  flushSync(): void {
    let failure: unknown;
    try {
      this.appender.journal.flusher.flushSync();
    } catch (error) {
      failure = error;
    }
    this.tellRest();
    // A copy, since an `aftercommit` listener may begin a commit that this flush did not cover.
    for (const covered of this.unsettled.slice()) this.settle(covered, failure);
  }

  /** Tells all callers of the commit, unless a synchronous flush has done so already. */
  settle(commit: Commit, failure?: unknown): void {
    if (commit.state !== 'settled') {
      this.remove(commit);
      commit.tellAll(failure);
      if (!failure) this.hooks.durable(commit);
    }
    this.hooks.progressed();
  }

  /** `appended` to `flushing`. */
  private startFlush(commit: Commit): void {
    commit.state = 'flushing';
    this.isFlushRunning = true;
    this.overlap.flushStarted();
    const ended = (failure?: unknown): void => this.endFlush(commit, failure);
    this.appender.journal.flusher.flush().then(ended, ended);
    this.poll.flushStarted(commit.txnId);
  }

  /** `flushing` to `half-told` or `settled`. The disk gets the next commit before any caller runs. */
  private endFlush(commit: Commit, failure: unknown): void {
    this.overlap.flushEnded();
    this.poll.flushEnded();
    this.isFlushRunning = false;
    const next = this.find('appended');
    if (next) this.startFlush(next);
    this.tellRest();
    this.overlap.woke();
    if (!failure && this.shouldSplit(commit)) this.tellHalf(commit);
    else this.settle(commit, failure);
  }

  private shouldSplit(commit: Commit): boolean {
    const { hooks, overlap, unsettled } = this;
    const { batch } = commit;
    if (unsettled.length !== 1 || unsettled[0] !== commit) return false;
    return (
      overlap.shouldSplit(batch.outcomes.length) && hooks.isDrained() && hooks.mayOverlap(batch)
    );
  }

  /** `flushing` to `half-told`. The rest are told once the next writes of this half are appended. */
  private tellHalf(commit: Commit): void {
    commit.state = 'half-told';
    commit.tellHalf();
    setImmediate(() => {
      if (commit.state !== 'half-told') return;
      this.hooks.commitQueued();
      this.tellRest();
    });
    this.hooks.durable(commit);
  }

  /** `half-told` to `settled`. */
  private tellRest(): void {
    const commit = this.find('half-told');
    if (!commit) return;
    this.overlap.woke();
    this.remove(commit);
    commit.tellAll();
    this.hooks.progressed();
  }

  private remove(commit: Commit): void {
    commit.state = 'settled';
    if (commit === this.handedOver) this.handedOver = undefined;
    this.unsettled.splice(this.unsettled.indexOf(commit), 1);
  }

  /** The oldest commit in this state. */
  private find(state: CommitState): Commit | undefined {
    for (const commit of this.unsettled) if (commit.state === state) return commit;
    return undefined;
  }
}
