/* Runs programs that use threads, and looks at what they leave as lmdb-js would. */
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { lmdb, sluicedb, withStore } from '../support/lmdb.js';
import { ENTRY, startNode } from '../support/processes.js';

/** Sent as text. It defines `load()`, which gives the library, and `thread(main, argument)`. */
function prelude(entry) {
  const { Worker, parentPort } = process.getBuiltinModule('node:worker_threads');
  globalThis.load = () => require(entry);
  globalThis.ready = () => parentPort.postMessage('ready');
  globalThis.forever = () => new Promise(() => setInterval(() => {}, 1000));
  globalThis.pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
  /** Resolves to the worker once it has called `ready()`. */
  globalThis.thread = (main, argument) => {
    const source = `(${prelude})(${JSON.stringify(entry)});
      (${main})(require('node:worker_threads').workerData);`;
    const worker = new Worker(source, { eval: true, execArgv: [], workerData: argument });
    return new Promise((resolve) => worker.once('message', () => resolve(worker)));
  };
}

/** The source of a program that runs `main(argument)`, and has not loaded the library yet. */
export const sourceOf = (main, argument) =>
  `(${prelude})(${JSON.stringify(fileURLToPath(ENTRY))}); (${main})(${JSON.stringify(argument)});`;

export const startProgram = (main, argument, options) =>
  startNode(['-e', sourceOf(main, argument)], options);

/** The keys that lmdb-js finds. It then writes, after which sluicedb must still find them all. */
export async function keysAfterLeaving(path, options = {}) {
  const keys = await withStore(lmdb, path, options, async (db) => {
    const found = db.getKeys().asArray;
    await db.put('from lmdb-js', 1);
    return found;
  });
  const again = await withStore(sluicedb, path, options, (db) => db.getKeys().asArray);
  expect(again.filter((key) => key !== 'from lmdb-js')).toEqual(keys);
  return keys;
}

export const upTo = (count) => Array.from({ length: count }, (_, i) => i);
