import * as lmdb from 'lmdb';
import * as orderedBinary from 'ordered-binary';
import { describe, expect, test } from 'vitest';
import * as sluicedb from '../../dist/index.js';
import { RecordCodec } from '../../build/encoding/record-codec.js';
import { cborEncoder, msgpackEncoder } from '../../build/encoding/libraries.js';
import { withStore } from '../support/lmdb.js';
import { openFresh, storePath, withCode } from '../support/stores.js';

const sharedStructuresKey = Symbol.for('structures');

async function expectAsInLmdb(options, observe) {
  const results = [];
  for (const library of [sluicedb, lmdb]) {
    await withStore(library, storePath(), options(), async (db) => results.push(await observe(db)));
  }
  expect(results[0]).toEqual(results[1]);
}

const { writeKey, readKey } = orderedBinary;

test.each([
  ...['msgpack', 'cbor', 'json', 'string', 'binary', 'ordered-binary'].map((e) => [e, {}]),
  ['binary', { writeKey, readKey }],
])('with %s and the encoder %o, db.encoder is that of lmdb-js', (encoding, encoder) =>
  expectAsInLmdb(
    () => (encoder.writeKey ? { encoding, encoder: { ...encoder } } : { encoding }),
    (db) => {
      const bytes = db.encoder && Buffer.from(db.encoder.encode(['a', 1]));
      const hex = bytes?.toString('hex');
      return [hex, typeof db.encoder?.writeKey, db.decoder?.decode?.(bytes)];
    },
  ),
);

test.each([
  ['a decoder beside json', { encoding: 'json', decoder: { decode: (bytes) => bytes[0] } }],
  [
    'an encoder that marks its part of a buffer',
    {
      encoder: {
        encode: () => Object.assign(Buffer.alloc(9, 'abc'), { start: 1, end: 3 }),
        decode: (bytes) => bytes[0],
      },
    },
  ],
  [
    'a keyEncoder that wraps ordered-binary',
    {
      keyEncoder: {
        ...orderedBinary,
        enableNullTermination() {},
        writeKey: (key, target, at, inArray) =>
          writeKey(key.toLowerCase?.() ?? key, target, at, inArray),
      },
    },
  ],
])('%s acts as in lmdb-js', (_, options) =>
  expectAsInLmdb(
    () => ({ ...options }),
    async (db) => {
      await db.put('Key', [1]);
      return [db.getBinary('Key').toString('hex'), db.get('Key'), db.get('key')];
    },
  ),
);

test('a Map that could not be read as an object is refused', async () => {
  const db = openFresh({ useRecords: false });
  expect(() => db.put('key', [new Map([[{}, 1]])])).toThrow(
    withCode('SLUICE_INVALID_VALUE', /Map/),
  );
  await db.put('key', new Map([[1, 2]]));
  expect(db.get('key')).toEqual({ 1: 2 });
});

describe.each(['msgpack', 'cbor'])('in %s beside sharedStructuresKey', (encoding) => {
  function keptByProgram() {
    let kept;
    const settings = { getStructures: () => kept, saveStructures: (list) => void (kept = list) };
    return () => settings;
  }

  test.each([
    ['getStructures and saveStructures', keptByProgram],
    ['an empty list of structures', () => () => ({ encoder: { structures: [] } })],
    ['a list of structures', () => () => ({ encoder: { structures: [['a']] } })],
  ])('with %s, values outlast a reopening, whichever library began', async (_, makeSettings) => {
    for (const first of [sluicedb, lmdb]) {
      const [path, settings] = [storePath(), makeSettings()];
      const use = (library, work) =>
        withStore(library, path, { encoding, sharedStructuresKey, ...settings() }, work);
      await use(first, (db) => db.put(1, { a: 1 }));
      await use(sluicedb, (db) => db.put(2, { b: db.get(1).a }));
      await use(sluicedb, (db) => {
        expect([db.get(1), db.get(2)]).toEqual([{ a: 1 }, { b: 1 }]);
        expect(db.doesExist(2, { b: 1 })).toBe(true);
      });
    }
  });
});

