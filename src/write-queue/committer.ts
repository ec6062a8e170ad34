import { SluiceError } from '../base/errors.js';
import { KiB, MiB } from '../base/limits.js';
import type { RecordBuffer } from '../journal/record.js';
import type { View } from '../view/view.js';
import { type Appender, notStored } from './appender.js';
import type { Backlog } from './backlog.js';
import { Batch, type Step, StepKind } from './batch.js';
import { Commit, type CommitContext, type IndexRecord } from './commit.js';
import { CommitQueue } from './commit-queue.js';
import { CommitTimer } from './commit-timer.js';
import type { DirectPath } from './direct-path.js';
import { FlushPoll } from './flush-poll.js';
import { HandOver } from './hand-over.js';
import { commitBuffer, finishTags, type Stage, type WriteTarget } from './stage.js';
import { Transactions } from './transactions.js';
import { suspendedTooLong, watchSuspension } from './watchdog.js';

/** A turn that leaves this much queued, and cannot commit it, blocks until it can. */
const MAX_QUEUED_BYTES = 16 * MiB;
const MAX_QUEUED_STEPS = 100_000;
/** How much of a buffer's memory is kept from one commit to the next, and how much while idle. */
const MAX_KEPT_BUFFER = 12 * MiB;
const MAX_IDLE_BUFFER = 256 * KiB;

export interface CommitOptions {
  noSync: boolean;
  commitDelay: number;
  transactionTimeout: number;
}

export interface CommitEvents {
  /** The `beforecommit` listeners. They report their own errors, and rethrow them. */
  listeners(): (() => void)[];
  /** A commit is durable. */
  afterCommit(txnId: number): void;
  /** That commit held queued writes, and changed something. */
  changed(view: View): void;
}

/**
 * Holds the batch that writes are queued in, and makes a commit of it: takes the writer lock, runs
 * the commit until its frame is appended, and leaves the flush to the {@link CommitQueue}.
 */
export class Committer implements CommitContext {
  /** What has been queued since the last commit began. */
  batch = new Batch(commitBuffer());
  readonly transactions = new Transactions();
  readonly stageBuffer = commitBuffer();
  indexRecord: IndexRecord | undefined;
  private readonly commits: CommitQueue;
  private readonly handOver: HandOver;
  private readonly timer: CommitTimer;
  /** The buffer of the last batch, for the next. */
  private spare: RecordBuffer | undefined;
  private waitingForCheckpoint = false;
  private exiting = false;

  constructor(
    readonly view: View,
    readonly appender: Appender,
    private readonly backlog: Backlog,
    readonly direct: DirectPath,
    private readonly options: CommitOptions,
    private readonly events: CommitEvents,
  ) {
    this.timer = new CommitTimer(options, () => this.commitQueued());
    const isDrained = (): boolean => this.batch.isEmpty;
    const poll = new FlushPoll(isDrained, () => backlog.isBeingFolded);
    this.commits = new CommitQueue(appender, poll, {
      durable: ({ wroteFrame, directResult, hasQueuedWrites, txnId }) => {
        // A direct commit that failed at its very end may have left nothing for the journal to remove.
        if ((wroteFrame || directResult === 'failed') && hasQueuedWrites) events.changed(view);
        if (wroteFrame || hasQueuedWrites) events.afterCommit(wroteFrame ? txnId : txnId - 1);
      },
      progressed: () => {
        if (!this.batch.isEmpty && !this.exiting) this.schedule();
      },
      // A callback or listener may count on the earlier callers having run. And if it suspended,
      // their `*Sync` calls would be refused.
      mayOverlap: ({ hasWork }) =>
        !hasWork && options.commitDelay === 0 && events.listeners().length === 0,
      isDrained,
      commitQueued: () => this.commitQueued(),
    });
    this.handOver = new HandOver(this.commits, this, {
      drive: (commit, sync) => this.drive(commit, sync),
      recycle: (batch) => this.recycle(batch),
    });
  }

  /** The commit that holds the writer lock. */
  get commit(): Commit | undefined {
    return this.commits.staging;
  }

