/*
 * The main thread's exit ends every other thread wherever it is, and runs none of their listeners.
 * A gate is the memory through which it first stops one such thread, and that thread's checkpoint
 * workers, at a point where that does no harm.
 */

/** How long an exiting thread waits for a lock that is not its own, in milliseconds. */
export const EXIT_PATIENCE = 1000;
/** The same for opening a store, and for a thread that was stopped while it held the writer lock. */
export const LONG_EXIT_PATIENCE = 5000;

const STATE = 0;
const LEAVING = 1;

/** What a thread does only while its gate is open. Each is a word that counts who is doing it. */
export enum Section {
  /** Native code, in which an end aborts the process: loading or opening the engine, and jobs. */
  Engine = 2,
  /** Holding a writer lock. */
  Writing = 3,
}
const WORD_COUNT = 4;

const OPEN = 0;
const CLOSED = 1;
const AJAR = 2;
/** A process that still runs after this long has an exit listener that may be waiting for the thread. */
const AJAR_TIMEOUT = 2000;

export class ExitGate {
  constructor(readonly words: Int32Array = new Int32Array(new SharedArrayBuffer(4 * WORD_COUNT))) {}

  get isOpen(): boolean {
    return Atomics.load(this.words, STATE) === OPEN;
  }

  /** Whether the gate's own thread has begun to exit. */
  get isLeaving(): boolean {
    return Atomics.load(this.words, LEAVING) === 1;
  }

  startLeaving(): void {
    Atomics.store(this.words, LEAVING, 1);
  }

  /** Blocks while the gate is closed, which is usually until the process ends. */
  enter(section: Section): void {
    const { words } = this;
    for (;;) {
      // Counted first, so that whoever closes the gate either stops this thread or sees it inside.
      Atomics.add(words, section, 1);
      const state = Atomics.load(words, STATE);
      if (state === OPEN) return;
      this.leave(section);
      const limit = state === AJAR ? AJAR_TIMEOUT : Infinity;
      if (Atomics.wait(words, STATE, state, limit) === 'timed-out') {
        Atomics.compareExchange(words, STATE, AJAR, OPEN);
      }
    }
  }

  leave(section: Section): void {
    Atomics.sub(this.words, section, 1);
  }

  within<T>(section: Section, work: () => T): T {
    this.enter(section);
    try {
      return work();
    } finally {
      this.leave(section);
    }
  }

  isInside(section: Section): boolean {
    return Atomics.load(this.words, section) > 0;
  }

  /** Returns whether it was open. */
  close(): boolean {
    return Atomics.exchange(this.words, STATE, CLOSED) === OPEN;
  }

  /** Lets a closed gate open by itself, if the process goes on for long. */
  leaveAjar(): void {
    Atomics.store(this.words, STATE, AJAR);
    Atomics.notify(this.words, STATE);
  }
}

/** This thread's. That of the main thread is never closed. */
export const exitGate: ExitGate = new ExitGate();
