/*
 * The store's own timers. A test's fake timers replace the globals, and a commit that waited for one
 * of those would hang, so the functions are taken once, when the library loads.
 */
import * as timers from 'node:timers';

export const { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } = timers;

export const nextTick: typeof process.nextTick = process.nextTick.bind(process);

/** Milliseconds since 1970, for times that other processes read. */
export const wallClock = { now: (): number => Date.now() };
