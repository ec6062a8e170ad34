/*
 * This folder turns calls of `put` and `transaction` into durable commits. `WriteQueue` is where they
 * enter, and the `Writer` below owns all that they pass through: the batch that is being queued, the
 * stage, the writer lock, and the commits that wait for the disk.
 *
 *   batch ─► staging ─────────► flushing ─► settled
 *               └────► bulk ─────┘
 *
 * - `staging`: the commit holds the writer lock, and its conditions and callbacks run. It ends by
 *   appending a frame to the journal. Only one commit is staging at a time.
 * - `bulk`: a large commit is not appended. The engine's thread puts it straight into the tree, and has
 *   borrowed the writer lock for that. If this fails, the commit is `staging` again, and is appended.
 * - `flushing`: the lock is free again, and the commit waits until the journal is flushed.
 * - `settled`: its callers have their results, or the error.
 *
 * No user code runs in the middle of a transition. Callbacks and `beforecommit` listeners run as steps
 * of a staging commit. The other listeners are called by `notify`, as the last act of each way into
 * the writer, and so find it in a state in which they may write, begin a transaction or close.
 */
import { assert } from '../base/assert.js';
import { SluiceError } from '../base/errors.js';
import { KiB, MiB } from '../base/limits.js';
import { sleepSync } from '../base/sleep.js';
import { clearTimeout, setImmediate, setTimeout } from '../base/timers.js';
import type { RecordBuffer } from '../journal/record.js';
import { LockWait } from '../locks/lock-wait.js';
import type { View } from '../view/view.js';
import { type Appender, notStored } from './appender.js';
import type { Backlog } from './backlog.js';
import { Batch, type Step, StepKind } from './batch.js';
import { type BulkCommit, MAX_START_DELAY } from './bulk/bulk-commit.js';
import type { BulkRoute } from './bulk/route.js';
import { Commit, type CommitContext, type IndexRecord } from './commit.js';
import { CommitTimer } from './commit-timer.js';
import { FlushPoll } from './flush-poll.js';
import { commitBuffer, finishTags, type Stage } from './stage.js';
import { Transactions } from './transactions.js';
import { suspendedTooLong, watchSuspension } from './watchdog.js';

/** A turn that leaves this much queued, and cannot commit it, blocks until it can. */
const MAX_QUEUED_BYTES = 16 * MiB;
const MAX_QUEUED_STEPS = 100_000;
/** How much of a buffer's memory is kept from one commit to the next, and how much while idle. */
const MAX_KEPT_BUFFER = 12 * MiB;
const MAX_IDLE_BUFFER = 256 * KiB;
/** In milliseconds. */
const SYNC_POLL = 0.1;

export interface CommitOptions {
  noSync: boolean;
  busyPoll: boolean;
  commitDelay: number;
  transactionTimeout: number;
}

export interface CommitEvents {
  /** The `beforecommit` listeners. They report their own errors, and rethrow them. */
  listeners(): (() => void)[];
  /** A commit with queued writes has changed something. This calls no listener at once. */
  changed(view: View): void;
  /** Calls the `aftercommit` listeners for a commit that is durable. */
  afterCommit(txnId: number): void;
}

export class Writer implements CommitContext {
  /** What has been queued since the last commit began. */
  batch = new Batch(commitBuffer());
  /** The commit that is `staging`. Every read and write asks for it, so it is not searched for. */
  commit: Commit | undefined;
  /** The commits that have begun and are not `settled`, oldest first. */
  readonly unsettled: Commit[] = [];
  readonly transactions = new Transactions();
  readonly stageBuffer = commitBuffer();
  indexRecord: IndexRecord | undefined;
  /** The commit that is `bulk`. No other begins before it has left that state. */
  private bulk: { commit: Commit; run: BulkCommit } | undefined;
  private readonly timer: CommitTimer;
  private readonly poll: FlushPoll;
  /** The buffer of the last batch, for the next. */
  private spare: RecordBuffer | undefined;
  /**
   * Whether a flush is running on another thread. No second one starts meanwhile, because the kernel
   * would report a failure to only one of the two.
   */
  private isFlushRunning = false;
  /** The journal is known to be durable up to the frame with this sequence. */
  private flushed = 0;
  /** The numbers of the durable commits that `notify` has yet to tell the listeners of. */
  private readonly untold: number[] = [];
  private isNotifying = false;
  /** For how long the batch has found the writer lock taken. */
  private lockWait: LockWait | undefined;
  private waitingForCheckpoint = false;
  private exiting = false;

