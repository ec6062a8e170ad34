import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bufferToKeyValue, compareKeys, keyValueToBuffer } from '../../dist/index.js';
import { lmdb } from '../support/lmdb.js';
import { openFresh, reopen, withCode } from '../support/stores.js';

const SEED = Number(process.env.SEED ?? 1);
const SCALE = Number(process.env.SCALE ?? 1);
const everything = { start: undefined, end: undefined };

/** Runs `check` while the keys are in the journal, and again once they are in the tree. */
async function withKeys(keys, options, check) {
  const db = openFresh(options);
  await Promise.all(keys.map((key, i) => db.put(key, i)));
  await check(db);
  await check(await reopen(db, options));
}

/** Every method that takes a key, as a function that throws or rejects. */
const usesOf = (db, key) =>
  [
    ...['get', 'getEntry', 'getBinary', 'doesExist', 'getAsync', 'getValues', 'remove'],
    ...['removeSync', 'put', 'putSync'],
  ]
    .map((method) => async () => db[method](key, ...(method.startsWith('put') ? [1] : [])))
    .concat(
      async () => db.getMany([key]),
      async () => db.prefetch([key]),
      async () => db.ifNoExists(key, () => db.put(key, 1)),
      async () => db.batch([{ type: 'put', key, value: 1 }]),
    );

async function expectRefused(options, keys, error) {
  for (const cache of [false, true]) {
    const db = openFresh({ ...options, cache });
    for (const key of keys) {
      for (const use of usesOf(db, key)) await expect(use()).rejects.toThrow(error);
    }
    expect(db.getCount(everything)).toBe(0);
  }
}

describe('ordered keys', () => {
  test('of every type list in order, as they were put', () => {
    const keys = [
      ...[null, Symbol.for('a'), false, true, -Infinity, -(2n ** 64n) - 1n, -1, -Number.MIN_VALUE],
      ...[0, 0.1, 1, [1, 'a'], 2 ** 53, 2n ** 53n + 1n, Infinity, NaN, '', '\0', '\x04', '\x1b'],
      ...['a', ['a', null], ['a', 1], ['a', ''], 'a\0', 'ab', 'é', '\ud800', '\uffff', '🌊'],
    ];
    expect(keys.toReversed().sort(compareKeys)).toEqual(keys);
    return withKeys(keys, {}, (db) => {
      expect([...db.getKeys(everything)]).toEqual(keys);
      expect([...db.getKeys({ ...everything, reverse: true })]).toEqual(keys.toReversed());
      expect([...db.getKeys()]).toEqual(keys.slice(2));
      expect(keys.map((key) => db.get(key))).toEqual([...keys.keys()]);
    });
  });

  test("have lmdb-js's bytes, and come back from them", () => {
    const part = fc.oneof(
      fc.double().map((number) => number + 0),
      fc.string({ unit: 'binary' }),
      fc.constantFrom(null, true, false, '\0', '\x04\0', 'x'.repeat(64)),
      fc.bigInt({ min: 2n ** 53n, max: 2n ** 90n }).map((big) => big | 1n),
    );
    const property = fc.property(fc.oneof(part, fc.array(part, { minLength: 2 })), (key) => {
      expect(keyValueToBuffer(key).equals(lmdb.keyValueToBuffer(key))).toBe(true);
      expect(bufferToKeyValue(keyValueToBuffer(key))).toEqual(key);
    });
    fc.assert(property, { seed: SEED, numRuns: 500 * SCALE });
  });

  test('nulls anywhere in an array come back, whatever is stored after the key', async () => {
    const part = fc.constantFrom(
      null,
      null,
      'a',
      '',
      '\0',
      0,
      -1,
      true,
      Symbol.for('s'),
      3n ** 40n,
    );
    const samples = fc.sample(fc.array(part, { minLength: 2, maxLength: 5 }), {
      seed: SEED,
      numRuns: 400 * SCALE,
    });
    const keys = [
      ...new Map(samples.map((k) => [keyValueToBuffer(k).toString('hex'), k])).values(),
    ];
    keys.sort(compareKeys);
    await withKeys(keys, {}, (db) => expect([...db.getKeys(everything)]).toEqual(keys));
    const index = openFresh({ dupSort: true, encoding: 'ordered-binary' });
    await Promise.all(keys.map((value) => index.put('key', value)));
    expect([...index.getValues('key')]).toEqual(keys);
  });

  test.each([false, true])('-0 is 0, alone, in an array and as a bound (cache: %s)', (cache) =>
    withKeys([0, -0, ['a', 0], ['a', -0], -NaN], { cache }, (db) => {
      expect([...db.getKeys({ start: -0 })]).toEqual([0, NaN, ['a', 0]]);
      expect([0, -0, ['a', 0], ['a', -0], NaN].map((key) => db.get(key))).toEqual([1, 1, 3, 3, 4]);
      expect(compareKeys(-0, 0)).toBe(0);
    }),
  );

  test('a short string with a separator is not the array of its parts', () => {
    const keys = [['p', 'b'], 'p\0b', 'p\x04\0b'];
    return withKeys(keys, {}, (db) => expect([...db.getKeys()]).toEqual(keys));
  });

  test('a long string that would be confused with another key is refused', () => {
    const long = ['\0', '\x01', '\x04', '\ud800'].map((unit) => `${'p'.repeat(70)}${unit}b`);
    const keys = [...long, ['a', long[0]], [[long[0]]], Symbol.for(long[0])];
    return expectRefused({}, keys, withCode('SLUICE_INVALID_KEY', /64 or more/));
  });

  test('what has no order, or no bytes, is refused', () => {
    const keys = [undefined, {}, new Date(), () => {}, [], [undefined], [{}], Buffer.alloc(0)];
    const others = [Symbol(), 10n ** 400n, new Uint16Array(1)];
    return expectRefused({}, [...keys, ...others], withCode('SLUICE_INVALID_KEY'));
  });
});

