/*
 * Inside a transaction a write acts at once, but its method still returns a promise. A callback
 * that returns such a promise, as `() => db.put(key, value)` does, has nothing left to wait for.
 */
import { inspect, types } from 'node:util';
import { ABORT } from '../base/constants.js';

const settled = new WeakSet<object>();
const GLANCE = { depth: 0, colors: false, customInspect: false, maxStringLength: 0 };

/** A promise for the result of work in a transaction, which may itself be a promise. */
export function promiseOf<T>(result: T): Promise<Awaited<T>> {
  const promise = Promise.resolve(result);
  // An ABORT has to be looked at by whoever is handed the promise.
  if (result !== ABORT && !isThenable(result)) settled.add(promise);
  return promise;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Whether the callback is sure to return a promise. It holds for bound functions and other realms. */
export function isAsyncFunction(callback: () => unknown): boolean {
  return (callback as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncFunction';
}

/**
 * How a callback's promise stands, for a caller that cannot wait for its handlers. `inspect` is the
 * only way to ask. What it does not show counts as pending, and the handlers then tell.
 */
export function stateOf(promise: unknown): 'pending' | 'fulfilled' | 'rejected' | typeof ABORT {
  if (!types.isPromise(promise)) return 'pending';
  const shown = inspect(promise, GLANCE);
  const first = /^Promise \{\s*([^\s,]+)/.exec(shown)?.[1];
  if (first === undefined || first === '<pending>') return 'pending';
  if (first === '<rejected>') return 'rejected';
  return first === String(ABORT) ? ABORT : 'fulfilled';
}

/** Whether a callback that returned this is not finished yet. */
export function isPending(result: unknown): result is PromiseLike<unknown> {
  return isThenable(result) && !settled.has(result);
}
