import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { KEY } from '../support/data-files.js';
import { runProcess } from '../support/processes.js';
import { storePath } from '../support/stores.js';

const MiB = 2 ** 20;

/** Leaves a range and a read transaction open after each of many rewrites, and then reads them all. */
async function holdSnapshots({ open }, [path, options]) {
  const [ROUNDS, KEYS] = [40, 600];
  const db = open(path, { ...options, noSync: true, encoding: 'string' });
  const held = [];
  for (let round = 0; round < ROUNDS; round++) {
    for (let key = 0; key < KEYS; key++) db.put(key, String(round).padEnd(10_000));
    await db.committed;
    const entries = db.getRange()[Symbol.iterator]();
    entries.next();
    held.push({ entries, transaction: db.useReadTransaction() });
  }
  const settledMemory = async () => {
    await new Promise((done) => setTimeout(done, 4500));
    for (let i = 0; i < 3; i++) await new Promise((done) => setTimeout(done, 20, globalThis.gc()));
    return process.memoryUsage().arrayBuffers;
  };
  const whileHeld = await settledMemory();
  const wrong = held.flatMap(({ entries, transaction }, round) => {
    const values = [db.get(7, { transaction })];
    for (let step; !(step = entries.next()).done;) values.push(step.value.value);
    const right = values.length === KEYS && values.every((value) => Number(value) === round);
    transaction.done();
    return right ? [] : [round];
  });
  console.log(JSON.stringify({ whileHeld, wrong, after: await settledMemory() }));
}

test.for([{}, { encryptionKey: KEY }])(
  'snapshots of 240 MB of rewrites stay right in bounded memory, with %j',
  { timeout: 180_000 },
  async (options) => {
    const path = storePath();
    const printed = await runProcess(holdSnapshots, [path, options], ['--expose-gc']);
    const { whileHeld, wrong, after } = JSON.parse(printed);
    expect(wrong).toEqual([]);
    expect(whileHeld).toBeLessThan(150 * MiB);
    expect(after).toBeLessThan(70 * MiB);
    expect(readdirSync(`${path}/data.mdb-sluice`).join()).not.toMatch(/spill/);
  },
);
