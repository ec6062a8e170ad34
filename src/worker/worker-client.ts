import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  Worker,
} from 'node:worker_threads';
import { launchEnvironment } from '../base/launch.js';
import { workerScript } from '../base/own-files.js';
import { monotonicNow } from '../base/timers.js';
import { ownLoans } from '../locks/loan.js';
import { warnOfLongWait } from '../locks/lock-wait.js';
import { exitGate, Section } from './exit-gate.js';
import { fromFailure } from './jobs.js';
import {
  type Assignment,
  DISMISSED,
  EXITED,
  INSIDE,
  LOADING,
  PHASE,
  READY,
  type Message,
  type Reply,
  SIGNAL_COUNT,
  STARTING,
  WANTED_UNTIL,
  type WorkerData,
} from './signals.js';

export interface WorkerEvents {
  ready(): void;
  replied(reply: Reply): void;
  /** It has ended without being told to. */
  died(cause: unknown): void;
}

/** One worker thread, as its owner sees it. It keeps the process alive only while it is told to. */
export class WorkerClient {
  /** When it was made, became ready or was last given a job, whichever came last. */
  since = monotonicNow();
  private readonly worker: Worker;
  private readonly port: MessagePort;
  private readonly signals = new Int32Array(new SharedArrayBuffer(4 * SIGNAL_COUNT));
  private readonly exited: Promise<void>;
  private ended = false;

  /** @param replies The word that it wakes a blocked owner through. */
  constructor(
    replies: Int32Array,
    private readonly events: WorkerEvents,
  ) {
    const { port1, port2 } = new MessageChannel();
    const { signals } = this;
    const workerData: WorkerData = {
      port: port2,
      signals,
      replies,
      loans: ownLoans,
      gate: exitGate.words,
    };
    this.port = port1;
    try {
      this.worker = new Worker(workerScript(), {
        workerData,
        transferList: [port2],
        env: launchEnvironment('thread'),
        // The flags of the main script, such as `-e` or `--input-type`, would break it.
        execArgv: [],
        resourceLimits: { maxYoungGenerationSizeMb: 4 },
      });
    } catch (error) {
      port1.close();
      throw error;
    }
    this.worker.on('error', (cause) => this.die(cause));
    this.exited = new Promise((resolve) => {
      this.worker.once('exit', () => {
        if (Atomics.exchange(signals, INSIDE, 0)) exitGate.leave(Section.Engine);
        this.die('it exited');
        port1.close();
        resolve();
      });
    });
    port1.on('message', (message: Message) => this.receive(message));
    this.keepAlive(false);
  }

  /** Until then it has not touched any store. */
  get isReady(): boolean {
    return Atomics.load(this.signals, PHASE) === READY;
  }

  keepAlive(keep: boolean): void {
    for (const handle of [this.worker, this.port]) {
      if (keep) handle.ref();
      else handle.unref();
    }
  }

  send(assignment: Assignment): void {
    this.since = monotonicNow();
    this.port.postMessage(assignment);
  }

  /** Tells the running checkpoint which segments a later one of its store is waiting for. */
  want(until: number): void {
    Atomics.store(this.signals, WANTED_UNTIL, until);
  }

  /** Takes the replies that have arrived, for a thread that does not return to its event loop. */
  poll(): void {
    const hasExited = Atomics.load(this.signals, EXITED);
    this.drain();
    if (hasExited) this.die('it exited');
  }

  /** Makes sure that it never loads or runs anything. Returns false if it is too late for that. */
  dismiss(): boolean {
    return Atomics.compareExchange(this.signals, PHASE, STARTING, DISMISSED) === STARTING;
  }

  /** For a worker that has no job, or was dismissed. Resolves when its thread is gone. */
  end(): Promise<void> {
    this.ended = true;
    this.dismiss();
    this.keepAlive(true);
    if (Atomics.load(this.signals, PHASE) !== LOADING) void this.worker.terminate();
    return this.exited;
  }

  private drain(): void {
    for (let entry; !this.ended && (entry = receiveMessageOnPort(this.port));) {
      this.receive(entry.message as Message);
    }
  }

  private receive(message: Message): void {
    if (this.ended) {
      void this.worker.terminate();
    } else if (message === 'ready') {
      this.since = monotonicNow();
      this.events.ready();
    } else if (typeof message === 'object' && 'warning' in message) {
      warnOfLongWait(fromFailure(message.warning));
    } else {
      this.events.replied(message);
    }
  }

  private die(cause: unknown): void {
    this.drain();
    if (this.ended) return;
    this.ended = true;
    this.events.died(cause);
  }
}
