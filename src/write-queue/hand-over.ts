import { setImmediate, setTimeout } from '../base/timers.js';
import type { DirectJob } from '../checkpoint/direct-commit.js';
import type { Batch } from './batch.js';
import type { Commit, CommitContext } from './commit.js';
import type { CommitQueue } from './commit-queue.js';

export interface HandOverHooks {
  /** Takes a `staging` commit through the journal. */
  drive(commit: Commit, sync: boolean): void;
  /** Nothing reads the batch's records any more. */
  recycle(batch: Batch): void;
}

/** Gives a direct commit to the worker, and settles it or returns it to the journal's path. */
export class HandOver {
  constructor(
    private readonly commits: CommitQueue,
    private readonly context: CommitContext,
    private readonly hooks: HandOverHooks,
  ) {}

  /** The caller holds the writer lock, and this gives it up. */
  start(commit: Commit, job: DirectJob): void {
    const { appender, direct } = this.context;
    this.commits.handOver(commit);
    appender.unlock();
    direct.start(job, commit.batch, (result) => {
      commit.directResult = result;
      setImmediate(() => this.finish(commit, false));
    });
  }

  /** Nothing may be committed before a commit that was handed over is settled. */
  finishSync(): void {
    const commit = this.commits.handedOver;
    if (!commit) return;
    this.context.direct.waitSync(() => commit.directResult !== undefined);
    this.finish(commit, true);
  }

  private finish(commit: Commit, sync: boolean): void {
    if (this.commits.handedOver !== commit) return;
    const { directResult: result } = commit;
    if (result === 'declined' || result === 'failed') return this.takeBack(commit, sync);
    if (result !== 'committed') return this.settle(commit, result);
    this.context.direct.show(commit.batch, commit.directJob as DirectJob);
    this.settle(commit, undefined);
  }

  private takeBack(commit: Commit, sync: boolean): void {
    const { appender } = this.context;
    this.commits.decline(commit);
    try {
      if (sync) appender.lockSync();
      else if (!appender.poll()) return void setTimeout(() => this.finish(commit, false), 1);
    } catch (cause) {
      return this.settle(commit, commit.failureFor(cause));
    }
    this.commits.restart(commit);
    this.hooks.drive(commit, sync);
  }

  private settle(commit: Commit, failure: unknown): void {
    commit.finishTags();
    this.hooks.recycle(commit.batch);
    this.commits.settle(commit, failure);
  }
}
