import { nextTick } from '../base/timers.js';

type Callback = (...outcome: unknown[]) => unknown;

/**
 * Reports the outcome to a Node-style callback too, if there is one. That counts as handling a
 * rejection. The callback runs before whatever the caller attaches to the promise, and what it
 * throws is an uncaught exception, as with Node's own.
 */
export function withCallback<T>(promise: Promise<T>, callback: unknown): Promise<T> {
  if (typeof callback !== 'function') return promise;
  promise.then(
    (result) => call(callback as Callback, null, result),
    (error: unknown) => call(callback as Callback, error),
  );
  return promise;
}

function call(callback: Callback, ...outcome: unknown[]): void {
  try {
    callback(...outcome);
  } catch (error) {
    // Thrown here, it would be an unhandled rejection.
    nextTick(() => {
      throw error;
    });
  }
}
