import { describe, expect, test } from 'vitest';
import { asBinary } from '../../dist/index.js';
import { openFresh, reopen, withCode } from '../support/stores.js';

const INVALID = withCode('SLUICE_INVALID_VALUE');
const SECRET = 'a secret that must stay where it was put. '.repeat(9);
const sharedStructuresKey = Symbol.for('structures');

const NUMBER_ARRAYS = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array];
const typedArrays = [
  ...[...NUMBER_ARRAYS, Int32Array, Uint32Array, Float32Array, Float64Array].flatMap((Type) => [
    new Type(0),
    new Type(3),
    Type.of(1, 2, 3, 4).subarray(1, 3),
  ]),
  BigInt64Array.of(-1n, 0n),
  BigUint64Array.of(2n ** 64n - 1n),
];
const JSON_VALUES = [
  ...[null, true, false, 0, -1, -6, 63, 64, 0.1, 2 ** 32, -(2 ** 53), Number.MIN_VALUE],
  ...['', '\0', '\ufeffé水🌊', 'x'.repeat(70_000), [], {}, [[], [{}]]],
  { '': 1, 0: 2, 'a b': 3, hasOwnProperty: 4, length: 5 },
];
const BINARY_VALUES = [
  ...JSON_VALUES,
  ...[NaN, Infinity, -Infinity, [undefined], { a: undefined }],
  ...[0n, -1n, 2n ** 63n, 2n ** 64n, -(2n ** 200n)],
  ...[0, -1, 1, 1_700_000_000_123, 8.64e15, -8.64e15, NaN].map((time) => new Date(time)),
  ...[new Map(), new Map([[{ a: 1 }, new Set([1])]]), new Set(), /a\/b/giu],
  ...[Buffer.alloc(0), Buffer.from('abc'), ...typedArrays],
];
const MSGPACK_VALUES = [
  ...BINARY_VALUES,
  Uint8Array.of(1, 2).buffer,
  new DataView(Uint8Array.of(1, 2).buffer),
  new TypeError('message', { cause: 1 }),
];

async function roundTrip(value, options) {
  const db = openFresh({ noSync: true, ...options });
  await db.put('key', value);
  return db.get('key');
}

test.each([
  [{}, MSGPACK_VALUES],
  [{ sharedStructuresKey, compression: { threshold: 0 }, useVersions: true }, MSGPACK_VALUES],
  [{ encoder: { structuredClone: true } }, MSGPACK_VALUES],
  [{ encoding: 'cbor' }, BINARY_VALUES],
  [{ encoding: 'json' }, JSON_VALUES],
])('with %o every value comes back, and holds nothing of another', async (options, values) => {
  let db = openFresh(options);
  const all = [...values, ...values.map((value) => ({ inner: [value] }))];
  all.forEach((value, i) => {
    db.put('secret', SECRET);
    db.put(i, value);
  });
  await db.committed;
  for (let round = 0; round < 2; round++, db = await reopen(db, options)) {
    expect(all.map((_, i) => db.get(i))).toStrictEqual(all);
    expect([...db.getRange({ end: 'secret' }).map(({ value }) => value)]).toStrictEqual(all);
    expect(all.filter((_, i) => db.getBinary(i).includes('secret'))).toEqual([]);
  }
});

test('what a read gives is not changed by later reads, writes or changes to it', async () => {
  const db = openFresh();
  const valueOf = (byte) => [Buffer.alloc(9, byte), new Uint16Array(9).fill(byte)];
  await Promise.all([db.put(1, valueOf(1)), db.put(2, valueOf(2))]);
  const first = db.get(1);
  for (const part of [...db.get(1), ...db.get(2), db.getBinary(1), db.getBinaryFast(1)]) {
    part.fill(7);
  }
  expect([first, db.get(1)]).toEqual([valueOf(1), valueOf(1)]);
});

