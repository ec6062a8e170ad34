import { isMainThread } from 'node:worker_threads';
import { type SluiceError, warn, wrapError } from '../base/errors.js';
import { limitedSleep, lockKept } from '../base/patience.js';
import { sleepSync } from '../base/sleep.js';
import { setTimeout } from '../base/timers.js';
import type { CheckpointJob } from '../checkpoint/checkpoint.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import { runSync } from '../checkpoint/task.js';
import type { Host } from '../checkpoint/tree-session.js';
import type { Folder } from '../journal/folder.js';
import { FileLock } from '../locks/file-lock.js';
import { LockWait } from '../locks/lock-wait.js';
import { EXIT_PATIENCE, exitGate, Section } from './exit-gate.js';
import {
  awaitCheckpointLock,
  type Backup,
  type BackupJob,
  fromFailure,
  type Job,
  type Outcome,
  runJob,
  toFailure,
} from './jobs.js';
import { workerPool } from './worker-pool.js';

type JobCallback = (error: SluiceError | undefined) => void;

interface JobOptions {
  /** Someone waits for it, so it goes first and keeps the process alive. */
  awaited: boolean;
  /** It runs on this thread if it can. */
  preferHere: boolean;
  backup?: Backup;
}

/** For the jobs that run on this thread. One for all stores, since it keeps the buffers. */
const ownHost: Host = { offThread: false, sleep: sleepSync };

/** Runs one store's checkpoints and copies: in this thread's worker, or on the thread itself. */
export class Checkpointer {
  /** Whether the last checkpoint is known to have replaced few pages for what it added. */
  wasClustered = false;
  /** How many are queued or running. Any other job of the store would wait for them. */
  backups = 0;
  private lastFailure: string | undefined;

  /**
   * @param inline Use no worker at all.
   * @param onDone Called after every job, from the event loop or from a call of any store's.
   */
  constructor(
    private readonly files: StoreFiles,
    private readonly folder: Folder,
    private readonly inline: boolean,
    private readonly onDone: (job: Job, error: SluiceError | undefined) => void,
  ) {}

  get busy(): boolean {
    return workerPool.isBusy(this);
  }

  /** Any thread but the main one may be terminated, and one that ends inside a tree commit hangs the process. */
  get canRunHere(): boolean {
    return this.inline || (isMainThread && !this.busy);
  }

  /** Returns whether a worker will free the locks of a bulk commit, should this thread be blocked by then. */
  standBy(): boolean {
    return !this.inline && workerPool.standBy();
  }

  /** Only after `canRunHere`. Returns false if another opener has the checkpoint lock. */
  tryRunHere(job: CheckpointJob): boolean {
    if (FileLock.isTaken(this.folder, 'checkpoint')) return false;
    const outcome = this.tryHere(job, undefined);
    if (!outcome) return false;
    const error = outcome.failure && fromFailure(outcome.failure);
    this.onDone(job, error);
    if (error) throw error;
    return true;
  }

  /** A job is coming that will need the worker, which takes a while to start. */
  prepare(): void {
    if (!this.inline) workerPool.prepare();
  }

  /** Starts a checkpoint that nobody waits for, and that does not keep the process alive. */
  request(job: CheckpointJob): void {
    if (exitGate.isLeaving) return;
    this.start(job, { awaited: false, preferHere: false }, (error) => {
      // The same failure would otherwise be reported for every segment.
      if (error && error.message !== this.lastFailure) warn(error);
      this.lastFailure = error?.message;
    });
  }

  /** @param small The job takes less time than starting a worker would. */
  run(job: CheckpointJob, small = false): Promise<void> {
    return this.awaitJob(job, { awaited: true, preferHere: small });
  }

  /** @param backup For the case that the job has to run on this thread. */
  runBackup(job: BackupJob, backup: Backup): Promise<void> {
    return this.awaitJob(job, { awaited: true, preferHere: false, backup });
  }

  /** Once this thread is exiting, it throws SLUICE_IN_USE rather than wait long for a lock. */
  runSync(job: CheckpointJob): void {
    let result: { error: SluiceError | undefined } | undefined;
    const preferHere = exitGate.isLeaving;
    this.start(job, { awaited: true, preferHere }, (error) => (result = { error }));
    if (!result) workerPool.waitSync(() => result !== undefined);
    if (result?.error) throw result.error;
  }

  /** Waits for the jobs that have begun, and for those that someone awaits. */
  async close(): Promise<void> {
    for (;;) {
      workerPool.withdraw(this);
      if (!this.busy) return;
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
  }

  private awaitJob(job: Job, how: JobOptions): Promise<void> {
    return new Promise((resolve, reject) => {
      this.start(job, how, (error) => (error ? reject(error) : resolve()));
    });
  }

  private start(
    job: Job,
    { awaited, preferHere, backup }: JobOptions,
    callback: JobCallback,
  ): void {
    if (job.kind === 'backup') this.backups++;
    const done = (outcome: Outcome): void => {
      if (job.kind === 'backup') this.backups--;
      const { failure, clustered } = outcome;
      this.wasClustered = !failure && (clustered ?? this.wasClustered);
      const error = failure && fromFailure(failure);
      this.onDone(job, error);
      callback(error);
    };
    // This one does all that they would.
    if (job.kind === 'checkpoint' && job.needed === job.until) workerPool.withdraw(this);
    const here = this.inline || (preferHere && this.canRunHere);
    const tryHere = (): Outcome | undefined => this.tryHere(job, backup);
    const outcome = here && tryHere();
    if (outcome) return done(outcome);
    let wait: LockWait | undefined;
    const giveUp = (): Outcome | undefined => {
      try {
        if (awaited) (wait ??= new LockWait(this.folder, 'checkpoint')).check();
        return undefined;
      } catch (error) {
        return { failure: toFailure(error) };
      }
    };
    workerPool.submit({ store: this, files: this.files, job, awaited, tryHere, giveUp, done });
  }

  private tryHere(job: Job, backup: Backup | undefined): Outcome | undefined {
    const { files, folder } = this;
    const { isLeaving } = exitGate;
    const sleep = isLeaving ? limitedSleep(EXIT_PATIENCE) : sleepSync;
    try {
      // The event loop must not sit out another opener's job.
      if (!this.inline && !awaitCheckpointLock(folder, isLeaving ? EXIT_PATIENCE : 0)) {
        if (isLeaving) throw lockKept(EXIT_PATIENCE);
        return undefined;
      }
      const task = runJob(files, folder, job, Object.assign(ownHost, { sleep }), backup);
      exitGate.within(Section.Engine, () => runSync(task));
      return {};
    } catch (cause) {
      const error = wrapError('SLUICE_CHECKPOINT_FAILED', 'Cannot start a checkpoint', cause);
      return { failure: toFailure(error) };
    }
  }
}
