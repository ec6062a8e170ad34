import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { realDisk } from '../../build/journal/disk.js';
import { runProcess } from '../support/processes.js';
import { nextTurn, openFresh, reopen, tuning } from '../support/stores.js';
import { contents, suspend } from '../support/writes.js';

const OPTIONS = { noSync: true, ...tuning({ segmentSize: 2000, disk: realDisk }) };
const numbers = (count, step = 1) => Array.from({ length: count }, (_, i) => i * step);

/** The keys 0, 10, 20 and so on, with every other one in the tree and the rest in the journal. */
async function openSplit(count, options) {
  const first = openFresh(options);
  const fill = (db, half) =>
    db.batch(() => numbers(count, 10).forEach((key, i) => i % 2 === half && db.put(key, key)));
  await fill(first, 0);
  const db = await reopen(first, { ...OPTIONS, ...options });
  await fill(db, 1);
  return db;
}

function visit(range, action) {
  const seen = [];
  for (const item of range) {
    seen.push(item);
    action(item);
  }
  return seen;
}

describe.for([false, true])('with reverse: %s', (reverse) => {
  const inOrder = (keys) => (reverse ? keys.toReversed() : keys);
  const ahead = reverse ? -1 : 1;

  test(
    'a range keeps its snapshot through writes, clears and checkpoints',
    { tags: 'slow' },
    async () => {
      const db = await openSplit(600);
      const seen = visit(db.getRange({ reverse }), ({ key }) => {
        db.putSync(key + 5 * ahead, 'added');
        db.putSync(key + 10 * ahead, 'changed');
        db.removeSync(key + 20 * ahead);
        db.first({ start: key });
        if (key === 3000) db.clearSync();
      });
      expect(seen).toEqual(inOrder(numbers(600, 10)).map((key) => ({ key, value: key })));
    },
  );

  describe.for([
    ['in a transaction', (db, work) => db.transactionSync(() => work({ reverse }))],
    ['with snapshot: false', (db, work) => work({ reverse, snapshot: false })],
  ])('%s', ([, run]) => {
    test('removing each entry visits all of them', async () => {
      const db = await openSplit(300);
      const seen = run(db, (range) => visit(db.getKeys(range), (key) => db.removeSync(key)));
      expect([seen, db.getCount()]).toEqual([inOrder(numbers(300, 10)), 0]);
    });

    test('writes ahead are seen, and writes behind or in place are not', async () => {
      const db = await openSplit(4);
      const seen = run(db, (range) =>
        visit(db.getKeys(range), (key) => {
          if (key % 10 !== 0) return;
          for (const offset of [-1, 0, 1]) db.putSync(key + offset, 'written');
          db.removeSync(key + 10 * ahead);
        }),
      );
      expect(seen).toEqual(reverse ? [30, 29, 10, 9] : [0, 1, 20, 21]);
    });

    test('writes that are rolled back are not seen, and a clear ends the range', async () => {
      const db = await openSplit(5);
      const seen = run(db, (range) =>
        visit(db.getKeys(range), (key) => {
          db.transactionSync(() => (db.put(key + ahead, 1), db.getCount(), ABORT));
          if (key === 20) db.clearSync();
        }),
      );
      expect(seen).toEqual(reverse ? [40, 30, 20] : [0, 10, 20]);
    });

    test('the values of a dupSort key may be removed one by one', async () => {
      const db = await openSplit(3, { dupSort: true, encoding: 'ordered-binary' });
      await db.batch(() => [0, 10, 20].forEach((key) => db.put(key, key + 1)));
      const seen = run(db, (range) =>
        visit(db.getRange(range), ({ key, value }) => db.removeSync(key, value)),
      );
      expect(seen.map(({ value }) => value)).toEqual(inOrder([0, 1, 10, 11, 20, 21]));
      expect(db.getCount()).toBe(0);
    });
  });
});

test('a range that awaits between entries follows another process only without a snapshot', async () => {
  const db = await openSplit(3);
  const iterators = [true, false].map((snapshot) => db.getKeys({ snapshot })[Symbol.iterator]());
  for (const iterator of iterators) iterator.next();
  await runProcess(({ open }, path) => {
    const db = open(path);
    db.remove(10);
    db.put(15, 1);
  }, db.path);
  expect(iterators.map((iterator) => [...{ [Symbol.iterator]: () => iterator }])).toEqual([
    [10, 20],
    [15, 20],
  ]);
});

test('a range may await its own removals', async () => {
  const db = await openSplit(100);
  let count = 0;
  for (const key of db.getKeys()) count += await db.remove(key);
  expect([count, db.getCount()]).toEqual([100, 0]);
});

test('a range in a transaction goes on across turns, and after the transaction', async () => {
  const db = await openSplit(3);
  let iterator;
  await db.transaction(async () => {
    for (const key of [5, 15]) db.put(key, 1);
    iterator = db.getKeys()[Symbol.iterator]();
    expect(iterator.next().value).toBe(0);
    await nextTurn();
    expect(iterator.next().value).toBe(5);
    return ABORT;
  });
  expect([...{ [Symbol.iterator]: () => iterator }]).toEqual([10, 20]);
});

test('a snapshot holds only what is committed, wherever it is taken', async () => {
  const db = await openSplit(2);
  let transaction;
  const suspended = await suspend(db, () => {
    db.put(5, 5);
    transaction = db.useReadTransaction();
  });
  await suspended.resume();
  expect(contents(db, { transaction })).toEqual({ 0: 0, 10: 10 });
  transaction.done();
});
