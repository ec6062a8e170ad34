import { expect, test } from 'vitest';
import { openFresh } from '../support/stores.js';
import { contents } from '../support/writes.js';

test.for([
  ['queued', (db, ...put) => db.put(...put)],
  ['in a transaction', (db, ...put) => db.transactionSync(() => db.put(...put))],
])('a put with two conditions needs both: %s', async ([, put]) => {
  const db = openFresh({ useVersions: true });
  await db.put('m', 'first', 1);
  expect(await put(db, 'm', 'only the version holds', { ifVersion: 1, append: true })).toBe(false);
  expect(await put(db, 'a', 'only absence holds', { noOverwrite: true, append: true })).toBe(false);
  expect(await put(db, 'z', 'both hold', { noOverwrite: true, append: true })).toBe(true);
  expect(contents(db)).toEqual({ m: 'first', z: 'both hold' });
});
