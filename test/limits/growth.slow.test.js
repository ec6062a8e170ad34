import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { KiB, MiB } from '../../build/base/limits.js';
import { nextMessage, runProcess, startProcess } from '../support/processes.js';
import { openAt, openFresh, reopen, storePath, tuning } from '../support/stores.js';
import { tally } from '../support/tally.js';

const HEAVY = Boolean(process.env.HEAVY);

const dataSize = (path) => statSync(join(path, 'data.mdb')).size;

function journalSize(path) {
  const folder = join(path, 'data.mdb-sluice');
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(folder).reduce((sum, name) => sum + sizeOf(name), 0);
}

test(
  'the map grows by itself, also in a process that only reads',
  { timeout: 300_000 },
  async () => {
    const path = storePath();
    const count = HEAVY ? 4200 : 24;
    const options = { encoding: 'binary', mapSize: MiB };
    const reader = openAt(path, options);
    await reader.put('first', 'value');
    await runProcess(
      async ({ open }, { path, options, count }) => {
        const db = open(path, options);
        for (let key = 0; key < count; key++) {
          const stored = db.put(key, Buffer.alloc(2 ** 20, `value ${key} `));
          if (key % 8 === 0) await stored;
        }
        await db.close();
      },
      { path, options, count },
    );
    expect(dataSize(path)).toBeGreaterThan(count * MiB);
    expect(reader.getCount()).toBe(count + 1);
    for (const key of [0, count >> 1, count - 1]) {
      expect(reader.get(key).equals(Buffer.alloc(MiB, `value ${key} `))).toBe(true);
    }
    await reader.put('last', Buffer.alloc(2 * MiB));
    expect((await reopen(reader, options)).get('last').length).toBe(2 * MiB);
    tally('MiB in the largest data file', Math.floor(dataSize(path) / MiB));
  },
);

/** Overwrites the same 400 KB, with several checkpoints each time. */
async function overwrite(db, times) {
  for (let time = 0; time < times; time++) {
    for (let key = 0; key < 400; key++) {
      const stored = db.put(key, String(time).padEnd(1000));
      if (key % 50 === 49) await stored;
    }
  }
}

const SMALL_SEGMENTS = { noSync: true, ...tuning({ segmentSize: 64 * KiB }) };

test('steady overwriting reaches a steady size', async () => {
  const db = openFresh(SMALL_SEGMENTS);
  await overwrite(db, 40);
  // Without reuse it would be 16 MB.
  expect(dataSize(db.path)).toBeLessThan(4 * MiB);
});

test('a reader that died in a snapshot does not keep pages from being reused', async () => {
  const db = openFresh(SMALL_SEGMENTS);
  await overwrite(db, 2);
  const reader = startProcess(({ open }, path) => {
    globalThis.snapshot = open(path, { readOnly: true }).useReadTransaction();
    process.on('message', () => {}).send('reading');
  }, db.path);
  await nextMessage(reader);
  expect(db.readerList()).toContain(` ${reader.pid} `);
  reader.kill('SIGKILL');
  await reader.finished;
  await overwrite(db, 40);
  expect(db.readerList()).not.toContain(` ${reader.pid} `);
  expect(dataSize(db.path)).toBeLessThan(4 * MiB);
});

test('a loop of *Sync calls that never yields keeps the journal and the file bounded', () => {
  const db = openFresh(SMALL_SEGMENTS);
  let largest = 0;
  for (let i = 0; i < 12_000; i++) {
    db.putSync(i % 400, String(i).padEnd(1000));
    if (i % 100 === 0) largest = Math.max(largest, journalSize(db.path));
  }
  expect(db.get(399).trim()).toBe('11999');
  expect(largest).toBeLessThan(MiB);
  expect(dataSize(db.path)).toBeLessThan(4 * MiB);
});

test.runIf(process.platform === 'linux')(
  'opening and closing 1,000 times leaks no descriptor, thread, mapping or memory',
  { timeout: 180_000 },
  async () => {
    const output = await runProcess(
      async ({ open }, { path, writeEvery }) => {
        const { readdirSync, readFileSync } = require('node:fs');
        const measure = async (rounds) => {
          for (let round = 0; round < rounds; round++) {
            const db = open(path, { cache: true });
            db.openDB('named').getRange().asArray;
            // The large value needs the worker.
            if (round % writeEvery === 0) db.put('key', 'x'.repeat(round % 100 ? 10 : 300_000));
            await db.close();
          }
          for (let i = 0; i < 3; i++)
            await new Promise((resolve) => setTimeout(resolve, 5)).then(() => globalThis.gc());
          const { heapUsed, arrayBuffers, rss } = process.memoryUsage();
          const counts = {
            descriptors: readdirSync('/proc/self/fd').length,
            threads: readdirSync('/proc/self/task').length,
            mappings: readFileSync('/proc/self/maps', 'utf8').split(path).length - 1,
            listeners: process.listenerCount('exit'),
          };
          return { counts, held: heapUsed + arrayBuffers, rss };
        };
        console.log(JSON.stringify([await measure(200), await measure(1000)]));
      },
      { path: storePath(), writeEvery: HEAVY ? 4 : 50 },
      // Left alone, V8's young generation grows for thousands of rounds, which looks like a leak.
      ['--expose-gc', '--max-semi-space-size=1'],
    );
    const [before, after] = JSON.parse(output);
    expect(after.counts).toEqual(before.counts);
    expect(after.held - before.held).toBeLessThan(2 * MiB);
    expect(after.rss - before.rss).toBeLessThan(48 * MiB);
    tally('opens and closes without a leak', 1000);
  },
);
