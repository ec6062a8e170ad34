import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import Keyv from 'keyv';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { asBinary } from '../../dist/index.js';
import DefaultExport, { KeyvSluice } from '../../dist/keyv.js';
import { openAt, storePath, withCode } from '../support/stores.js';

const HOUR = 3_600_000;

function keyvOn(store, options) {
  const keyv = new Keyv({ store, throwOnErrors: true, ...options });
  onTestFinished(() => keyv.disconnect());
  return keyv;
}

const keyvAt = (path, options) => keyvOn(new KeyvSluice(path), options);
const freshKeyv = (options) => keyvAt(storePath(), options);

async function entriesOf(keyv) {
  const entries = [];
  for await (const entry of keyv.iterator()) entries.push(entry);
  return entries;
}

function passTime(milliseconds) {
  vi.setSystemTime(Date.now() + milliseconds);
  onTestFinished(() => vi.useRealTimers());
}

describe('the constructor', () => {
  test('is also the default export', () => {
    expect(DefaultExport).toBe(KeyvSluice);
  });

  test.each([
    ['a path', (path) => [path]],
    ['a path and options', (path) => [path, { compression: true }]],
    ['a sluicedb: URI', (path) => [`sluicedb://${path}`]],
    ['a file: URL', (path) => [pathToFileURL(path)]],
    ['a file: URL as text', (path) => [pathToFileURL(path).href]],
    ['{ path }', (path) => [{ path }]],
    ['{ uri }', (path) => [{ uri: `sluicedb://${path}` }]],
    ['{ url }', (path) => [{ url: path }]],
    ['{ filename }', (path) => [{ filename: path }]],
  ])('takes %s', async (_, argumentsFor) => {
    const path = storePath('my cache');
    const first = new Keyv(new KeyvSluice(...argumentsFor(path)));
    await first.set('k', 'v');
    await first.disconnect();
    expect(await keyvAt(path).get('k')).toBe('v');
  });

  test('without arguments makes a store that is deleted when it is disconnected', async () => {
    const keyv = keyvOn(new KeyvSluice());
    await keyv.set('k', 'v');
    expect(await keyv.get('k')).toBe('v');
    await keyv.disconnect();
    expect(existsSync(keyv.store.opts.url)).toBe(false);
  });

  test.each([undefined, null, '', 5, {}, { file: 'cache' }, 'sluicedb://', 'sqlite://cache'])(
    'refuses %j',
    (location) => {
      expect(() => new KeyvSluice(location)).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
    },
  );

  test("keeps the rest of another store's URL out of its message", () => {
    expect(() => new KeyvSluice('redis://user:secret@localhost')).toThrow(/not a redis: URL$/);
  });

  test("uses a named database, so the application's own data may share the store", async () => {
    const root = openAt(storePath());
    await root.put('k', 'own');
    const caches = [{}, { name: 'pages' }, { table: 'sessions' }].map((options) =>
      keyvOn(new KeyvSluice(root.path, options)),
    );
    await Promise.all(caches.map((keyv, i) => keyv.set('k', i)));
    await caches[1].clear();
    expect(await Promise.all(caches.map((keyv) => keyv.get('k')))).toEqual([0, undefined, 2]);
    expect(root.getStats().databases.toSorted()).toEqual(['keyv', 'pages', 'sessions']);
    expect(root.get('k')).toBe('own');
  });
});

describe('entries', () => {
  test.each([['text'], [''], [0], [false], [null], [{ a: [1, 'é'] }], [Buffer.of(0, 255)]])(
    'keeps the value %j',
    async (value) => {
      const keyv = freshKeyv();
      expect(await keyv.set('k', value)).toBe(true);
      expect(await keyv.get('k')).toEqual(value);
      expect(await keyv.has('k')).toBe(true);
    },
  );

  test('keeps objects that Keyv does not serialize', async () => {
    const keyv = freshKeyv({ serialize: undefined, deserialize: undefined });
    await keyv.set('k', { at: new Date(5) });
    expect(await keyv.get('k')).toEqual({ at: new Date(5) });
  });

  test('delete tells whether the key existed, in call order', async () => {
    const keyv = freshKeyv();
    await keyv.set('k', 'v');
    expect(await Promise.all([keyv.delete('k'), keyv.delete('k')])).toEqual([true, false]);
    expect([await keyv.get('k'), await keyv.has('k')]).toEqual([undefined, false]);
  });

  test('any string is a key of its own', async () => {
    const long = 'p'.repeat(70);
    const keys = ['', '\0', ':', 'é'.repeat(512), 'é'.repeat(513), 'x'.repeat(100_000)].concat(
      ['\0', '\x04', '\ud800', '\ud801', '\ufffd', '😀'].flatMap((end) => [`a${end}`, long + end]),
    );
    const path = storePath();
    const writer = keyvAt(path);
    await writer.setMany(keys.map((key, value) => ({ key, value, ttl: HOUR })));
    await writer.disconnect();
    const keyv = keyvAt(path);
    expect(await keyv.getMany(keys)).toEqual(keys.map((_, i) => i));
    expect(new Map(await entriesOf(keyv))).toEqual(new Map(keys.map((key, i) => [key, i])));
    expect(await keyv.deleteMany(keys)).toBe(true);
    expect(await entriesOf(keyv)).toEqual([]);
  });

  test('the methods for many keys answer for each', async () => {
    const keyv = freshKeyv();
    const entries = ['a', 'b', 'c'].map((key, value) => ({ key, value }));
    expect(await keyv.setMany(entries)).toEqual([true, true, true]);
    expect(await keyv.getMany(['c', 'none', 'a'])).toEqual([2, undefined, 0]);
    expect(await keyv.hasMany(['c', 'none'])).toEqual([true, false]);
    expect(await keyv.deleteMany(['a', 'a'])).toBe(true);
    expect(await keyv.deleteMany(['none', 'b'])).toBe(false);
    expect(await entriesOf(keyv)).toEqual([['c', 2]]);
    expect([await keyv.setMany([]), await keyv.getMany([])]).toEqual([[], []]);
  });

  test('setMany stores nothing if one entry is refused', async () => {
    const keyv = freshKeyv({ useKeyPrefix: false });
    const entries = ['a', 5].map((key) => ({ key, value: 'v' }));
    await expect(keyv.setMany(entries)).rejects.toThrow(withCode('SLUICE_INVALID_KEY'));
    expect(await entriesOf(keyv)).toEqual([]);
  });

  test('a long iteration lets other work run, and does not see its writes', async () => {
    const keyv = freshKeyv();
    await keyv.setMany(Array.from({ length: 3000 }, (_, i) => ({ key: `${i}`, value: i })));
    let written;
    setImmediate(() => (written = keyv.set('later', 0)));
    expect(await entriesOf(keyv)).toHaveLength(3000);
    expect(await written).toBe(true);
  });
});

