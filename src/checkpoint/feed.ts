/*
 * What the two threads of a run share: room for one chunk of a draft, a port for the commits and
 * their outcomes, and the state of the run.
 *
 *   open ─► committing ─► open        open ─► ended
 *
 * Either thread may end a run that is open, at any moment and without waiting for the other. Once the
 * owner has made it `committing`, it sends a job, which the worker has to take and answer.
 */
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { sleepSync } from '../base/sleep.js';
import { copyToShared } from './shared-buffers.js';

const STATE = 0;
/** The length of the chunk that waits for the worker, or one of the two values below. */
const CHUNK = 1;
/** Counts the owner's changes, and is the word on which the worker sleeps. */
const NEWS = 2;
/** Set once the run is to end as soon as it is open. */
const UNWANTED = 3;
const WORD_COUNT = 4;

const NOT_READY = 0;
const HUNGRY = -1;

enum State {
  Open,
  Committing,
  Ended,
}

/** One thread's end, in a form that can be sent. The port has to be transferred. */
export interface FeedEnd {
  words: Int32Array;
  bytes: SharedArrayBuffer;
  port: MessagePort;
}

/** The ends for the owner and for the worker. */
export function newFeed(bytes: SharedArrayBuffer): [FeedEnd, FeedEnd] {
  const words = new Int32Array(new SharedArrayBuffer(4 * WORD_COUNT));
  const { port1, port2 } = new MessageChannel();
  return [
    { words, bytes, port: port1 },
    { words, bytes, port: port2 },
  ];
}

/** The owner's use of a feed. Ending it is open to both. */
export class Feed {
  constructor(protected readonly shared: FeedEnd) {}

  get isOpen(): boolean {
    return this.state === State.Open;
  }

  /** Whether the worker waits for a chunk. */
  get isHungry(): boolean {
    return Atomics.load(this.shared.words, CHUNK) === HUNGRY;
  }

  /** Returns false if a commit comes first. */
  end(): boolean {
    Atomics.store(this.shared.words, UNWANTED, 1);
    this.change(State.Open, State.Ended);
    this.wakeWorker();
    return this.state === State.Ended;
  }

  /** Only when the worker is hungry. */
  sendChunk(records: Buffer): void {
    const { words, bytes } = this.shared;
    copyToShared(records, bytes);
    Atomics.store(words, CHUNK, records.length);
    this.wakeWorker();
  }

  /** If it returns true, `sendJob` has to follow at once. */
  beginCommit(): boolean {
    return this.change(State.Open, State.Committing);
  }

  sendJob(job: object, moved: ArrayBuffer[]): void {
    this.shared.port.postMessage(job, moved);
    this.wakeWorker();
  }

  protected get state(): State {
    return Atomics.load(this.shared.words, STATE);
  }

  protected change(from: State, to: State): boolean {
    return (Atomics.compareExchange(this.shared.words, STATE, from, to) as State) === from;
  }

  private wakeWorker(): void {
    Atomics.add(this.shared.words, NEWS, 1);
    Atomics.notify(this.shared.words, NEWS);
  }
}

/** The worker's use of it. */
export class FeedReader extends Feed {
  get hasEnded(): boolean {
    return this.state === State.Ended;
  }

  /**
   * Gives up the chunk before. Returns undefined once the run is no longer open.
   *
   * @param shouldEnd Asked before each chunk, and every `interval` milliseconds without one.
   */
  nextChunk(interval: number, shouldEnd: () => boolean): Buffer | undefined {
    const { words, bytes } = this.shared;
    Atomics.store(words, CHUNK, HUNGRY);
    for (;;) {
      const news = Atomics.load(words, NEWS);
      if (Atomics.load(words, UNWANTED) || shouldEnd()) this.end();
      // The state first: the owner's last chunk comes before its change of the state.
      const { state } = this;
      const length = Atomics.load(words, CHUNK);
      if (state !== State.Ended && length > NOT_READY) return Buffer.from(bytes, 0, length);
      if (state !== State.Open) return undefined;
      Atomics.wait(words, NEWS, news, interval);
    }
  }

  /** Only while the run is `committing`. */
  receiveJob(): unknown {
    for (; ; sleepSync(0.02)) {
      const entry = receiveMessageOnPort(this.shared.port);
      if (entry) return entry.message;
    }
  }

  /** Answers the job, and opens the run for the next. */
  answer(outcome: object, moved: ArrayBuffer[]): void {
    Atomics.store(this.shared.words, CHUNK, NOT_READY);
    this.change(State.Committing, State.Open);
    this.shared.port.postMessage(outcome, moved);
  }
}
