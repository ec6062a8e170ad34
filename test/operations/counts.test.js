import { expect, onTestFinished, test } from 'vitest';
import { SEED, seeded } from '../crash/disk/random.js';
import { openFresh, tuning } from '../support/stores.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

const SETTINGS = { noSync: true, ...tuning({ segmentSize: 6000, idleDelay: 1e9 }) };

test.for([{}, { name: 'named', compression: { threshold: 20 } }, { name: 'tags', dupSort: true }])(
  'counts that go on from the last one stay right, with %o',
  async (options) => {
    const db = openFresh({ ...SETTINGS, ...options });
    const second = other.open(db.path, { ...SETTINGS, ...options });
    onTestFinished(() => second.close());
    const random = seeded(SEED);
    const key = () => (random.chance(0.1) ? null : random.below(30));
    const value = () => 'v'.repeat(1 + 20 * random.below(3));
    for (let turn = 0; turn < 300; turn++) {
      const writer = random.pick([db, second]);
      for (let count = random.below(4); count > 0; count--) {
        if (random.chance(0.6)) writer.put(key(), value());
        else writer.remove(key(), options.dupSort && random.chance(0.7) ? value() : undefined);
      }
      if (random.chance(0.02)) writer.clearAsync();
      await writer.committed;
      db.resetReadTxn();
      const range = random.pick([undefined, undefined, { start: 10 }]);
      expect(db.getCount(range)).toBe(db.getRange(range).asArray.length);
      expect(db.getStats().entryCount).toBe(db.getRange({ start: undefined }).asArray.length);
    }
  },
);

test('a count that goes on from the last one sees a bulk commit', async () => {
  const db = openFresh(tuning({ bulkSize: 1000, idleDelay: 1e9 }));
  await db.put('first', 'x'.repeat(20_000));
  await db.put('journalled', 1);
  expect(db.getCount()).toBe(2);
  await db.put('direct', 'x'.repeat(20_000));
  expect([db.getCount(), db.getStats().journalBytes < 1000]).toEqual([3, true]);
});

test('the estimate of pages is the same whether or not it was asked for on the way', async () => {
  const [asked, unasked] = [openFresh(), openFresh()];
  for (let i = 0; i < 40; i++) {
    for (const db of [asked, unasked]) {
      await (i % 5 === 4 ? db.remove(i % 7) : db.put(i % 7, 'x'.repeat(300 * (i % 11))));
    }
    asked.getStats();
  }
  const pagesOf = ({ treeLeafPageCount, overflowPages }) => [treeLeafPageCount, overflowPages];
  expect(pagesOf(asked.getStats())).toEqual(pagesOf(unasked.getStats()));
});
