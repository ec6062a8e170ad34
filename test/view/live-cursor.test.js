/* A range in a transaction keeps its place through some writes, and starts again after others. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { gate, openFresh, reopen } from '../support/stores.js';

const DUP_SORT = { dupSort: true, encoding: 'ordered-binary' };
const VALUES = [1, 2, 3];
const KEYS = [10, 12, 14, 16, 18];

/** Writes near the entry that the range has just given. */
const write = fc.record({
  keyOffset: fc.integer({ min: -2, max: 2 }),
  value: fc.integer({ min: 0, max: 4 }),
  kind: fc.constantFrom('put', 'remove', 'aborted', 'elsewhere', 'other range'),
});
const program = fc.record({
  reverse: fc.boolean(),
  staged: fc.array(write, { maxLength: 3 }),
  steps: fc.array(fc.array(write, { maxLength: 2 }), { maxLength: 20 }),
});

const READS = {
  entries: (db, options) => db.getRange(options).map(({ key, value }) => [key, value]),
  keys: (db, options) => db.getKeys(options).map((key) => [key]),
  values: (db, options) => db.getValues(14, options).map((value) => [14, value]),
};

test.for([
  ['plain', 'entries', {}],
  ['dupSort', 'entries', DUP_SORT],
  ['dupSort', 'keys', DUP_SORT],
  ['dupSort', 'values', DUP_SORT],
])(
  'in a %s database, each step through the %s gives what a new range would',
  async ([, shape, options]) => {
    const fill = (db, keys) => keys.forEach((key) => VALUES.forEach((v) => db.put(key, v)));
    const first = openFresh();
    fill(first.openDB('read', options), KEYS);
    const root = await reopen(first);
    const [db, other] = ['read', 'other'].map((name) => root.openDB(name, options));
    await root.batch(() => fill(db, [13, 14]));

    const apply = ({ kind, keyOffset, value }, near) => {
      const key = near + keyOffset;
      if (kind === 'put') db.put(key, value);
      else if (kind === 'remove') db.remove(key, value);
      else if (kind === 'aborted') db.transactionSync(() => (db.put(key, value), ABORT));
      else if (kind === 'elsewhere') other.put(key, value);
      else db.first({ start: key });
    };
    const compare = ([key, value], [lastKey, lastValue]) =>
      key - lastKey || (options.dupSort && shape !== 'keys' ? value - lastValue : 0);
    const run = ({ reverse, staged, steps }) => {
      for (const each of staged) apply(each, 14);
      const read = () => READS[shape](db, { reverse });
      const isAfter = (entry, last) => !last || compare(entry, last) * (reverse ? -1 : 1) > 0;
      const expected = (last) => [...read()].find((entry) => isAfter(entry, last));
      let last;
      const iterator = read()[Symbol.iterator]();
      for (let step = 0; ; step++) {
        // The step comes first, since the other range puts the transaction's records in order.
        const { value: entry } = iterator.next();
        expect(entry).toEqual(expected(last));
        if (!(last = entry)) return ABORT;
        for (const each of steps[step] ?? []) apply(each, entry[0]);
      }
    };
    fc.assert(
      fc.property(program, (given) => void db.transactionSync(() => run(given))),
      { seed: Number(process.env.SEED ?? 1), numRuns: 200 },
    );
  },
);

test('a range of a parent shows the writes of a suspended child once that has ended', async () => {
  const db = openFresh();
  await db.batch(() => [1, 3].forEach((key) => db.put(key, key)));
  const seen = await db.transaction(async () => {
    // From here on the turn does not end, which would start the range again anyway.
    await Promise.resolve();
    const resumed = gate();
    const child = db.childTransaction(async () => {
      db.put(2, 2);
      await resumed;
    });
    const iterator = db.getKeys()[Symbol.iterator]();
    const first = iterator.next().value;
    resumed.open();
    await child;
    return [first, ...{ [Symbol.iterator]: () => iterator }];
  });
  expect(seen).toEqual([1, 2, 3]);
});
