import { expect, onTestFinished, test, vi } from 'vitest';
import { getLastVersion } from '../../dist/index.js';
import { KEY } from '../support/data-files.js';
import { openFresh, reopen } from '../support/stores.js';

const VALUES = [Buffer.of(), Buffer.of(255), Buffer.alloc(1500, 'ab'), Buffer.alloc(70_000, 254)];
const unmapped = (db, key, more) => db.getBinary(key, { mapped: false, ...more });

test.for([
  {},
  { name: 'named', compression: true, useVersions: true, expiry: true },
  { name: 'named', keyEncoding: 'uint32' },
  { name: 'named', encryptionKey: KEY },
])('getBinary with mapped: false gives the same bytes, with %o', async (own) => {
  const options = { encoding: 'binary', ...own };
  let db = openFresh(options);
  await db.batch(() => VALUES.forEach((value, key) => db.put(key, value)));
  const all = (more) => [0, 1, 2, 3, 4].map((key) => unmapped(db, key, more)?.toString('hex'));
  const expected = [...VALUES.map((value) => value.toString('hex')), undefined];
  expect(all()).toEqual(expected);
  db = await reopen(db, options);
  expect(all()).toEqual(expected);
  const transaction = db.useReadTransaction();
  db.remove(2);
  await db.put(3, Buffer.of(255));
  expect(all()).toEqual(['', 'ff', undefined, 'ff', undefined]);
  expect(all({ transaction })).toEqual(expected);
});

test('getBinary with mapped: false heeds versions, expiry, dupSort and the names of databases', async () => {
  const filled = openFresh({ useVersions: true, expiry: true });
  filled.openDB('many', { dupSort: true }).put('key', 1);
  await filled.put('key', 1, { version: 7, ttl: 60_000 });
  const db = await reopen(filled);
  expect([unmapped(db, 'key'), getLastVersion()]).toEqual([Buffer.of(1), 7]);
  expect(unmapped(db.openDB('many'), 'key')).toEqual(Buffer.of(1));
  expect(unmapped(db, Buffer.from('many\0'))).toBeUndefined();
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 61_000 });
  onTestFinished(() => vi.useRealTimers());
  expect(unmapped(db, 'key')).toBeUndefined();
});
