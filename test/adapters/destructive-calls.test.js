import Keyv from 'keyv';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KeyvSluice } from '../../dist/keyv.js';
import { SluiceLevel } from '../../dist/level.js';
import { storePath, withCode } from '../support/stores.js';

const REFUSED = withCode('SLUICE_INVALID_OPTION');

async function collect(iterable) {
  const all = [];
  for await (const item of iterable) all.push(item);
  return all;
}

function freshStore(path = storePath()) {
  const store = new KeyvSluice(path);
  onTestFinished(() => store.disconnect());
  return store;
}

function freshLevel() {
  const db = new SluiceLevel(storePath());
  onTestFinished(() => db.close());
  return db;
}

describe.each([
  ['a Level database', (db) => db],
  ['a sublevel of a sublevel', (db) => db.sublevel('x').sublevel('y')],
])('clear of %s', (_, choose) => {
  async function filled() {
    const db = choose(freshLevel());
    await db.batch([...'abcz'].map((key) => ({ type: 'put', key, value: '' })));
    return db;
  }

  test('refuses what it does not understand, and removes nothing', async () => {
    const db = await filled();
    const mistakes = [
      ...['a', ['a'], Buffer.from('a'), Promise.resolve({ gt: 'b' }), Object.create({ gt: 'b' })],
      ...[{ start: 'b' }, { prefix: 'b' }, { anything: 1 }, { gte: undefined }, { lt: null }],
      ...[{ limit: '1' }, { limit: 1.5 }, { limit: NaN }],
      ...['end', 'LT', 'ltee', 'let', 'limt', 'offset'].map((name) => ({ gt: 'a', [name]: 'c' })),
    ];
    for (const options of mistakes) await expect(db.clear(options)).rejects.toThrow(REFUSED);
    expect(await db.keys().all()).toEqual([...'abcz']);
  });

  test("takes Level's own options, and a program's beside a bound", async () => {
    const db = await filled();
    await db.clear({ gt: 'c', reason: 'tidying', limit: -1 });
    await db.clear({ limit: 1, reverse: true, keyEncoding: 'utf8' });
    expect(await db.keys().all()).toEqual([...'ab']);
    await db.clear({});
    expect(await db.keys().all()).toEqual([]);
  });
});

describe('Keyvs that share a store object', () => {
  const keyvOn = (store, options) => new Keyv({ store, throwOnErrors: true, ...options });

  test.each([
    [{ namespace: 'users' }, { namespace: 'pages' }],
    [{ namespace: undefined }, { namespace: 'pages' }],
    [{ namespace: 'users' }, { namespace: undefined }],
    [{ useKeyPrefix: false }, { namespace: 'pages', useKeyPrefix: false }],
  ])('cannot clear with %o and %o, and lose nothing', async (...options) => {
    const store = freshStore();
    const all = options.map((own) => keyvOn(store, own));
    await Promise.all(all.map((keyv, i) => keyv.set(`k${i}`, i)));
    for (const keyv of all) {
      await expect(keyv.clear()).rejects.toThrow(withCode('SLUICE_INVALID_OPTION', /its own/));
    }
    expect(await Promise.all(all.map((keyv, i) => keyv.get(`k${i}`)))).toEqual([0, 1]);
  });

  test('cannot clear once one of them has changed its namespace', async () => {
    const store = freshStore();
    const [first, second] = [keyvOn(store), keyvOn(store)];
    await first.clear();
    second.namespace = 'pages';
    await expect(first.clear()).rejects.toThrow(REFUSED);
  });

  test("never iterate over each other's entries", async () => {
    const store = freshStore();
    const [users, pages] = ['users', 'pages'].map((namespace) => keyvOn(store, { namespace }));
    await Promise.all([users.set('ada', 1), pages.set('home', 2)]);
    await expect(collect(users.iterator())).rejects.toThrow(REFUSED);
    expect(await collect(pages.iterator())).toEqual([['home', 2]]);
  });

  test('are not suspected where one Keyv changes its namespace', async () => {
    const store = freshStore().on('error', () => {});
    const keyv = keyvOn(store, { namespace: 'first' });
    await keyv.set('k', 1);
    keyv.namespace = 'second';
    await keyv.set('k', 2);
    expect(await collect(keyv.iterator())).toEqual([['k', 2]]);
    await keyv.clear();
    expect(await store.hasMany(['first:k', 'second:k'])).toEqual([true, false]);
  });
});

test('a KeyvSluice refuses an argument of clear, and a string for a list of keys', async () => {
  const store = freshStore();
  await store.set('a', 1);
  for (const call of [store.clear('other'), store.deleteMany('abc')]) {
    await expect(call).rejects.toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  }
  expect(await store.has('a')).toBe(true);
});

test('long iterations end under fake timers', async () => {
  const [level, store] = [freshLevel(), freshStore()];
  const keys = Array.from({ length: 1500 }, (_, i) => `${i}`);
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  await level.batch(keys.map((key) => ({ type: 'put', key, value: '' })));
  await store.setMany(keys.map((key) => ({ key, value: '' })));
  expect(await collect(level.iterator())).toHaveLength(keys.length);
  expect(await collect(store.iterator())).toHaveLength(keys.length);
});
