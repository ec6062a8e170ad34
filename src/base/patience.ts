import { SluiceError } from './errors.js';
import { sleepSync } from './sleep.js';
import { monotonicNow } from './timers.js';

/** Blocks until `isDone`, or for `limit` milliseconds. Returns whether it is done. */
export function pollSync(isDone: () => boolean, limit: number): boolean {
  for (const end = monotonicNow() + limit; !isDone(); sleepSync(1)) {
    if (monotonicNow() >= end) return false;
  }
  return true;
}

/** A `sleep` for a lock's waiter, which throws once it has slept for `limit` milliseconds in all. */
export function limitedSleep(limit: number): (milliseconds: number) => void {
  let slept = 0;
  return (milliseconds) => {
    if (slept >= limit) throw lockKept(limit);
    const began = monotonicNow();
    sleepSync(milliseconds);
    slept += monotonicNow() - began;
  };
}

export function lockKept(limit: number): SluiceError {
  return new SluiceError('SLUICE_IN_USE', `Another opener kept a lock for over ${limit} ms`);
}
