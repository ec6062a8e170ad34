/* Reads of dupSort keys leave out the overlay, or the tree's values, wherever they can. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { openFresh, reopen } from '../support/stores.js';

const KEYS = Array.from({ length: 24 }, (_, key) => key);
const VALUES = [0, 1, 2];

const write = fc.record({
  kind: fc.constantFrom('put', 'remove', 'remove key', 'aborted'),
  key: fc.constantFrom(...KEYS),
  value: fc.constantFrom(...VALUES),
});

/** @param model By key, the set of its values. */
function apply(db, model, { kind, key, value }) {
  if (kind === 'put') model[key].add(value);
  else if (kind === 'remove') model[key].delete(value);
  else if (kind === 'remove key') model[key].clear();
  if (kind === 'put') db.put(key, value);
  else if (kind === 'aborted') db.transactionSync(() => (db.put(key, value), db.get(key), ABORT));
  else db.remove(key, kind === 'remove' ? value : undefined);
}

function check(db, model) {
  const values = model.map((set) => [...set].sort());
  const keys = KEYS.filter((key) => values[key].length > 0);
  expect({
    first: KEYS.map((key) => db.get(key)),
    values: KEYS.map((key) => [...db.getValues(key)]),
    counts: KEYS.map((key) => db.getValuesCount(key)),
    keys: [...db.getKeys()],
    reversed: [...db.getKeys({ reverse: true, start: 20 })],
    count: db.getKeysCount(),
  }).toEqual({
    first: values.map(([first]) => first),
    values,
    counts: values.map(({ length }) => length),
    keys,
    reversed: keys.filter((key) => key <= 20).reverse(),
    count: keys.length,
  });
}

test.for([
  ['plain', {}],
  ['encrypted', { encryptionKey: 'k'.repeat(32) }],
])(
  'the keys of a %s store follow their values in tree, journal and transaction',
  async ([, more]) => {
    const options = { dupSort: true, encoding: 'ordered-binary', ...more };
    const committed = KEYS.map((key) => new Set(VALUES.slice(key % 4)));
    const first = openFresh(options);
    for (const key of KEYS) for (const value of committed[key]) first.put(key, value);
    const db = await reopen(first, options);
    const seed = Number(process.env.SEED ?? 1);
    for (const each of fc.sample(write, { seed, numRuns: 12 })) apply(db, committed, each);
    await db.committed;
    check(db, committed);
    const property = fc.property(fc.array(write, { maxLength: 30, size: 'max' }), (writes) => {
      const model = structuredClone(committed);
      db.transactionSync(() => {
        for (const each of writes) apply(db, model, each);
        check(db, model);
        return ABORT;
      });
    });
    fc.assert(property, { seed, numRuns: 100 });
  },
);
