import { expect } from 'vitest';
import { openFresh, withCode } from './stores.js';

export const USER_INDEXES = {
  email: { field: 'email', unique: true },
  place: { field: ['address.country', 'age'] },
  tags: { field: 'tags', multi: true },
};

/** A user whose fields all follow from its number, unless they are given. */
export const user = (n, fields) => ({
  email: `u${n}@example.org`,
  address: { country: ['DE', 'FR', 'IT'][n % 3] },
  age: 20 + (n % 5),
  tags: [`t${n % 2}`, 'all'],
  ...fields,
});

export const putUsers = (db, count) =>
  Promise.all(Array.from({ length: count }, (_, n) => db.put(n, user(n))));

/** The root of a new store, with the three indexes. */
export const openUsers = (options) => openFresh({ indexes: USER_INDEXES, ...options });

export const NOT_UNIQUE = withCode('SLUICE_NOT_UNIQUE', /index "email"/);
export const NOT_READY = withCode('SLUICE_INDEX_NOT_READY');

/** Checks the three indexes against a scan of the entries. */
export function expectIndexesToMatch(db, options) {
  const entries = [...db.getRange(options)];
  const keysOf = {
    email: ({ email }) => (email ? [email] : []),
    place: ({ address, age }) => (address && age ? [[address.country, age]] : []),
    tags: ({ tags }) => [...new Set(tags)],
  };
  for (const [name, keys] of Object.entries(keysOf)) {
    const expected = entries
      .flatMap((entry) => keys(entry.value).map((indexKey) => ({ ...entry, indexKey })))
      .sort((a, b) => Number(a.indexKey > b.indexKey) - Number(a.indexKey < b.indexKey));
    // As text, which is compared much faster.
    expect(JSON.stringify([...db.index(name).getRange(options)])).toBe(JSON.stringify(expected));
    expect(db.index(name).getCount(options)).toBe(expected.length);
  }
}