test.each([
  [{}, 'k'.repeat(1979), 1979],
  [{}, '水'.repeat(1000), 3000],
  [{}, 'k'.repeat(100_000), 100_000],
  [{}, Array(300).fill(1), 2999],
  [{ keyEncoding: 'binary' }, Buffer.alloc(3000), 3000],
  [{ keyEncoding: 'binary' }, Buffer.alloc(100_000), 100_000],
])('a key that is too large is refused with its size and the limit (%#)', async (o, key, size) => {
  const error = withCode('SLUICE_KEY_TOO_LARGE', new RegExp(`${size} bytes.*1978`));
  await expectRefused(o, [key], error);
  expect(() => [...openFresh(o).getRange({ start: key })]).toThrow(error);
});

test('uint32 keys sort as numbers, and a scan in either direction has both extremes', () => {
  const keys = [0, 1, 255, 256, 2 ** 31, 2 ** 32 - 1];
  return withKeys(keys, { keyEncoding: 'uint32' }, (db) => {
    expect([...db.getKeys()]).toEqual(keys);
    expect([...db.getKeys({ reverse: true })]).toEqual(keys.toReversed());
    expect([...db.getKeys({ start: null })]).toEqual(keys);
    expect([db.getCount({ reverse: true }), db.get(-0)]).toEqual([keys.length, 0]);
  });
});

test('a uint32 key is never coerced', () => {
  const keys = [-1, 1.5, 2 ** 32, NaN, 'abc', '1', 1n, true, null, [1], Symbol.for('a')];
  return expectRefused({ keyEncoding: 'uint32' }, keys, withCode('SLUICE_INVALID_KEY'));
});

test('binary keys sort as bytes, and a scan in either direction has the lowest', () => {
  const keys = ['00', '0000', '01', '02', '0200', 'ff', 'ffff'].map((k) => Buffer.from(k, 'hex'));
  return withKeys(keys, { keyEncoding: 'binary' }, (db) => {
    expect([...db.getKeys()]).toEqual(keys);
    expect([...db.getKeys({ reverse: true })]).toEqual(keys.toReversed());
    expect(db.getCount({ reverse: true, start: keys[2] })).toBe(3);
    expect(db.get(Uint8Array.of(9, 2, 0).subarray(1))).toBe(4);
  });
});

test('a binary key is never coerced', () => {
  const keys = ['abc', 1, [1], new Uint16Array(1), Buffer.alloc(0)];
  return expectRefused({ keyEncoding: 'binary' }, keys, withCode('SLUICE_INVALID_KEY'));
});

test('a key encoder decides the order, and what it throws is the cause', () => {
  const keyEncoder = {
    writeKey(key, target, start) {
      if (typeof key !== 'number') throw new Error('not a rank');
      target.dataView.setUint16(start, 1000 - key);
      return start + 2;
    },
    readKey: (source, start) => 1000 - source.dataView.getUint16(start),
  };
  return withKeys([1, 1000, 500], { keyEncoder }, (db) => {
    expect([...db.getKeys()]).toEqual([1000, 500, 1]);
    expect([...db.getKeys({ start: 500 })]).toEqual([500, 1]);
    expect(() => db.get('a')).toThrow(withCode('SLUICE_INVALID_KEY', /not a rank/));
  });
});

test('getAsync and getMany give undefined for a missing key', () =>
  withKeys(['a'], {}, async (db) => {
    expect(await db.getAsync('missing')).toBeUndefined();
    expect(await db.getMany(['missing', 'a'])).toEqual([undefined, 0]);
  }));

describe('a root with named databases', () => {
  const RESERVED = withCode('SLUICE_RESERVED_KEY', /users/);

  async function withUsers(options, check) {
    const root = openFresh(options);
    root.openDB('users').put('ann', 1);
    await Promise.all([root.put('a', 'x'), root.put('z', 'y')]);
    await check(root);
    const again = await reopen(root, options);
    await check(again);
    expect(again.openDB('users').get('ann')).toBe(1);
  }

  test.each([{}, { useVersions: true, compression: true }, { cache: true }])(
    'shows only its own entries, with %o',
    (options) =>
      withUsers(options, (root) => {
        expect([...root.getRange().map(({ key, value }) => key + value)]).toEqual(['ax', 'zy']);
        expect([...root.getKeys({ reverse: true, offset: 1 })]).toEqual(['a']);
        const counts = [root.getCount(), root.getKeysCount({ start: 'b' })];
        expect([...counts, root.getStats().entryCount]).toEqual([2, 1, 2]);
        for (const key of ['users', Buffer.from('users\0')]) {
          expect([root.get(key), root.doesExist(key)]).toEqual([undefined, false]);
        }
      }),
  );

  test('refuses to write over one, however the key is spelt', () =>
    withUsers({}, async (root) => {
      for (const key of ['users', ['users'], Buffer.from('users'), Buffer.from('users\0')]) {
        expect(() => root.put(key, 1)).toThrow(RESERVED);
        expect(() => root.putSync(key, 1)).toThrow(RESERVED);
      }
      expect(() => root.remove(Buffer.from('users\0'))).toThrow(RESERVED);
      expect(root.removeSync('users')).toBe(false);
    }));

  test('keeps them when it is cleared or dropped', () =>
    withUsers({}, async (root) => {
      await root.clearAsync();
      root.dropSync();
      expect(root.getCount()).toBe(0);
    }));
});
