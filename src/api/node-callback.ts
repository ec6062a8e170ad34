import { nextTick } from '../base/timers.js';

/**
 * Reports the outcome to a Node-style callback too, if there is one. That counts as handling a
 * rejection. What the callback throws is an uncaught exception, as with Node's own.
 */
export function withCallback<T>(promise: Promise<T>, callback: unknown): Promise<T> {
  if (typeof callback !== 'function') return promise;
  promise.then(
    (result) => nextTick(callback, null, result),
    (error: unknown) => nextTick(callback, error),
  );
  return promise;
}
