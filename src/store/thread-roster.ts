/*
 * A thread that is terminated, or whose process exits, runs no more code, so it cannot fold its
 * journals. It therefore tells the main thread which stores it writes, and the main thread folds
 * them when it exits. That needs the library to be loaded there, but no store to be open.
 */
import { subscribe } from 'node:diagnostics_channel';
import {
  BroadcastChannel,
  getEnvironmentData,
  isMainThread,
  type MessagePort,
  receiveMessageOnPort,
  setEnvironmentData,
  threadId,
  type Worker,
} from 'node:worker_threads';
import { pollSync } from '../base/patience.js';
import { ExitGate, exitGate, Section } from '../worker/exit-gate.js';
import type { StoreSettings } from './store-settings.js';

/** The number changes with the form of the messages or of a gate, which two versions may not share. */
const CHANNEL = 'sluicedb threads 1';
/** In milliseconds. A thread that was terminated inside a section never leaves it. */
const ENGINE_PATIENCE = 3000;
const WRITER_PATIENCE = 250;

/** Bun and Deno can neither read a channel while they exit nor send shared memory over one. */
const isSupported = !('bun' in process.versions || 'deno' in process.versions);

/** Threads inherit this gate from the main thread, which closes it on those that it has not heard of. */
const inherited = isMainThread
  ? undefined
  : (getEnvironmentData(CHANNEL) as Int32Array | undefined);

/** Whether the main thread is known to fold this thread's stores. */
export const isGuarded: boolean = isMainThread || inherited !== undefined;

interface Notice {
  threadId: number;
  gate: Int32Array;
  /** By identity. One without settings needs no folding any more. */
  stores: [string, StoreSettings | undefined][];
}

const ROLL_CALL = 'roll call';

interface Thread {
  gate: ExitGate;
  stores: Map<string, StoreSettings>;
}

/** What stopped threads have left. */
export interface Bequest {
  stores: Map<string, StoreSettings>;
  /** Some thread had to be terminated, and may take a while to let go of its lock. */
  forced: boolean;
}

function listen(receive: (message: Notice | typeof ROLL_CALL) => void): BroadcastChannel {
  const channel = new BroadcastChannel(CHANNEL);
  channel.onmessage = (event) => receive((event as { data: Notice }).data);
  return channel.unref();
}

const ownStores = new Map<string, StoreSettings>();
let ownChannel: BroadcastChannel | undefined;

/** Tells the main thread, from any other, of this thread's gate and of changes to its stores. */
export function notifyMainThread(stores: Notice['stores'] = []): void {
  if (isMainThread || !isSupported) return;
  for (const [identity, settings] of stores) {
    if (settings) ownStores.set(identity, settings);
    else ownStores.delete(identity);
  }
  const notice: Notice = { threadId, gate: exitGate.words, stores };
  if (ownChannel) return ownChannel.postMessage(notice);
  const channel = (ownChannel = listen((message) => {
    if (message === ROLL_CALL) notifyMainThread([...ownStores]);
  }));
  new ExitGate(inherited).within(Section.Engine, () => channel.postMessage(notice));
}

/** The main thread's list of the other threads, and of the stores that they write. */
export class ThreadRoster {
  private readonly threads = new Map<number, Thread>();
  /** The threads that this one has started. */
  private readonly workers = new Map<number, Worker>();
  /** The stores of threads that have ended without folding them. */
  private orphans = new Map<string, StoreSettings>();
  private readonly channel = listen((message) => this.note(message));
  /** Two copies of the library on this thread share it. */
  private readonly newcomers = new ExitGate(getEnvironmentData(CHANNEL) as Int32Array | undefined);

  /** Undefined on any other thread. */
  static create(): ThreadRoster | undefined {
    return isMainThread && isSupported ? new ThreadRoster() : undefined;
  }

  private constructor() {
    setEnvironmentData(CHANNEL, this.newcomers.words);
    // Unlike the process's `worker` event, this comes before the main thread can block or exit.
    subscribe('worker_threads', (event) => this.follow((event as { worker: Worker }).worker));
    this.channel.postMessage(ROLL_CALL);
  }

  /** Keeps the threads that are not yet stopped from writing any more, and returns their stores. */
  stopThreads(): Bequest {
    this.newcomers.close();
    pollSync(() => !this.newcomers.isInside(Section.Engine), WRITER_PATIENCE);
    this.drain();
    const stopped = [...this.threads].filter(([, { gate }]) => gate.close());
    const inside = (section: Section): number[] =>
      stopped.filter(([, { gate }]) => gate.isInside(section)).map(([id]) => id);
    pollSync(() => inside(Section.Engine).length === 0, ENGINE_PATIENCE);
    pollSync(() => inside(Section.Writing).length === 0, WRITER_PATIENCE);
    // They are in a transaction. Their end, which is due anyway, undoes it and frees the lock.
    const holders = inside(Section.Writing);
    const isKnown = holders.every((id) => this.workers.has(id));
    for (const [id, worker] of this.workers) {
      // The thread of a thread ends with its parent, which could be any of these.
      if (!isKnown || holders.includes(id)) void worker.terminate();
    }
    this.drain();
    const stores = new Map([...this.orphans, ...stopped.flatMap(([, { stores }]) => [...stores])]);
    this.orphans = new Map();
    return { stores, forced: holders.length > 0 };
  }

  /** Lets the stopped threads go on if the process does, since an exit listener may wait for one. */
  leaveAjar(): void {
    this.newcomers.leaveAjar();
    for (const { gate } of this.threads.values()) if (!gate.isOpen) gate.leaveAjar();
  }

  private follow(worker: Worker): void {
    const { threadId: id } = worker;
    this.workers.set(id, worker);
    worker.once('exit', () => {
      this.drain();
      for (const entry of this.threads.get(id)?.stores ?? []) this.orphans.set(...entry);
      this.threads.delete(id);
      this.workers.delete(id);
    });
  }

  private drain(): void {
    const port = this.channel as unknown as MessagePort;
    for (let entry; (entry = receiveMessageOnPort(port));) this.note(entry.message as Notice);
  }

  private note(message: Notice | typeof ROLL_CALL): void {
    if (message === ROLL_CALL) return;
    const thread: Thread = this.threads.get(message.threadId) ?? {
      gate: new ExitGate(message.gate),
      stores: new Map(),
    };
    for (const [identity, settings] of message.stores) {
      if (settings) thread.stores.set(identity, settings);
      else thread.stores.delete(identity);
    }
    // A thread that has folded its stores and exits is forgotten, whoever started it.
    if (thread.gate.isLeaving && thread.stores.size === 0) this.threads.delete(message.threadId);
    else this.threads.set(message.threadId, thread);
  }
}
