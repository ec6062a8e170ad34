/*
 * While the engine's own thread makes a bulk commit, the thread that began it keeps the locks and goes
 * back to user code. That code may block, for example in `execSync` of a program that needs those very
 * locks. So the locks are lent to the commit: their descriptors are put in shared memory, beside the
 * word in which the engine reports that it has finished. From then on any thread can free them.
 *
 * Usually the owner is first, and takes them back. Otherwise its worker frees them within milliseconds.
 */
import { hasFinished, RESULT_WORDS } from '../base/engine-result.js';
import { sleepSync } from '../base/sleep.js';
import { kernelLocks } from './kernel-locks.js';

/** The engine commits on Node's pool, which has four threads, so more loans at once would only wait. */
const SLOTS = 8;

/** The words of a slot. The result comes first, since the engine needs it aligned to 8 bytes. */
const STATE = RESULT_WORDS;
const DESCRIPTORS = STATE + 1;
const MAX_LOCKS = 4;
const SLOT_WORDS = 2 * Math.ceil((DESCRIPTORS + MAX_LOCKS) / 2);

/** States. A positive one is the number of a running loan, so that nobody ends a later one by mistake. */
const NOT_LENT = 0;
const BEING_FREED = -1;
const FREED = -2;
const NO_DESCRIPTOR = -1;

/** In milliseconds. */
const POLL_INTERVAL = 0.1;

export interface LendableLock {
  readonly descriptor: number | undefined;
  /** Notes that the kernel's lock has been freed through the descriptor. */
  disown(): void;
}

/** The slots of this thread's loans, which it shares with its workers. */
export const ownLoans: Int32Array = new Int32Array(new SharedArrayBuffer(4 * SLOTS * SLOT_WORDS));
const freeSlots: Int32Array[] = slotsOf(ownLoans);
let lastNumber = 0;

function slotsOf(loans: Int32Array): Int32Array[] {
  return Array.from({ length: SLOTS }, (_, i) =>
    loans.subarray(i * SLOT_WORDS, (i + 1) * SLOT_WORDS),
  );
}

/** Frees the locks of every commit that the engine has finished. Any thread may call it at any time. */
export function freeFinishedLoans(loans: Int32Array): void {
  for (let at = 0; at < loans.length; at += SLOT_WORDS) {
    const number = Atomics.load(loans, at + STATE);
    if (number <= NOT_LENT) continue;
    const slot = loans.subarray(at, at + SLOT_WORDS);
    if (!hasFinished(slot)) continue;
    if (Atomics.compareExchange(slot, STATE, number, BEING_FREED) !== number) continue;
    try {
      for (const fd of slot.subarray(DESCRIPTORS))
        if (fd !== NO_DESCRIPTOR) kernelLocks?.unlock(fd);
    } finally {
      Atomics.store(slot, STATE, FREED);
    }
  }
}

export class Loan {
  /** Where the engine is to report the end of the commit. */
  readonly result: Int32Array;
  private readonly number = (lastNumber = (lastNumber % 2 ** 30) + 1);
  private locks: readonly LendableLock[] = [];

  static get isAnyOpen(): boolean {
    return freeSlots.length < SLOTS;
  }

  /** Returns undefined if this thread has too many. Call `close` when the engine has let go of it. */
  static open(): Loan | undefined {
    const slot = freeSlots.pop();
    return slot && new Loan(slot);
  }

  private constructor(private readonly slot: Int32Array) {
    this.result = slot.subarray(0, RESULT_WORDS).fill(0);
  }

  get hasFinished(): boolean {
    return hasFinished(this.result);
  }

  /** The locks must be held, and must not be touched again before `takeBack`. */
  lend(locks: readonly LendableLock[]): void {
    this.locks = locks;
    this.slot.fill(NO_DESCRIPTOR, DESCRIPTORS);
    this.slot.set(
      locks.map(({ descriptor }) => descriptor ?? NO_DESCRIPTOR),
      DESCRIPTORS,
    );
    Atomics.store(this.slot, STATE, this.number);
  }

  /** Call it once the engine has finished, or will never begin. The locks are then still held, or else disowned. */
  takeBack(): void {
    const { slot, number } = this;
    if (Atomics.compareExchange(slot, STATE, number, NOT_LENT) === number) return;
    while (Atomics.load(slot, STATE) === BEING_FREED) sleepSync(POLL_INTERVAL);
    for (const lock of this.locks) lock.disown();
  }

  close(): void {
    freeSlots.push(this.slot);
  }
}
