import { isMainThread } from 'node:worker_threads';
import { type SluiceError, warn, wrapError } from '../base/errors.js';
import { sleepSync } from '../base/sleep.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import { FileLock } from '../journal/file-lock.js';
import type { Folder } from '../journal/folder.js';
import type { CheckpointJob } from './checkpoint.js';
import { type Job, runJob } from './jobs.js';
import type { StoreFiles } from './store-files.js';
import { runSync } from './task.js';
import { type JobCallback, WorkerClient } from './worker-client.js';

/** The worker is ended after this many milliseconds without a job. */
const WORKER_LINGER = 10_000;

/** Runs one store's checkpoints and copies, in a worker that is started when it is first needed. */
export class Checkpointer {
  private worker: WorkerClient | undefined;
  private waiters = 0;
  private linger: NodeJS.Timeout | undefined;
  private lastFailure: string | undefined;
  private halted = false;

  /**
   * @param inline Use no worker at all.
   * @param onDone Called after every job, from the event loop or from a call of this object.
   */
  constructor(
    private readonly files: StoreFiles,
    private readonly folder: Folder,
    private readonly inline: boolean,
    private readonly onDone: (failed: boolean) => void,
  ) {}

  get busy(): boolean {
    this.worker?.poll();
    return this.worker?.busy ?? false;
  }

  /** Whether the last checkpoint is known to have replaced few pages for what it added. */
  get wasClustered(): boolean {
    return this.worker?.wasClustered ?? false;
  }

  /** Starts a checkpoint that nobody waits for, and that does not keep the process alive. */
  request(job: CheckpointJob): void {
    if (this.halted) return;
    this.start(job, this.inline, (error) => {
      // The same failure would otherwise be reported for every segment.
      if (error && error.message !== this.lastFailure) warn(error);
      this.lastFailure = error?.message;
    });
  }

  /** @param small The job takes less time than starting a worker would. */
  run(job: Job, small = false): Promise<void> {
    return new Promise((resolve, reject) => {
      const inline = this.inline || (small && this.mayRunHere());
      this.waiters++;
      this.start(job, inline, (error) => {
        if (--this.waiters === 0) this.worker?.keepAlive(false);
        if (error) reject(error);
        else resolve();
      });
      if (this.waiters > 0) this.worker?.keepAlive(true);
    });
  }

  runSync(job: CheckpointJob): void {
    let result: { error: SluiceError | undefined } | undefined;
    this.start(job, this.inline, (error) => (result = { error }));
    if (!result) {
      // An `exit` listener that runs after ours may write enough to need the worker again.
      this.worker?.resume();
      this.worker?.waitSync(() => result !== undefined);
      if (this.halted) this.halt();
    }
    if (result?.error) throw result.error;
  }

  /** This thread is exiting. */
  halt(): void {
    this.halted = true;
    this.worker?.halt();
  }

  /** Waits for the jobs that have started, and ends the worker. */
  async close(): Promise<void> {
    while (this.busy) {
      this.worker?.keepAlive(true);
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    clearTimeout(this.linger);
    const { worker } = this;
    this.worker = undefined;
    await worker?.end();
  }

  /** Only the main thread may commit to the tree itself, and it must not sit out another's job. */
  private mayRunHere(): boolean {
    return isMainThread && !this.busy && !FileLock.isTaken(this.folder, 'checkpoint');
  }

  private start(job: Job, inline: boolean, callback: JobCallback): void {
    let error: SluiceError | undefined;
    try {
      if (!inline) return this.send(job, callback);
      runSync(runJob(this.files, this.folder, job, { offThread: false, sleep: sleepSync }));
    } catch (thrown) {
      error = wrapError('SLUICE_CHECKPOINT_FAILED', 'Cannot start the checkpoint worker', thrown);
    }
    callback(error);
    this.onDone(error !== undefined);
  }

  private send(job: Job, callback: JobCallback): void {
    clearTimeout(this.linger);
    if (!this.worker || this.worker.ended) this.worker = new WorkerClient(this.files);
    const { worker } = this;
    worker.send(job, (error) => {
      if (!worker.busy) this.linger = setTimeout(() => void worker.end(), WORKER_LINGER).unref();
      callback(error);
      this.onDone(error !== undefined);
    });
  }
}
