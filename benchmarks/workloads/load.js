// The ways in which workloads drive a store, and how they are timed.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { randomKey, record } from '../data/records.js';

export const CALLERS = 64;
export const BATCH_SIZE = 1000;

/** Returns a function that says whether the next `seconds` are still running. */
export function during(seconds) {
  const deadline = performance.now() + seconds * 1000;
  return () => performance.now() < deadline;
}

export function secondsSince(start) {
  return (performance.now() - start) / 1000;
}

/** Runs `callers` loops that each await `operation(n)`, for n = 0, 1, 2… Returns how many ran. */
export async function runCallers(callers, isRunning, operation) {
  let started = 0;
  const loop = async () => {
    while (isRunning()) await operation(started++);
  };
  await Promise.all(Array.from({ length: callers }, loop));
  return started;
}

/** Calls a synchronous `read`, letting the event loop turn now and then. Returns reads a second. */
export async function readRate(seconds, readsPerTurn, read) {
  const isRunning = during(seconds);
  const start = performance.now();
  let reads = 0;
  while (isRunning()) {
    for (let count = 0; count < readsPerTurn; count++) read();
    reads += readsPerTurn;
    await nextTurn();
  }
  return reads / secondsSince(start);
}

/** Writes the records with ids in [first, end) as one durable batch. */
export function putRecords(store, first, end, revision = 0) {
  return store.batch((put) => {
    for (let id = first; id < end; id++) put(randomKey(id), record(id, revision));
  });
}

/** Times `work`, which returns its count of operations, through the store's `close()`. */
export async function timeThroughClose(store, work) {
  const start = performance.now();
  const operations = await work();
  const closing = performance.now();
  await store.close();
  return {
    operations,
    rate: operations / secondsSince(start),
    closeSeconds: secondsSince(closing),
  };
}
