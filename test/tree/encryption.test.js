import { expect, test } from 'vitest';
import { open, verify } from '../../dist/index.js';
import {
  entriesOf,
  fill,
  KEY,
  metaOf,
  randomFrom,
  withLmdb,
  withStore,
} from '../support/data-files.js';
import { runProcess } from '../support/processes.js';
import { storePath, withCode } from '../support/stores.js';

const SEED = Number(process.env.SEED ?? 1);
const SCALE = Number(process.env.SCALE ?? 1);
const encrypted = { encryptionKey: KEY };

// In a process of its own, since a stale page may crash the engine.
test(
  'snapshots that overlap checkpoints never show what a reused page held before',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    const main = async ({ open }, { path, encryptionKey, rounds }) => {
      const assert = globalThis.require('node:assert/strict');
      process.on('warning', assert.ifError);
      const tuning = { [Symbol.for('sluicedb.tuning')]: { segmentSize: 2000, idleDelay: 1 } };
      const root = open(path, { encryptionKey, ...tuning });
      const databases = [root, root.openDB('named', { compression: { threshold: 20 } })];
      const valueOf = (key, round) => `${key} of round ${round} `.repeat(key % 50 ? 3 : 400);
      const check = (round, transaction) => {
        const expected = Array.from({ length: 200 }, (_, key) => valueOf(key, round));
        for (const db of databases) {
          assert.deepEqual([...db.getRange({ transaction }).map(({ value }) => value)], expected);
        }
      };
      const held = [];
      for (let round = 0; round < rounds; round++) {
        await root.transaction(() => {
          for (const db of databases) for (let k = 0; k < 200; k++) db.put(k, valueOf(k, round));
        });
        while (root.getStats().journalBytes > 0) await new Promise((go) => setTimeout(go, 1));
        await root.prefetch([1, 2, 3]);
        held.push([round, root.useReadTransaction()]);
        for (const [age, transaction] of held) check(age, transaction);
        if (held.length > 1) held.shift()[1].done();
      }
      await root.close();
      console.log('done');
    };
    expect(await runProcess(main, { path, ...encrypted, rounds: 20 * SCALE })).toBe('done');
    expect(await verify(path, encrypted)).toEqual({ ok: true, entries: 400, problems: [] });
  },
);

test(
  'commits that are scattered over a large file never meet a stale page',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    const main = async ({ open }, { path, encryptionKey, seed }) => {
      const assert = globalThis.require('node:assert/strict');
      process.on('warning', assert.ifError);
      const random = (limit) => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) % limit;
      const tuning = { [Symbol.for('sluicedb.tuning')]: { idleDelay: 1 } };
      const root = open(path, { encryptionKey, pageSize: 512, encoding: 'string', ...tuning });
      const db = root.openDB('large');
      const model = new Array(80_000).fill(0);
      const put = (key, round) => db.put(key, String((model[key] = round)).padEnd(200));
      const checkpoint = async () => {
        await db.committed;
        while (db.getStats().journalBytes > 0) await new Promise((go) => setTimeout(go, 2));
      };
      for (const key of model.keys()) put(key, 0);
      await checkpoint();
      for (let round = 1; round <= 8; round++) {
        // Only a wide commit leaves chunks behind, and only a narrow one fails to clean up after it.
        for (let i = 0; i < (round % 4 === 1 ? 6000 : 300); i++) put(random(79_999), round);
        await checkpoint();
      }
      assert.deepEqual([...db.getRange().map(({ value }) => Number(value))], model);
      await db.clearAsync();
      await put(1, 1);
      await root.close();
      console.log('done');
    };
    expect(await runProcess(main, { path, ...encrypted, seed: SEED })).toBe('done');
    expect(metaOf(path).lastPage).toBeGreaterThan(2048 * 16);
    expect(await verify(path, encrypted)).toEqual({ ok: true, entries: 1, problems: [] });
  },
);

test('a large encrypted database is cleared and dropped in steps', { tags: 'slow' }, async () => {
  const path = storePath();
  const options = { ...encrypted, pageSize: 512 };
  await withStore(path, options, async (root) => {
    await fill(root.openDB('big'), 6000, (i) => String(i).padEnd(1200 + (i % 7)));
    await fill(root.openDB('sets', { dupSort: true }), 3000);
  });
  expect(metaOf(path).lastPage).toBeGreaterThan(16_000);
  await withStore(path, options, async (root) => {
    await root.openDB('big').drop();
    await root.openDB('sets').clearAsync();
    await root.openDB('sets').put(1, 'left');
  });
  expect(await verify(path, encrypted)).toEqual({ ok: true, entries: 1, problems: [] });
});

test.for([512, 4096, 65536])(
  'lmdb-js and sluicedb share pages of %i bytes',
  { tags: 'slow' },
  async (pageSize) => {
    const path = storePath();
    const random = randomFrom(SEED);
    const values = Array.from({ length: 300 }, (_, i) =>
      `${i}`.repeat(random(i % 30 ? 40 : 40_000)),
    );
    const options = { ...encrypted, pageSize };
    await withLmdb(path, options, (db) => fill(db, 300, (i) => values[i]));
    await withStore(path, options, async (db) => {
      expect(entriesOf(db)).toEqual([...values.entries()]);
      await fill(db, 100, (i) => (values[i] = values[299 - i]));
    });
    expect(await withLmdb(path, options, entriesOf)).toEqual([...values.entries()]);
  },
);

test.for([
  ['lmdb-js', withLmdb],
  ['sluicedb', withStore],
])('a wrong or missing key is refused for a file from %s', async ([, withLibrary]) => {
  const [secret, plain] = [storePath(), storePath()];
  await withLibrary(secret, encrypted, (db) => db.put('a', 1));
  await withLibrary(plain, {}, (db) => db.put('a', 1));
  const refusal = withCode('SLUICE_WRONG_ENCRYPTION_KEY');
  for (const readOnly of [false, true]) {
    expect(() => open(secret, { encryptionKey: 'x'.repeat(32), readOnly })).toThrow(refusal);
    expect(() => open(secret, { readOnly })).toThrow(refusal);
    expect(() => open(plain, { ...encrypted, readOnly })).toThrow(refusal);
  }
  expect(await withStore(secret, encrypted, (db) => db.get('a'))).toBe(1);
});

test('a wrong key is refused for a file from lmdb-js that has been emptied', async () => {
  const path = storePath();
  await withLmdb(path, encrypted, async (db) => {
    await db.put('a', 1);
    await db.remove('a');
  });
  const wrong = { encryptionKey: 'x'.repeat(32) };
  expect(() => open(path, wrong)).toThrow(withCode('SLUICE_WRONG_ENCRYPTION_KEY'));
});