  /** Commits that have begun and are not settled, oldest first. */
  get unsettled(): readonly Commit[] {
    return this.commits.unsettled;
  }

  get isIdle(): boolean {
    return this.unsettled.length === 0 && this.batch.isEmpty;
  }

  listeners(): (() => void)[] {
    return this.events.listeners();
  }

  /** Something was queued. */
  schedule(): void {
    if (this.exiting && !this.commit && !this.batch.inBlock) this.commitAtExit();
    else this.timer.start();
  }

  /** Called before a write to a target that has grown to `direct.runs.lookAt`. */
  draft(target: WriteTarget): void {
    const { batch, commit, direct } = this;
    const mayDraft =
      target === batch
        ? batch.steps.length === 0 && !commit && !this.commits.handedOver
        : target === commit?.stage && direct.isWorthADraft(target);
    direct.runs.look(target, mayDraft);
  }

  /** Commits what is queued without waiting for more. */
  hurry(): void {
    if (this.batch.isEmpty) return;
    this.timer.hurry();
    this.schedule();
  }

  /** Commits the batch so far and then `run`, durably. Returns a promise only if `run` suspends. */
  commitSync(kind: StepKind, run: Step['run']): unknown {
    if (this.commit || this.batch.inCondition) {
      throw new SluiceError(
        'SLUICE_TRANSACTION_BUSY',
        this.commit
          ? 'A synchronous write cannot wait for the transaction callback that is suspended'
          : 'A synchronous write cannot be part of a queued ifVersion or ifNoExists block',
      );
    }
    this.lockSync();
    const batch = this.takeReady();
    const hadWrites = !batch.isEmpty;
    const outcome = batch.addStep(kind, run);
    const commit = this.begin(batch, hadWrites);
    commit.startedSync = true;
    this.drive(commit, true);
    return this.commit === commit ? outcome.promise : outcome.take();
  }

  /** Gives back the memory of large commits. */
  trim(): void {
    if (!this.isIdle || this.batch.inBlock) return;
    for (const records of [this.batch.records, this.spare, this.stageBuffer]) {
      if (records && records.bytes.length > MAX_IDLE_BUFFER) records.reset(-1);
    }
  }

  /** The event loop has run dry, so a callback that is suspended now will never resume. */
  abortSuspended(): void {
    this.transactions.abort(suspendedTooLong('waits for something that can no longer happen'));
  }

  /** The thread is exiting: open transactions are undone, and all else that was queued is stored. */
  commitAtExit(): void {
    this.exiting = true;
    const reason = new SluiceError('SLUICE_CLOSED', 'The process is exiting');
    this.transactions.outside(() => {
      while (this.batch.inBlock) this.batch.closeBlock(false);
      const { handedOver } = this.commits;
      this.handOver.finishSync();
      handedOver?.done.take();
      while (this.commit || !this.batch.isEmpty) {
        if (!this.commit) {
          this.appender.lockSync();
          this.begin(this.takeAll(), true);
        }
        const commit = this.commit as Commit;
        this.transactions.abort(reason);
        commit.inAction = false;
        this.drive(commit, true);
        // No promise can report it any more.
        if (this.commit !== commit) commit.done.take();
      }
    });
  }

  private commitQueued(): void {
    const { batch } = this;
    // Whatever is in the way starts the timer again when it is done.
    if (batch.isEmpty || this.commit) return;
    const overfull =
      batch.records.length > MAX_QUEUED_BYTES || batch.steps.length > MAX_QUEUED_STEPS;
    try {
      if (overfull) {
        // The producer is not awaiting its writes, so only blocking slows it down.
        this.lockSync();
      } else if (
        this.waitingForCheckpoint ||
        this.commits.handedOver ||
        !this.commits.admits(batch)
      ) {
        return;
      } else if (this.backlog.isFull) {
        return this.waitForCheckpoint();
      } else if (!this.appender.poll()) {
        return this.timer.retry();
      }
    } catch (error) {
      return this.refuse(error);
    }
    const commit = this.begin(this.takeAll(), true);
    commit.mayBeDirect = this.unsettled.length === 1 && !this.commits.isFlushRunning;
    this.drive(commit, false, overfull);
  }