test.each([
  ['keyEncoder', {}, (wrapper) => ({ keyEncoder: wrapper })],
  ['encoder', { encoding: 'ordered-binary' }, (encoder) => ({ encoding: 'binary', encoder })],
])(
  'a table in ordered-binary opens whole with a wrapper of it as %s',
  async (_, plain, wrapped) => {
    const path = storePath();
    await withStore(sluicedb, path, plain, (db) => db.put('Key', 'Value'));
    const wrapper = {
      ...orderedBinary,
      writeKey: (key, target, at, inArray) =>
        writeKey(key.toLowerCase?.() ?? key, target, at, inArray),
    };
    await withStore(sluicedb, path, wrapped(wrapper), async (db) => {
      await db.put('Other', 'Too');
      expect([db.get('Key'), db.get('Other')]).toEqual(['Value', 'Too']);
    });
  },
);

describe.each([
  ['msgpack', msgpackEncoder, {}],
  ['msgpack', msgpackEncoder, { randomAccessStructure: true }],
  ['cbor', cborEncoder, {}],
])('shared structures in %s (%#)', (encoding, encoderClass, options) => {
  /** Where structures are kept, and codecs on it. While it is `busy`, none can be saved. */
  function structureStore() {
    const store = {
      busy: false,
      bytes: undefined,
      load: () => store.bytes && Buffer.from(store.bytes),
      update(change) {
        if (!store.busy) store.bytes = change() ?? store.bytes;
        return !store.busy;
      },
      codec: () => new RecordCodec(encoding, encoderClass(), options, store),
    };
    return store;
  }
  const own = ({ bytes, start, end }) => Buffer.from(bytes.subarray(start, end));
  const whole = (bytes) => [bytes, 0, bytes.length];

  test('a value has one canonical form, however it was stored', () => {
    const store = structureStore();
    const codec = store.codec();
    for (const value of [{ a: 1, b: [{ c: new Date(5) }] }, { other: 'shape' }, 40, 'text']) {
      const saved = store.bytes;
      const expected = codec.encodeCanonical(value);
      expect(store.bytes).toBe(saved);
      for (const busy of [true, false]) {
        store.busy = busy;
        const stored = own(codec.encode(value));
        expect(codec.canonical(...whole(stored))).toEqual(expected);
        expect(store.codec().canonical(...whole(stored))).toEqual(expected);
      }
      expect(codec.encodeCanonical([value])).not.toEqual(expected);
    }
  });

  test('reading a value that carries its structure leaves the shared ones alone', () => {
    const store = structureStore();
    const codec = store.codec();
    const shared = own(codec.encode({ a: 1 }));
    store.busy = true;
    const inline = own(codec.encode({ b: 2 }));
    store.busy = false;
    const read = (reader, ...all) => all.map((bytes) => reader.decode(...whole(bytes)));
    expect(read(codec, shared, inline, shared)).toEqual([{ a: 1 }, { b: 2 }, { a: 1 }]);
    expect(read(store.codec(), inline, shared)).toEqual([{ b: 2 }, { a: 1 }]);
    read(codec, inline);
    const later = [{ b: 3 }, { c: 4 }, { a: 5 }];
    const stored = later.map((value) => own(codec.encode(value)));
    expect(read(store.codec(), shared, ...stored)).toEqual([{ a: 1 }, ...later]);
  });

  test("a program's own call that cannot save a structure leaves none unsaved", () => {
    const store = structureStore();
    const codec = store.codec();
    store.busy = true;
    const direct = Buffer.from(codec.encoder.encode({ a: 1 }));
    store.busy = false;
    for (const bytes of [direct, own(codec.encode({ a: 1 }))]) {
      expect(store.codec().decode(...whole(bytes))).toEqual({ a: 1 });
    }
  });

  test('a setting made on db.encoder outlasts a structure that could not be saved', () => {
    const store = structureStore();
    const codec = store.codec();
    const { encoder } = codec;
    encoder.structuredClone = true;
    const twice = { a: 1 };
    for (const busy of [true, false]) {
      store.busy = busy;
      const [first, second] = codec.decode(...whole(own(codec.encode([twice, twice]))));
      expect(first).toBe(second);
    }
    expect(codec.encoder).toBe(encoder);
  });
});
