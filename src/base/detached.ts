import { AsyncResource } from 'node:async_hooks';

const atLoad = new AsyncResource('SluiceBackground');

/**
 * Runs `start` outside the async context of its caller. The store's own timers are started this
 * way, because they would otherwise count as part of whichever transaction callback first needed
 * them, and would keep the record of that callback alive.
 */
export function detached<T>(start: () => T): T {
  return atLoad.runInAsyncScope(start);
}
