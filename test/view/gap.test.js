import { rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { GapFinder } from '../../build/view/gap.js';
import { ABORT, open } from '../../build/index.js';
import { sized } from '../support/scale.js';
import { scratchDirectory, storePath, tuning } from '../support/stores.js';

const SEED = Number(process.env.SEED ?? 20261220);
const SCALE = Number(process.env.SCALE ?? 1);
const KEYS = 300;
const RANGES = [
  {},
  { reverse: true },
  { start: 100 },
  { start: 100, exclusiveStart: true },
  { start: 100, end: 130 },
  { start: 100, reverse: true },
];

const of = (type, fields, weight = 1) => ({
  weight,
  arbitrary: fc.record({ type: fc.constant(type), ...fields }),
});
const key = fc.oneof(fc.nat(KEYS), fc.constantFrom(0, 1, 99, 100, 101, KEYS));
const { step } = fc.letrec((tie) => ({
  step: fc.oneof(
    { maxDepth: 2 },
    of('take', { range: fc.constantFrom(...RANGES), limit: fc.nat(40) }, 10),
    of('put', { key, count: fc.constantFrom(1, 1, 1, 60) }, 6),
    of('snapshot', {}),
    of('clear', {}),
    of('transaction', { steps: fc.array(tie('step'), { maxLength: 6 }), abort: fc.boolean() }, 8),
  ),
}));

function within(keys, { start, end, exclusiveStart, reverse }) {
  const sorted = [...keys].sort((a, b) => (reverse ? b - a : a - b));
  const reached = (key) => (reverse ? key <= start : exclusiveStart ? key > start : key >= start);
  return sorted.filter((key) => (start === undefined || reached(key)) && !(key >= end));
}

function check(db, keys, transaction) {
  const firsts = RANGES.map((range) => db.first({ ...range, transaction })?.key);
  expect(firsts).toEqual(RANGES.map((range) => within(keys, range)[0]));
}

/** Returns the keys that the database has afterwards. */
function run(db, before, steps, snapshots) {
  let keys = new Set(before);
  for (const { type, range, limit, key, count, steps: inner, abort } of steps) {
    if (type === 'take') {
      db.transactionSync(() => db.removeRange({ ...range, limit }));
      for (const taken of within(keys, range).slice(0, limit)) keys.delete(taken);
    } else if (type === 'put') {
      const added = Array.from({ length: count }, (_, i) => key + i);
      db.transactionSync(() => added.forEach((each) => (keys.add(each), db.put(each, 1))));
    } else if (type === 'clear') {
      db.clearSync();
      keys.clear();
    } else if (type === 'snapshot') {
      snapshots?.push([new Set(keys), db.useReadTransaction()]);
    } else {
      db.transactionSync(() => {
        const after = run(db, keys, inner);
        return abort ? ABORT : void (keys = after);
      });
    }
    check(db, keys);
    for (const snapshot of snapshots ?? []) check(db, ...snapshot);
  }
  return keys;
}

test(
  'ranges start in the right place while runs of keys are removed, put back and undone',
  { tags: 'scaled' },
  async () => {
    const directory = scratchDirectory();
    const steps = fc.array(step, { maxLength: 25, size: 'max' });
    const sizes = fc.constantFrom(1500, 1 << 20);
    const property = fc.asyncProperty(steps, fc.boolean(), sizes, async (steps, dupSort, size) => {
      const path = join(directory, 'store');
      const db = open(path, {
        dupSort,
        noSync: true,
        ...tuning({ segmentSize: size, disk: realDisk }),
      });
      try {
        run(db, [], [{ type: 'put', key: 0, count: KEYS }, ...steps], []);
      } finally {
        await db.close();
        rmSync(path, { recursive: true });
      }
    });
    await fc.assert(property, { seed: SEED, numRuns: sized(5, 40) * SCALE, endOnFailure: true });
  },
);

function openQueue(length) {
  const db = open(storePath(), { noSync: true });
  onTestFinished(() => db.close());
  db.transactionSync(() => Array.from({ length }, (_, i) => db.put(i, i)));
  return db;
}

test('removals that were undone are not skipped, however much is written next', () => {
  const db = openQueue(100);
  db.transactionSync(() => {
    db.transactionSync(() => (db.removeRange({ end: 50 }), db.first(), ABORT));
    for (let i = 100; i < 200; i++) db.put(i, i);
    expect(db.first().key).toBe(0);
  });
});

test('a range after a clear that is undone says nothing of the committed entries', () => {
  const db = openQueue(100);
  db.transactionSync(() => {
    db.clearSync();
    for (let i = 50; i < 100; i++) db.put(i, i);
    db.removeRange();
    expect(db.first()).toBeUndefined();
    return ABORT;
  });
  expect(db.first().key).toBe(0);
});

test.for([
  ['each in a commit of its own', (db, take) => take()],
  ['each in a transaction', (db, take) => db.transactionSync(take)],
  ['all in one transaction', (db, take) => db.transactionSync(() => drain(take))],
])('draining a queue steps over each removal only a few times: %s', ([, takeOne]) => {
  const db = openQueue(500);
  const skip = vi.spyOn(GapFinder.prototype, 'skip');
  onTestFinished(() => skip.mockRestore());
  drain(() => takeOne(db, () => db.first() && db.removeSync(db.first().key)));
  expect(db.getCount()).toBe(0);
  expect(skip.mock.calls.length).toBeGreaterThan(500);
  expect(skip.mock.calls.length).toBeLessThan(500 * 5);
});

function drain(take) {
  while (take());
}
