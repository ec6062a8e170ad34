import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  Worker,
} from 'node:worker_threads';
import { type SluiceError, wrapError } from '../base/errors.js';
import { type Failure, fromFailure, type Job } from './jobs.js';
import {
  BUSY,
  CLUSTERED,
  EXITED,
  PHASE,
  REPLIES,
  SIGNAL_COUNT,
  STARTING,
  STOP,
  WANTED_UNTIL,
  type WorkerData,
} from './signals.js';
import type { StoreFiles } from './store-files.js';

/** A blocked thread cannot be told that its worker failed to start, so it gives up after this. */
const START_TIMEOUT = 60_000;
const HALT_TIMEOUT = 10_000;
const POLL_INTERVAL = 1000;

export type JobCallback = (error: SluiceError | undefined) => void;

/** One worker thread. It keeps the process alive only while it is told to. */
export class WorkerClient {
  ended = false;
  private readonly worker: Worker;
  private readonly port: MessagePort;
  private readonly signals = new Int32Array(new SharedArrayBuffer(4 * SIGNAL_COUNT));
  /** One for each job that has no reply yet, oldest first. */
  private readonly callbacks: JobCallback[] = [];

  constructor(files: StoreFiles) {
    const { port1, port2 } = new MessageChannel();
    const workerData: WorkerData = { files, port: port2, signals: this.signals };
    this.port = port1;
    this.worker = new Worker(new URL('./worker.js', import.meta.url), {
      workerData,
      transferList: [port2],
      // The flags of the main script, such as `-e` or `--input-type`, would break it.
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    this.worker.on('error', (cause) => this.fail(cause));
    this.worker.on('exit', () => this.fail('it exited'));
    port1.on('message', (failure: Failure | null) => this.reply(failure));
    this.keepAlive(false);
  }

  get busy(): boolean {
    return this.callbacks.length > 0;
  }

  get wasClustered(): boolean {
    return Atomics.load(this.signals, CLUSTERED) === 1;
  }

  keepAlive(keep: boolean): void {
    for (const handle of [this.worker, this.port]) {
      if (keep) handle.ref();
      else handle.unref();
    }
  }

  send(job: Job, callback: JobCallback): void {
    this.callbacks.push(callback);
    if (job.kind === 'checkpoint' && job.needed === job.until) {
      Atomics.store(this.signals, WANTED_UNTIL, job.until);
    }
    this.port.postMessage(job);
  }

  /** Takes the replies that have arrived, for a thread that does not return to its event loop. */
  poll(): void {
    for (let entry; this.busy && (entry = receiveMessageOnPort(this.port));) {
      this.reply(entry.message as Failure | null);
    }
  }

  /** Blocks until `done` returns true, which the callback of some job has to bring about. */
  waitSync(done: () => boolean): void {
    const { signals } = this;
    for (const began = Date.now(); ;) {
      const replies = Atomics.load(signals, REPLIES);
      const phase = Atomics.load(signals, PHASE);
      this.poll();
      if (phase === EXITED) this.fail('it exited');
      if (phase === STARTING && Date.now() - began > START_TIMEOUT) this.fail('it did not start');
      if (done()) return;
      Atomics.wait(signals, REPLIES, replies, POLL_INTERVAL);
    }
  }

  /** Blocks until the worker is at a point where the exit of this thread can safely end it. */
  halt(): void {
    Atomics.store(this.signals, STOP, 1);
    Atomics.wait(this.signals, PHASE, BUSY, HALT_TIMEOUT);
  }

  /** Undoes `halt`. */
  resume(): void {
    Atomics.store(this.signals, STOP, 0);
    Atomics.notify(this.signals, STOP);
  }

  /** For a worker that has no job. It exits once its port is closed. */
  async end(): Promise<void> {
    if (this.ended) return;
    this.ended = true;
    this.worker.ref();
    this.port.close();
    await new Promise((resolve) => this.worker.once('exit', resolve));
  }

  private reply(failure: Failure | null): void {
    this.callbacks.shift()?.(failure ? fromFailure(failure) : undefined);
  }

  private fail(cause: unknown): void {
    this.poll();
    this.ended = true;
    this.port.close();
    const error = wrapError('SLUICE_CHECKPOINT_FAILED', 'The checkpoint worker failed', cause);
    for (const callback of this.callbacks.splice(0)) callback(error);
  }
}
