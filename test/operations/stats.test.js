import { expect, test } from 'vitest';
import { runProcess } from '../support/processes.js';
import { openFresh, reopen, tuning } from '../support/stores.js';

const NO_CHECKPOINTS = tuning({ idleDelay: 600_000 });

test('the figures follow writes from the queue through the journal into the tree', async () => {
  const db = openFresh({ ...NO_CHECKPOINTS, sharedStructuresKey: Symbol.for('structures') });
  db.openDB('named');
  const empty = db.getStats();
  expect(empty).toMatchObject({ entryCount: 0, queueDepth: 0, databases: ['named'] });
  for (let i = 0; i < 100; i++) db.put(i, { text: 'x'.repeat(2000) });
  const inside = db.transaction(() => (db.remove(0), db.getStats().entryCount));
  expect(db.getStats()).toMatchObject({ entryCount: 0, queueDepth: 101 });
  expect(await inside).toBe(99);
  const journalled = db.getStats();
  expect(journalled).toMatchObject({
    entryCount: 99,
    queueDepth: 0,
    lastTxnId: empty.lastTxnId + 1,
  });
  expect(journalled.journalBytes).toBeGreaterThan(200_000);
  expect(journalled.bytesOnDisk).toBeGreaterThan(empty.bytesOnDisk + 100_000);
  const atRest = (await reopen(db, { readOnly: true })).getStats();
  expect(atRest).toMatchObject({ entryCount: 99, journalBytes: 0, queueDepth: 0 });
  expect(atRest.bytesOnDisk).toBeGreaterThan(198_000);
});

test('a put with a ttl counts as one queued write', () => {
  const db = openFresh({ expiry: true });
  db.put('k', 1, { ttl: 1000 });
  expect(db.getStats().queueDepth).toBe(1);
});

test('each value of a dupSort database counts, whichever process wrote it', async () => {
  const db = openFresh({ dupSort: true });
  await db.put('k', 1);
  await runProcess(({ open }, path) => open(path).put('k', 2), db.path);
  expect(db.getStats().entryCount).toBe(2);
});

test('hits and misses of the cache are counted', async () => {
  const first = openFresh();
  await first.put('k', { n: 1 });
  expect(first.getStats().cache).toEqual({ hits: 0, misses: 0, size: 0 });
  const db = await reopen(first, { cache: true });
  for (const key of ['k', 'k', 'k', 'absent']) db.get(key);
  expect(db.getStats().cache).toEqual({ hits: 2, misses: 2, size: 1 });
});
