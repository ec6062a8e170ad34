import { expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { open } from '../../dist/index.js';
import { openFresh, reopen, storePath, tuning, withCode } from '../support/stores.js';

const MiB = 2 ** 20;
const VALUE = Buffer.alloc(MiB / 8, 1);

/** The most that the journal held while `count` values were put. */
function fill(db, count) {
  let most = 0;
  for (let key = 0; key < count; key++) {
    db.putSync(key, VALUE);
    most = Math.max(most, db.getStats().journalBytes);
  }
  return most;
}

test('a small journalSize bounds the journal', async () => {
  const db = openFresh({ journalSize: MiB });
  expect(fill(db, 40)).toBeLessThan(1.5 * MiB);
  expect((await reopen(db)).getCount()).toBe(40);
});

test('the index that reads make of small records counts towards it', () => {
  const db = openFresh({ journalSize: MiB, noSync: true });
  let most = 0;
  for (let key = 0; key < 60_000;) {
    db.transactionSync(() => {
      for (const end = key + 500; key < end; key++) db.put(key, 0);
    });
    expect(db.get(0)).toBe(0);
    most = Math.max(most, db.getStats().journalBytes);
  }
  expect(most).toBeLessThan(0.5 * MiB);
});

test('that index also starts the checkpoint of a large tree, before commits have to wait', async () => {
  const first = openFresh();
  for (let key = 0; key < 40_000; key++) first.put(key, 'x'.repeat(100));
  // On this disk a checkpoint is done as soon as it is asked for.
  const db = await reopen(first, { journalSize: MiB, ...tuning({ disk: realDisk }) });
  let most = 0;
  for (let i = 0; i < 30_000;) {
    for (const end = i + 500; i < end; i++) db.put((i * 7919) % 40_000, 0);
    await db.committed;
    expect(db.get(0)).toBe(0);
    most = Math.max(most, db.getStats().journalBytes);
  }
  expect(most).toBeLessThan(0.3 * MiB);
});

test('a large one lets more wait than the default does', { tags: 'slow' }, async () => {
  const db = openFresh({ journalSize: 1024 * MiB, noSync: true });
  expect(fill(db, 1000)).toBeGreaterThan(120 * MiB);
  expect((await reopen(db)).get(999).equals(VALUE)).toBe(true);
});

test.for([0, MiB - 1, 1024 * MiB + 1, '80'])('a journalSize of %j is refused', (journalSize) => {
  expect(() => open(storePath(), { journalSize })).toThrow(withCode('SLUICE_INVALID_OPTION'));
});

test('less of it fills with large values that are journalled', { tags: 'slow' }, async () => {
  const db = openFresh({ journalSize: 20 * MiB, encryptionKey: 'k'.repeat(32) });
  const sizes = [];
  for (let i = 0; i < 30; i++) {
    await db.put(i, Buffer.alloc(2 * MiB));
    sizes.push(db.getStats().journalBytes);
  }
  // By then a checkpoint has shown that they replace no pages.
  expect(Math.max(...sizes.slice(22))).toBeLessThan(15 * MiB);
});