  private waitForCheckpoint(): void {
    this.waitingForCheckpoint = true;
    void this.backlog
      .relieve()
      .catch((error: unknown) => this.refuse(error))
      .then(() => {
        this.waitingForCheckpoint = false;
        this.schedule();
      });
  }

  private lockSync(): void {
    this.handOver.finishSync();
    try {
      this.backlog.relieveSync();
      this.appender.lockSync();
    } catch (cause) {
      throw notStored(cause);
    }
  }

  /** Rejects the whole batch, of which nothing was stored. */
  private refuse(cause: unknown): void {
    const batch = this.takeAll();
    finishTags(batch.tags, 0);
    this.direct.runs.forget(batch.records);
    new Commit(batch, this, false).tellAll(notStored(cause));
  }

  private takeAll(): Batch {
    const { batch } = this;
    this.batch = this.newBatch();
    this.timer.reset();
    return batch;
  }

  private takeReady(): Batch {
    const { batch } = this;
    const { readiness } = batch;
    if (readiness === 'all') return this.takeAll();
    if (readiness === 'none') return this.newBatch();
    this.batch = batch.splitOffRest();
    return batch;
  }

  private newBatch(): Batch {
    const records = this.spare ?? commitBuffer();
    this.spare = undefined;
    return new Batch(records);
  }

  private begin(batch: Batch, hasQueuedWrites: boolean): Commit {
    const commit = new Commit(batch, this, hasQueuedWrites);
    this.commits.begin(commit);
    return commit;
  }

  /** Runs the commit until a callback suspends, or else appends it and has it flushed. */
  private drive(commit: Commit, sync: boolean, overfull = false): void {
    const { commits } = this;
    try {
      let suspended = commit.advance();
      // A synchronous call has to be durable when it returns, whatever the listeners start.
      for (; suspended && sync && commit.announcing; suspended = commit.advance()) {
        this.transactions.abort(listenerSuspended());
      }
      if (suspended) return this.resumeAfter(suspended, commit);
    } catch (cause) {
      this.release(commit);
      return commits.settle(commit, commit.failureFor(cause));
    }
    if (commit.directJob) return this.handOver.start(commit, commit.directJob);
    this.release(commit);
    if (this.options.noSync) commits.settle(commit);
    else if (sync || (overfull && commits.isFlushRunning)) commits.flushSync();
    else commits.flush(commit);
  }

  private resumeAfter(suspended: Promise<void>, commit: Commit): void {
    const stopWatching = watchSuspension(
      this.options.transactionTimeout,
      () => commit.holdsOthers || !this.batch.isEmpty || this.appender.lock.contended,
      (reason) => this.transactions.abort(reason),
    );
    void suspended.then(() => {
      stopWatching();
      this.drive(commit, false);
    });
  }

  private release(commit: Commit): void {
    this.commits.endStaging(commit);
    this.transactions.rest();
    commit.finishTags();
    if (commit.wroteFrame && commit.stage?.records.hasControl) this.forgetDropped(commit.stage);
    for (const records of [commit.batch.records, this.stageBuffer])
      this.direct.runs.forget(records);
    this.stageBuffer.reset(MAX_KEPT_BUFFER);
    this.recycle(commit.batch);
    this.appender.unlock();
  }

  private recycle({ records }: Batch): void {
    this.spare = records;
    records.reset(MAX_KEPT_BUFFER);
  }

  /** Writes that a drop has overtaken go with their table. They must not fail their whole batch. */
  private forgetDropped(stage: Stage): void {
    this.batch.tables.forget((table) => table.dropped && stage.drops(table));
  }
}

function listenerSuspended(): SluiceError {
  return new SluiceError(
    'SLUICE_TRANSACTION_BUSY',
    'A synchronous write cannot wait for an async transaction of a beforecommit listener',
  );
}
