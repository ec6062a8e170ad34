/*
 * The store's own timers and clocks. A commit that waited for a test's fake timer would hang, so the
 * real ones are taken once, when the library loads, even if fakes are in place by then.
 */
import * as timers from 'node:timers';
import { runInNewContext, runInThisContext } from 'node:vm';

/** Jest loads the library in a sandbox, whose `process` and `Date` it may fake. These are Node's own. */
const host = runInThisContext('({ process, Date })') as Pick<typeof globalThis, 'process' | 'Date'>;

/** The fakes of sinon, Jest and Vitest each lead to a clock, which keeps what they replaced. */
function unfaked<Owner, Name extends keyof Owner & string>(owner: Owner, name: Name): Owner[Name] {
  type Faked = Owner[Name] & { clock?: Record<string, Faked | undefined> };
  let found = owner[name] as Faked;
  for (let older; (older = found.clock?.[`_${name}`]);) found = older;
  return found;
}

export const setImmediate = unfaked(timers, 'setImmediate');
export const setTimeout = unfaked(timers, 'setTimeout');
export const clearTimeout = unfaked(timers, 'clearTimeout');
export const setInterval = unfaked(timers, 'setInterval');
export const clearInterval = unfaked(timers, 'clearInterval');

export const nextTick: typeof process.nextTick = unfaked(host.process, 'nextTick').bind(
  host.process,
);

const uptime = host.process.uptime.bind(host.process);

/** Milliseconds that only go forward, for durations. Fake timers replace `performance.now`. */
export function monotonicNow(): number {
  return uptime() * 1000;
}

/** Tests replace `Date.now` in many ways. A new context has the real one, but takes a millisecond. */
function realDateNow(): () => number {
  const { now } = host.Date;
  const isNative = Function.prototype.toString.call(now).startsWith('function now() { [native');
  return isNative ? now : (runInNewContext('Date.now') as () => number);
}

/** Milliseconds since 1970, for times that other processes read. */
export const wallClock = { now: realDateNow() };

let loopTiming: { idleTime?: number } | undefined;

/** The milliseconds for which this thread's event loop has waited, or 0 in a runtime that does not say. */
export function idleTime(): number {
  loopTiming ??= process.getBuiltinModule('node:perf_hooks').performance.nodeTiming ?? {};
  return loopTiming.idleTime ?? 0;
}
