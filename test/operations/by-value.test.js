import { expect, test } from 'vitest';
import { asBinary } from '../../dist/index.js';
import { openFresh, reopen } from '../support/stores.js';

const structures = { sharedStructuresKey: Symbol.for('structures') };
const VALUE = { a: 1, inner: { b: 2 } };

/** A database with shared structures, whose key 'inline' was put before it had them. */
async function openWithBothForms(options) {
  const before = openFresh(options);
  await before.put('inline', VALUE);
  const db = await reopen(before, { ...options, ...structures });
  await db.put('shared', VALUE);
  expect(db.getBinary('shared')).not.toEqual(db.getBinary('inline'));
  return db;
}

test.for([{}, { encoding: 'cbor' }, { dupSort: true }])(
  'doesExist finds a value however its structure is stored, with %j',
  async (options) => {
    const db = await openWithBothForms(options);
    for (const key of ['inline', 'shared']) {
      expect(db.doesExist(key, VALUE)).toBe(true);
      expect(db.doesExist(key, asBinary(db.getBinary('shared')))).toBe(true);
      expect(db.doesExist(key, { ...VALUE, a: 2 })).toBe(false);
    }
  },
);

test('a dupSort value is one value, however its structure is stored', async () => {
  const db = await openWithBothForms({ dupSort: true });
  expect(await db.put('inline', VALUE, { noDupData: true })).toBe(false);
  await db.put('inline', VALUE);
  expect(db.getValuesCount('inline')).toBe(1);
  await db.remove('inline', VALUE);
  expect(db.getValuesCount('inline')).toBe(0);
});