describe('time to live', () => {
  test('an entry is gone once its time has passed, also after reopening', async () => {
    const path = storePath();
    const writer = keyvAt(path, { ttl: HOUR });
    await writer.set('default', 1);
    await writer.set('longer', 2, 3 * HOUR);
    await writer.set('never', 3, 0);
    await writer.setMany([{ key: 'many', value: 4, ttl: HOUR }]);
    expect(await writer.hasMany(['default', 'many'])).toEqual([true, true]);
    await writer.disconnect();
    passTime(2 * HOUR);
    const keyv = keyvAt(path);
    // Keyv leaves `has` to the store.
    expect(await keyv.hasMany(['default', 'many', 'longer'])).toEqual([false, false, true]);
    expect(await keyv.delete('default')).toBe(false);
    expect(await entriesOf(keyv)).toEqual([
      ['longer', 2],
      ['never', 3],
    ]);
  });

  test('the store itself keeps the time, and a set without one ends it', async () => {
    const path = storePath();
    const keyv = keyvAt(path);
    const stored = () => openAt(path, { name: 'keyv' }).getEntry(['keyv', 'keyv:k']);
    await keyv.set('k', 1, HOUR);
    expect(stored().expires).toBeGreaterThan(Date.now());
    await keyv.set('k', 2);
    expect(stored().expires).toBeUndefined();
  });

  test.each([
    [-1, false],
    [NaN, true],
    [Infinity, true],
    ['1', true],
  ])('with a ttl of %s the store agrees with Keyv', async (ttl, kept) => {
    const [keyv, inMemory] = [freshKeyv(), new Keyv()];
    await Promise.all([keyv.set('k', 1, ttl), inMemory.set('k', 1, ttl)]);
    passTime(10);
    expect([await keyv.has('k'), await inMemory.has('k')]).toEqual([kept, kept]);
  });
});

describe('namespaces', () => {
  test.each([true, false])('are apart, with useKeyPrefix %s', async (useKeyPrefix) => {
    const path = storePath();
    const all = ['a', 'ab', 'a:b', undefined].map((namespace) =>
      keyvAt(path, { namespace, useKeyPrefix }),
    );
    await Promise.all(all.map((keyv, i) => keyv.set('b:k', i)));
    expect(await entriesOf(all[0])).toEqual([['b:k', 0]]);
    await all[0].clear();
    expect(await Promise.all(all.map((keyv) => keyv.get('b:k')))).toEqual([undefined, 1, 2, 3]);
    await all[3].clear();
    expect(await Promise.all(all.map((keyv) => keyv.has('b:k')))).toEqual([
      false,
      true,
      true,
      false,
    ]);
  });

  test('entries stay in their own when two Keyvs share one store object', async () => {
    const path = storePath();
    const store = new KeyvSluice(path);
    const users = keyvOn(store, { namespace: 'users' });
    await users.set('before', 1);
    const pages = keyvOn(store, { namespace: 'pages' });
    await Promise.all([users.set('after', 2), pages.set('before', 3)]);
    expect(await users.getMany(['before', 'after'])).toEqual([1, 2]);
    expect(await entriesOf(keyvAt(path, { namespace: 'users' }))).toHaveLength(2);
  });

  test('disconnecting one Keyv leaves the others on its path open', async () => {
    const path = storePath();
    const [first, second] = [keyvAt(path), keyvAt(path)];
    await first.set('k', 'v');
    await first.disconnect();
    expect(await second.get('k')).toBe('v');
  });
});

describe('failures', () => {
  function watchErrors(keyv) {
    const codes = [];
    keyv.on('error', ({ code }) => codes.push(code));
    return codes;
  }

  test("each reaches Keyv's error listeners once", async () => {
    const keyv = freshKeyv({ throwOnErrors: false });
    const codes = watchErrors(keyv);
    await keyv.disconnect();
    const results = [await keyv.get('k'), await keyv.set('k', 1), await keyv.delete('k')];
    await keyv.clear();
    expect(results).toEqual([undefined, false, false]);
    expect(codes).toEqual(Array(4).fill('SLUICE_CLOSED'));
  });

  test('an entry that cannot be decoded does not pass for a miss', async () => {
    const path = storePath();
    const keyv = keyvAt(path, { throwOnErrors: false });
    const codes = watchErrors(keyv);
    await keyv.set('k', 'v');
    await openAt(path, { name: 'keyv' }).put(['keyv', 'keyv:k'], asBinary(Buffer.of(0x92)));
    await keyv.get('k');
    expect(codes).toEqual(['SLUICE_DECODE_FAILED']);
  });
});