describe('subclasses', () => {
  class Vector extends Float32Array {}
  class Bytes extends Uint8Array {}
  class Registry extends Map {}

  test.each([{}, { sharedStructuresKey }])('are stored as their base type, with %o', async (o) => {
    const build = (Floats, Octets, Table) => ({
      list: [Floats.of(1, 2, 3).subarray(1), new Set([Octets.of(4)])],
      others: [new Table([['a', Octets.of(5)]]), Buffer.of(6), new Date(7)],
    });
    expect(await roundTrip(build(Vector, Bytes, Registry), o)).toStrictEqual(
      build(Float32Array, Uint8Array, Map),
    );
    expect(await roundTrip(Vector.of(1), o)).toStrictEqual(Float32Array.of(1));
    expect(await roundTrip(new Registry([[1, 2]]), o)).toStrictEqual(new Map([[1, 2]]));
  });

  test('keep a cycle around them', async () => {
    const value = { vector: Vector.of(1) };
    value.self = value;
    const found = await roundTrip(value, { encoder: { structuredClone: true } });
    expect(found.self).toBe(found);
    expect(found.vector).toStrictEqual(Float32Array.of(1));
  });

  test('are refused inside an instance of a class', () => {
    const db = openFresh();
    for (const part of [Vector.of(1), new Registry()]) {
      const holder = Object.assign(new (class Holder {})(), { part });
      expect(() => db.put('key', holder)).toThrow(withCode('SLUICE_INVALID_VALUE', /subclass/));
    }
  });

  test('are not suspected in bytes that merely look like one', async () => {
    const value = Uint8Array.of(0xc7, 1, 0x74, 0xff);
    expect(await roundTrip(value)).toStrictEqual(value);
  });
});

test.each(['msgpack', 'cbor'])('%s keeps -0 and undefined as whole values', async (encoding) => {
  expect(await roundTrip(-0, { encoding })).toBe(-0);
  const db = openFresh({ encoding });
  await db.put('key', undefined);
  expect([db.get('key'), db.doesExist('key')]).toEqual([undefined, true]);
});

test.each([
  ['msgpack', [-0], [0]],
  ['msgpack', JSON.parse('{"__proto__":{"admin":true}}'), { __proto_: { admin: true } }],
  ['msgpack', 'a\ud800', expect.stringMatching(/^a\ufffd+$/)],
  ['msgpack', { f() {}, [Symbol('s')]: 1 }, { f: undefined }],
  ['msgpack', [new URL('file:///a'), new WeakMap(), Object(1)], ['file:///a', {}, {}]],
  ['msgpack', Object.assign(new (class Point {})(), { x: 1 }), { x: 1 }],
  ['cbor', [Uint8Array.of(1).buffer, new TypeError('a')], [Buffer.of(1), new Error('a')]],
  ['json', [NaN, undefined, new Map([[1, 2]]), '\ud800'], [null, null, {}, '\ud800']],
  ['string', Buffer.from('a'), 'a'],
  ['binary', 'a', Buffer.from('a')],
  ['ordered-binary', [[1n], [-0, ['a']]], [1, 0, 'a']],
])('%s changes %o as documented', async (encoding, value, expected) => {
  expect(await roundTrip(value, { encoding })).toStrictEqual(expected);
});

const cycle = [];
cycle.push(cycle);

test.each([
  ['msgpack', [() => {}, Symbol('s'), [Symbol('s')], cycle, { a: 1, __keys__: 2 }]],
  ['cbor', [() => {}, { f() {} }, Symbol('s'), cycle, { a: 1, __keys__: 2 }]],
  ['json', [undefined, () => {}, 1n, Symbol('s'), cycle]],
  ['string', [1, null, undefined, {}, new Float32Array(1)]],
  ['binary', [1, null, undefined, [1], new ArrayBuffer(1), new Uint16Array(1)]],
  ['ordered-binary', [{}, undefined, [], new Date(), 'x'.repeat(9000), `${'x'.repeat(70)}\0`]],
])('%s refuses what it cannot hold, and the rest of the batch commits', async (encoding, bad) => {
  let db = openFresh({ encoding, sharedStructuresKey });
  const good = ['msgpack', 'cbor'].includes(encoding) ? { a: 1 } : 'good';
  for (const value of bad) expect(() => db.put('bad', value)).toThrow(INVALID);
  db.put('good', good);
  db = await reopen(db);
  expect([...db.getKeys()]).toEqual(['good']);
  expect(db.get('good')).toEqual(encoding === 'binary' ? Buffer.from(good) : good);
});

test('a value that a getter puts in the middle of another is refused', async () => {
  const db = openFresh();
  const value = {
    get inner() {
      expect(() => db.put('inner', { a: 1 })).toThrow(INVALID);
      return 1;
    },
  };
  await db.put('outer', value);
  expect([...db.getRange()]).toEqual([{ key: 'outer', value: { inner: 1 } }]);
});

test('asBinary stores bytes as they are, and a read of wrong ones says so', async () => {
  const db = openFresh();
  await db.put('encoded', asBinary(Uint8Array.of(0x92, 1, 2)));
  await db.put('cut', asBinary(Buffer.of(0x92, 1)));
  expect(db.get('encoded')).toEqual([1, 2]);
  expect(db.doesExist('cut', asBinary(Buffer.of(0x92, 1)))).toBe(true);
  expect(() => db.get('cut')).toThrow(withCode('SLUICE_DECODE_FAILED', /msgpack/));
  expect(() => asBinary('text')).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
});
