import { expect, onTestFinished, test, vi } from 'vitest';
import { open } from '../../build/index.js';
import { LayerCursor } from '../../build/view/layer-cursor.js';
import { MergeCursor } from '../../build/view/merge-cursor.js';
import { randomFrom } from '../support/data-files.js';
import { storePath, tuning } from '../support/stores.js';

const OPTIONS = { name: 'values', dupSort: true, encoding: 'ordered-binary', noSync: true };
const COUNT = 800;

/** A dupSort database whose tree has these values under each of the keys. */
async function openWithValues(keys, count) {
  const path = storePath();
  const first = open(path, OPTIONS);
  for (const key of keys) for (let value = 0; value < count; value++) first.put(key, value);
  await first.close();
  const db = open(path, { ...OPTIONS, ...tuning({ idleDelay: 1e9 }) });
  onTestFinished(() => db.close());
  return db;
}

function countSteps(Cursor) {
  const spy = vi.spyOn(Cursor.prototype, 'next');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.length;
}

test.for([
  ['the first value of its key', (db) => ({ key: 'a', value: db.get('a') })],
  ['the first entry', (db) => db.first()],
  ['the last entry', (db) => db.last()],
])('a queue that loses %s does not step over all earlier removals', async ([, peek]) => {
  const db = await openWithValues(['a'], COUNT);
  const steps = countSteps(LayerCursor);
  const taken = new Set();
  for (let i = 0; i < COUNT; i++) {
    db.transactionSync(() => {
      const { key, value } = peek(db);
      taken.add(value);
      db.remove(key, value);
    });
  }
  expect([taken.size, db.getCount()]).toEqual([COUNT, 0]);
  expect(steps()).toBeLessThan(20 * COUNT);
});

test('keys and counts do not walk the values of a key that has a few journalled ones', async () => {
  const db = await openWithValues(['a', 'b'], COUNT);
  await Promise.all([db.put('a', -1), db.put('a', 0), db.remove('b', 5), db.remove('b', -5)]);
  const steps = countSteps(MergeCursor);
  const counts = [db.getValuesCount('a'), db.getValuesCount('b'), db.getCount()];
  expect([[...db.getKeys()], db.getKeysCount()]).toEqual([['a', 'b'], 2]);
  expect(counts).toEqual([COUNT + 1, COUNT - 1, 2 * COUNT]);
  expect(steps()).toBeLessThan(COUNT / 5);
});

test.for([false, true])(
  'ranges past long runs of removals are right, reverse: %s',
  async (reverse) => {
    const keys = [...'abcdef'];
    const db = await openWithValues(keys, 50);
    const model = new Map(keys.map((key) => [key, new Set(Array(50).keys())]));
    const random = randomFrom(7);
    const expected = (end) => {
      const all = keys.flatMap((key) =>
        [...model.get(key)].sort((a, b) => a - b).map((value) => ({ key, value })),
      );
      return (reverse ? all.reverse() : all).filter(
        ({ key }) => !end || (reverse ? key > end : key < end),
      );
    };
    const check = () => {
      const end = [undefined, ...keys][random(2) * random(7)];
      const entries = expected(end);
      expect([...db.getRange({ reverse, end })]).toEqual(entries);
      expect([...db.getKeys({ reverse, end })]).toEqual([
        ...new Set(entries.map(({ key }) => key)),
      ]);
      expect(db.getCount({ reverse, end })).toBe(entries.length);
    };
    const change = () => {
      for (const { key, value } of expected().slice(0, random(25))) {
        db.remove(key, value);
        model.get(key).delete(value);
      }
      if (random(3) === 0) {
        const [key, value] = [keys[random(6)], random(60)];
        db.put(key, value);
        model.get(key).add(value);
      }
      check();
    };
    for (let round = 0; round < 40; round++) {
      const before = structuredClone(model);
      const undone = new Error('undone');
      try {
        db.transactionSync(() => {
          change();
          if (random(3) === 0) throw undone;
        });
      } catch (error) {
        if (error !== undone) throw error;
        for (const [key, values] of before) model.set(key, values);
      }
      check();
    }
  },
);
