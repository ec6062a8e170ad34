import Keyv5 from 'keyv';
import Keyv, { detectKeyvStorage } from 'keyv6';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KeyvSluice } from '../../dist/keyv.js';
import { openAt, storePath, withCode } from '../support/stores.js';

const HOUR = 3_600_000;

function keyvOn(store, options) {
  onTestFinished(() => store.disconnect());
  const errors = [];
  const keyv = new Keyv(store, options).on('error', (error) => errors.push(error));
  return Object.assign(keyv, { errors });
}

const keyvAt = (path, options) => keyvOn(new KeyvSluice(path), options);

async function entriesOf(keyv) {
  const entries = [];
  for await (const entry of keyv.iterator()) entries.push(entry);
  return entries;
}

test('Keyv 6 uses the store without a bridge, and is told of each key', async () => {
  const store = new KeyvSluice(storePath());
  const keyv = keyvOn(store, { namespace: 'n' });
  expect(keyv.store).toBe(store);
  expect(Object.keys(store.capabilities.methods)).toEqual(
    Object.keys(detectKeyvStorage(store).methods),
  );
  const keys = ['a', 'n:a', 'x'.repeat(5000)];
  expect(await keyv.setMany(keys.map((key, value) => ({ key, value })))).toEqual([
    true,
    true,
    true,
  ]);
  expect(new Map(await entriesOf(keyv))).toEqual(new Map(keys.map((key, i) => [key, i])));
  expect(await keyv.deleteMany(['a', 'none', 'a'])).toEqual([true, false, false]);
  expect(await keyv.getMany(keys)).toEqual([undefined, 1, 2]);
  expect(keyv.errors).toEqual([]);
});

test('the store keeps the very time of expiry that Keyv 6 gives', async () => {
  const path = storePath();
  const keyv = keyvAt(path, { checkExpired: false });
  await keyv.set('one', 1, HOUR);
  await keyv.setMany([{ key: 'many', value: 2, ttl: HOUR }]);
  await keyv.set('never', 3);
  await keyv.setRaw('past', { value: 4, expires: 5 });
  const { expires } = await keyv.getRaw('one');
  expect(openAt(path, { name: 'keyv' }).getEntry(['', 'one']).expires).toBe(expires);
  const present = () => keyv.hasMany(['one', 'many', 'never', 'past']);
  expect(await present()).toEqual([true, true, true, false]);
  vi.setSystemTime(Date.now() + 2 * HOUR);
  onTestFinished(() => vi.useRealTimers());
  expect(await present()).toEqual([false, false, true, false]);
});

test('namespaces on one path are apart', async () => {
  const path = storePath();
  const all = ['a', 'a:b', undefined].map((namespace) => keyvAt(path, { namespace }));
  await Promise.all(all.map((keyv, i) => keyv.set('b:k', i)));
  await Promise.all([all[0].clear(), all[2].clear()]);
  expect(await Promise.all(all.map(entriesOf))).toEqual([[], [['b:k', 1]], []]);
});

test.each([
  ['users', 'pages'],
  [undefined, 'pages'],
  ['users', undefined],
])('%s and %s on one store object neither clear nor iterate', async (...namespaces) => {
  const store = new KeyvSluice(storePath());
  const all = namespaces.map((namespace) => keyvOn(store, { namespace }));
  await all[1].set('k', 1);
  for (const keyv of all) {
    await keyv.clear();
    await entriesOf(keyv);
    expect(keyv.errors).toEqual(Array(2).fill(withCode('SLUICE_INVALID_OPTION', /its own/)));
  }
  expect(await all[1].get('k')).toBe(1);
});

test('what Keyv 5 stored is there under the same namespace', async () => {
  const path = storePath();
  const before = new Keyv5(new KeyvSluice(path));
  const value = { text: ':colon', bytes: Buffer.of(1) };
  await before.set('k', value, HOUR);
  await before.disconnect();
  expect(await entriesOf(keyvAt(path, { namespace: 'keyv' }))).toEqual([['k', value]]);
});

test('a failed get is reported once', async () => {
  const keyv = keyvAt(storePath());
  await keyv.disconnect();
  expect(await keyv.get('k')).toBeUndefined();
  expect(keyv.errors).toEqual([withCode('SLUICE_CLOSED')]);
});