  constructor(
    readonly view: View,
    readonly appender: Appender,
    private readonly backlog: Backlog,
    private readonly bulkRoute: BulkRoute,
    private readonly options: CommitOptions,
    private readonly events: CommitEvents,
  ) {
    this.timer = new CommitTimer(options, () => this.commitQueued());
    this.poll = new FlushPoll(
      () => this.batch.isEmpty,
      () => backlog.isBeingFolded,
    );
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

  /** Commits what is queued without waiting for more. */
  hurry(): void {
    if (this.batch.isEmpty) return;
    this.timer.hurry();
    this.schedule();
  }

  /** Commits the batch so far and then `run`, durably. Returns a promise only if `run` suspends. */
  commitSync(kind: StepKind, run: Step['run']): unknown {
    if (this.commit || this.batch.inCondition) throw cannotCommitSync(this.commit !== undefined);
    try {
      this.lockSync();
      const batch = this.takeReady();
      const hadWrites = !batch.isEmpty;
      const outcome = batch.addStep(kind, run);
      const commit = this.begin(batch, hadWrites);
      commit.startedSync = true;
      this.drive(commit, true);
      return commit.state === 'staging' ? outcome.promise : outcome.take();
    } finally {
      this.notify();
    }
  }

  /** Gives back the memory and the descriptors of large commits. */
  trim(): void {
    if (!this.isIdle || this.batch.inBlock) return;
    this.bulkRoute.close();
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
      const inFlight = this.bulk?.commit;
      this.endBulk(true);
      while (this.commit || !this.batch.isEmpty) {
        if (!this.commit) this.appender.lockSync();
        const commit = this.commit ?? this.begin(this.takeAll(), true);
        this.transactions.abort(reason);
        commit.inAction = false;
        this.drive(commit, true);
        // No promise can report a failure any more, so it is thrown.
        if (commit.state === 'settled') commit.done.take();
      }
      inFlight?.done.take();
    });
    this.notify();
  }

  /** The end of a turn in which something was queued. */
  private commitQueued(): void {
    const { batch } = this;
    // No retry is needed below: the commit, flush or checkpoint that is in the way calls `proceed` when it ends.
    if (batch.isEmpty || this.commit) return;
    const overfull =
      batch.records.length > MAX_QUEUED_BYTES || batch.steps.length > MAX_QUEUED_STEPS;
    if (overfull && this.bulk) {
      // The engine's thread lets go of that commit in the next turn, and can then take this one.
      this.endBulk(true);
      this.proceed();
      return this.notify();
    }
    let isLocked = true;
    try {
      // The producer of an overfull batch is not awaiting its writes, so only blocking slows it down.
      if (overfull) this.lockSync();
      else isLocked = this.tryLock();
    } catch (error) {
      isLocked = false;
      this.refuse(error);
    }
    if (isLocked) this.drive(this.begin(this.takeAll(), true), false, overfull);
    this.notify();
  }

  /** Takes the writer lock for the batch, unless the batch has to wait for something. */
  private tryLock(): boolean {
    if (this.waitingForCheckpoint || this.isFlushRunning || this.unsettled.length > 0) return false;
    if (this.backlog.isFull) {
      this.waitForCheckpoint();
      return false;
    }
    if (this.appender.poll((this.lockWait ??= new LockWait(this.appender.folder, 'writer'))))
      return true;
    this.timer.retry();
    return false;
  }

  private waitForCheckpoint(): void {
    this.waitingForCheckpoint = true;
    void this.backlog
      .relieve()
      .catch((error: unknown) => this.refuse(error))
      .then(() => {
        this.waitingForCheckpoint = false;
        this.proceed();
      });
  }

  private lockSync(): void {
    this.endBulk(true);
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
    this.transactions.rest();
    finishTags(batch.tags, 0);
    new Commit(batch, this, false).tell(notStored(cause));
  }

  private takeAll(): Batch {
    const { batch } = this;
    this.batch = this.newBatch();
    this.timer.reset();
    this.lockWait = undefined;
    return batch;
  }

  /** The part of the batch that a `*Sync` call can commit. */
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
    assert(!this.commit && !this.bulk, 'no other commit is staging or bulk');
    assert(this.appender.isLocked, 'a commit begins under the writer lock');
    const commit = (this.commit = new Commit(batch, this, hasQueuedWrites));
    this.unsettled.push(commit);
    return commit;
  }

  /** Runs the staging commit until a callback suspends, or else stores it. */
  private drive(commit: Commit, sync: boolean, overfull = false): void {
    assert(commit === this.commit, 'only the staging commit runs');
    try {
      let suspended = commit.advance();
      // A synchronous call has to be durable when it returns, whatever the listeners start.
      for (; suspended && sync && commit.announcing; suspended = commit.advance()) {
        this.transactions.abort(listenerSuspended());
      }
      if (suspended) return this.resumeAfter(suspended, commit);
      if (!sync && this.startBulk(commit)) return;
      commit.append();
    } catch (cause) {
      return this.fail(commit, cause);
    }
    this.release(commit);
    this.makeDurable(commit, sync || (overfull && this.isFlushRunning));
  }

  private resumeAfter(suspended: Promise<void>, commit: Commit): void {
    const stopWatching = watchSuspension(
      this.options.transactionTimeout,
      () => commit.holdsOthers || !this.batch.isEmpty || this.appender.lock.contended,
      (reason) => this.transactions.abort(reason),
    );
    void suspended.then(() => {
      stopWatching();
      // A program may emit `exit` itself, which finishes the commit, and then go on.
      if (commit === this.commit) this.drive(commit, false);
      this.notify();
    });
  }

  /** `staging` to `bulk`, if that route takes the commit. */
  private startBulk(commit: Commit): boolean {
    // With noSync no write waits for a disk, so the journal is faster at any size.
    if (this.options.noSync || this.isFlushRunning || commit.isBackFromBulk) return false;
    const run = this.bulkRoute.start(commit);
    if (!run) return false;
    this.commit = undefined;
    this.transactions.rest();
    commit.state = 'bulk';
    this.bulk = { commit, run };
    // The announcement is flushed while the engine works.
    this.flush();
    const end = (): void => {
      clearTimeout(timer);
      if (this.bulk?.run !== run) return;
      if (!this.endBulk(false)) timer = setTimeout(end, run.hasFinished ? 1 : MAX_START_DELAY);
      this.notify();
    };
    let timer = setTimeout(end, MAX_START_DELAY);
    void this.bulkRoute.running?.then(end);
    return true;
  }

  /** `bulk` to `flushing`, or back to `staging`. Without `sync` it returns false rather than wait. */
  private endBulk(sync: boolean): boolean {
    if (!this.bulk) return true;
    const { commit, run } = this.bulk;
    let failure: unknown;
    try {
      while (!run.poll()) {
        if (!sync) return false;
        sleepSync(SYNC_POLL);
      }
    } catch (error) {
      failure = error;
    }
    this.bulk = undefined;
    commit.mayBeStored = run.mayBeStored;
    if (run.finish(commit.target)) {
      commit.hasChanged = true;
      this.release(commit);
      commit.sequence = run.sequence;
      this.makeDurable(commit, false);
    } else if (failure) {
      this.fail(commit, failure);
    } else if (run.isOvertaken && (run.mayBeStored || commit.stage)) {
      // Later commits may have built on this one, or have changed what its steps have read.
      this.fail(
        commit,
        new Error('the data file did not take it, and others have committed since'),
      );
    } else {
      commit.isBackFromBulk = true;
      commit.state = 'staging';
      this.drive((this.commit = commit), sync);
    }
    return true;
  }

  private fail(commit: Commit, cause: unknown): void {
    this.release(commit);
    this.settle(commit, commit.failureFor(cause));
  }

  /** To `flushing`: frees the writer lock, and the buffers for the next commit. */
  private release(commit: Commit): void {
    const { batch, stage, state } = commit;
    assert(state === 'staging' || state === 'bulk', 'a commit gives up its buffers once');
    this.commit = undefined;
    commit.state = 'flushing';
    commit.sequence = this.appender.journal.sequence - 1;
    this.transactions.rest();
    commit.finishTags();
    if (commit.hasChanged && stage?.records.hasControl) this.forgetDropped(stage);
    this.stageBuffer.reset(MAX_KEPT_BUFFER);
    batch.records.reset(MAX_KEPT_BUFFER);
    this.spare = batch.records;
    if (this.appender.isLocked) this.appender.unlock();
  }

  /** Writes that a drop has overtaken go with their table. They must not fail their whole batch. */
  private forgetDropped(stage: Stage): void {
    this.batch.tables.forget((table) => table.dropped && stage.drops(table));
  }

  private makeDurable(commit: Commit, sync: boolean): void {
    if (sync) return this.flushSync();
    // As in lmdb-js, no write resolves before the callbacks that its turn has given to `setImmediate`.
    commit.isEarly = true;
    setImmediate(() => {
      commit.isEarly = false;
      this.settleFlushed();
      this.notify();
    });
    if (this.options.noSync) commit.sequence = 0;
    else if (commit.sequence > this.flushed) this.flush();
  }

  /** Flushes the journal on another thread, unless a flush is running: its end starts the next. */
  private flush(): void {
    if (this.isFlushRunning) return;
    this.isFlushRunning = true;
    const { flusher, sequence, txnId } = this.appender.journal;
    const ended = (failure?: unknown): void => {
      this.isFlushRunning = false;
      if (this.options.busyPoll) this.poll.flushEnded();
      this.endFlush(sequence - 1, failure);
      const waits = ({ state, sequence }: Commit): boolean =>
        state === 'flushing' && sequence > this.flushed;
      if (this.unsettled.some(waits)) this.flush();
      this.notify();
    };
    flusher.flush().then(ended, ended);
    if (this.options.busyPoll) this.poll.flushStarted(txnId);
  }

  /** Settles every commit so far, with one flush on this thread. */
  private flushSync(): void {
    const { flusher, sequence } = this.appender.journal;
    let failure: unknown;
    try {
      if (!this.options.noSync) flusher.flushSync();
    } catch (error) {
      failure = error;
    }
    for (const commit of this.unsettled) {
      commit.isEarly = false;
      if (this.options.noSync) commit.sequence = 0;
    }
    this.endFlush(this.options.noSync ? 0 : sequence - 1, failure);
  }

  private endFlush(sequence: number, failure: unknown): void {
    if (!failure) this.flushed = Math.max(this.flushed, sequence);
    for (const commit of failure ? [...this.unsettled] : []) {
      const isLost = commit.sequence > this.flushed && commit.sequence <= sequence;
      if (commit.state === 'flushing' && isLost) this.settle(commit, failure);
    }
    this.settleFlushed();
    this.proceed();
  }

  /** Callers are told in the order of their commits. */
  private settleFlushed(): void {
    for (let commit; (commit = this.unsettled.at(0));) {
      if (commit.state !== 'flushing' || commit.sequence > this.flushed || commit.isEarly) return;
      this.settle(commit);
    }
  }

  private settle(commit: Commit, failure?: unknown): void {
    assert(commit.state === 'flushing', 'a commit is settled once, after it has freed the lock');
    commit.state = 'settled';
    this.unsettled.splice(this.unsettled.indexOf(commit), 1);
    commit.tell(failure);
    this.proceed();
    if (failure) return;
    const { hasChanged, hasQueuedWrites, txnId } = commit;
    if (hasChanged && hasQueuedWrites) this.events.changed(this.view);
    if (hasChanged || hasQueuedWrites) this.untold.push(hasChanged ? txnId : txnId - 1);
  }

  /** Something that the batch may have been waiting for has ended. */
  private proceed(): void {
    if (!this.batch.isEmpty && !this.exiting) this.timer.start();
  }

  /** Calls the `aftercommit` listeners. If one of them commits, the others still hear of both commits in order. */
  private notify(): void {
    if (this.isNotifying || this.untold.length === 0) return;
    this.isNotifying = true;
    try {
      // The call that has settled the commit may descend from a transaction, which is not the listeners'.
      this.transactions.outside(() => {
        while (this.untold.length > 0) this.events.afterCommit(this.untold.shift() as number);
      });
    } finally {
      this.isNotifying = false;
    }
  }
}

function cannotCommitSync(isSuspended: boolean): SluiceError {
  return new SluiceError(
    'SLUICE_TRANSACTION_BUSY',
    isSuspended
      ? 'A synchronous write cannot wait for the transaction callback that is suspended'
      : 'A synchronous write cannot be part of a queued ifVersion or ifNoExists block',
  );
}

function listenerSuspended(): SluiceError {
  return new SluiceError(
    'SLUICE_TRANSACTION_BUSY',
    'A synchronous write cannot wait for an async transaction of a beforecommit listener',
  );
}
