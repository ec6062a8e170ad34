import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openAt, openFresh } from '../support/stores.js';

test.for([
  ['with a ttl, whatever the options', 60_000, {}],
  ['with a ttl, for a reader', 60_000, { readOnly: true }],
  ['without a ttl, given expiry', undefined, { expiry: true }],
])('a data file without its folder gives entries that were put %s', async ([, ttl, options]) => {
  const first = openFresh({ expiry: true });
  await first.put('k', 'value', { ttl });
  const entry = first.getEntry('k');
  await first.close();
  rmSync(`${first.path}/data.mdb-sluice`, { recursive: true });
  const db = openAt(first.path, options);
  expect([db.getEntry('k'), db.getCount()]).toEqual([entry, 1]);
});
