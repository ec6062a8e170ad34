import { describe, expect, test } from 'vitest';
import { lmdb, putAll, sluicedb, withStore } from '../support/lmdb.js';
import { openAt, openFresh, storePath, withCode } from '../support/stores.js';

const ENCODINGS = ['msgpack', 'cbor', 'json', 'string', 'ordered-binary', 'binary'];
const KEY_ENCODINGS = ['ordered-binary', 'uint32', 'binary'];
const TEXT = 'The quick brown fox, é, jumps over the lazy dog. ';
const dictionary = Buffer.from(TEXT.repeat(40));
const [one, other] = [Symbol.for('one'), Symbol.for('other')];
const encoder = { encode: (value) => JSON.stringify(value), decode: (text) => JSON.parse(text) };
const keyEncoder = {
  writeKey: (key, target, start) => target.writeUInt8(key, start),
  readKey: (source, start) => source[start],
};

const pairsOf = (list) => list.flatMap((a) => list.filter((b) => b !== a).map((b) => [a, b]));
const mismatch = (option, ...values) =>
  withCode('SLUICE_SETTINGS_MISMATCH', new RegExp([option, ...values].join('.*')));

function entriesFor({ encoding = 'msgpack', keyEncoding, dupSort }) {
  const text = (i) => TEXT.repeat(i === 2 && !dupSort ? 30 : 1);
  const valueOf = {
    string: text,
    binary: (i) => Buffer.from(text(i)),
    'ordered-binary': (i) => [-i, text(i)],
  }[encoding];
  return [1, 2, 3].map((i) => [
    keyEncoding === 'binary' ? Buffer.of(i) : i,
    valueOf ? valueOf(i) : { i, text: text(i) },
    i,
  ]);
}

describe.each([undefined, 'named'])('the database %s', (name) => {
  async function written(library, options) {
    const path = storePath();
    await withStore(library, path, { ...options, name }, (db) => putAll(db, entriesFor(options)));
    const read = (given) =>
      withStore(sluicedb, path, { ...given, name }, (db) =>
        Array.from(db.getRange(), ({ key, value }) => [key, value]),
      );
    return { path, read, expected: entriesFor(options).map(([key, value]) => [key, value]) };
  }

  /** After the refusal, the right options must still work. */
  async function expectRefusal(library, options, wrong, error) {
    const { read, expected } = await written(library, options);
    await expect(read(wrong)).rejects.toThrow(error);
    await expect(read({ ...wrong, readOnly: true })).rejects.toThrow(error);
    expect(await read(options)).toEqual(expected);
  }

  describe.each([
    ['sluicedb', sluicedb],
    ['lmdb-js', lmdb],
  ])('written by %s', { tags: 'slow' }, (_, library) => {
    // Without recorded settings, all JSON is a valid string, and bytes may be anything.
    const cannotTell = (a, b) =>
      library === lmdb && (a === 'binary' || (a === 'json' && b === 'string'));
    // Text is also the ordered-binary form of a string, and reads the same.
    const readsAlike = (a, b) =>
      library === lmdb && ['string', 'json'].includes(a) && b === 'ordered-binary';
    const encodings = pairsOf(ENCODINGS).filter(
      ([a, b]) => b !== 'binary' && !cannotTell(a, b) && !readsAlike(a, b),
    );

    test.each(encodings)('with the encoding %s refuses %s', (a, b) =>
      expectRefusal(library, { encoding: a }, { encoding: b }, mismatch('encoding', b, a)),
    );

    test.each(['useVersions', 'dupSort'].flatMap((o) => [true, false].map((on) => [o, on])))(
      'with %s %s refuses the opposite',
      (option, on) =>
        expectRefusal(library, { [option]: on }, { [option]: !on }, mismatch(option, !on, on)),
    );

    test.each(ENCODINGS)('with versions and %s refuses to be read without', (encoding) =>
      expectRefusal(
        library,
        { encoding, useVersions: true },
        { encoding, useVersions: false },
        mismatch('useVersions', false, true),
      ),
    );

    test.each(ENCODINGS.slice(0, -1))('with compression and %s refuses none', (encoding) =>
      expectRefusal(
        library,
        { encoding, compression: true },
        { encoding, compression: false },
        mismatch('compression', false, true),
      ),
    );

    test.each(pairsOf(KEY_ENCODINGS).filter((p) => library !== lmdb || p.includes('uint32')))(
      'with %s keys refuses %s keys',
      (a, b) =>
        expectRefusal(library, { keyEncoding: a }, { keyEncoding: b }, mismatch('keyEncoding', b)),
    );

    test('with a dictionary refuses a shorter one', () =>
      expectRefusal(
        library,
        { compression: { dictionary: Buffer.concat([dictionary, Buffer.alloc(9000)]) } },
        { compression: { dictionary: Buffer.alloc(8) } },
        mismatch('dictionary'),
      ));

    test('with shared structures refuses another key for them', () =>
      expectRefusal(
        library,
        { sharedStructuresKey: one },
        { sharedStructuresKey: other },
        mismatch('sharedStructuresKey', 'other', 'one'),
      ));

    test.each([
      { encoding: 'json' },
      { encoding: 'cbor' },
      { dupSort: true, keyEncoding: 'uint32' },
      { useVersions: true, compression: true, sharedStructuresKey: one },
    ])('with %o is read right by an opener that omits them', async (options) => {
      const { read, expected } = await written(library, options);
      expect(await read({})).toEqual(expected);
    });

    test("shows its encoded bytes to the encoding 'binary'", async () => {
      const options = { useVersions: true, compression: true };
      const { read, expected } = await written(library, { ...options, encoding: 'json' });
      const found = await read({ ...options, encoding: 'binary' });
      expect(found.map(([key, bytes]) => [key, JSON.parse(bytes)])).toEqual(expected);
    });

    test('may gain shared structures, and another threshold', async () => {
      const { path, read, expected } = await written(library, { compression: true });
      const options = { compression: { threshold: 5 }, sharedStructuresKey: one, name };
      await withStore(sluicedb, path, options, (db) => db.put(4, { a: 1 }));
      expect(await read({})).toEqual([...expected, [4, { a: 1 }]]);
    });

    test('takes any settings once it is empty', async () => {
      const { path, read } = await written(library, { sharedStructuresKey: one });
      await withStore(sluicedb, path, { name }, (db) => db.clearAsync());
      const options = { encoding: 'string', useVersions: true, compression: true };
      await withStore(sluicedb, path, { ...options, name }, (db) => db.put(1, 'a', 2));
      expect(await read({})).toEqual([[1, 'a']]);
    });
  });

  test.each([
    [{}, { compression: true }, 'compression'],
    [{ compression: true }, { compression: { dictionary } }, 'dictionary'],
    [{ compression: { dictionary } }, { compression: true }, 'dictionary'],
    [{ compression: { dictionary } }, { compression: { threshold: 5 } }, 'dictionary'],
    [{ encoder }, {}, 'encoding'],
    [{}, { encoder }, 'encoding'],
    [{ keyEncoder }, {}, 'keyEncoding'],
    [{}, { keyEncoder }, 'keyEncoding'],
    [{ expiry: true }, { expiry: false }, 'expiry'],
    [{}, { expiry: true }, 'expiry'],
    [{ useVersions: true }, { encoding: 'binary', useVersions: false }, 'useVersions'],
  ])('with recorded settings refuses other ones (%#)', (options, wrong, option) =>
    expectRefusal(sluicedb, options, wrong, mismatch(option)),
  );

  test('from lmdb-js still opens if a value at its edge is damaged', async () => {
    const { path } = await written(lmdb, {});
    await withStore(lmdb, path, { name }, (db) => db.put(0, lmdb.asBinary(Buffer.of(0x92))));
    await withStore(sluicedb, path, { name, encoding: 'msgpack' }, (db) => {
      expect(() => db.get(0)).toThrow(withCode('SLUICE_DECODE_FAILED'));
      expect(db.get(1).i).toBe(1);
    });
  });

  test.each([true, false])('from lmdb-js may have been made with useVersions %s', async (made) => {
    const path = storePath();
    const options = { name, encoding: 'binary', useVersions: !made };
    await withStore(lmdb, path, { name, useVersions: made }, (db) => db.put(0, 0));
    await withStore(lmdb, path, options, (db) => db.put(0, Buffer.of(1), 2));
    expect(await withStore(sluicedb, path, options, (db) => db.get(0))).toEqual(Buffer.of(1));
  });

  test('from lmdb-js keeps the default encoding if it holds only raw text', async () => {
    const path = storePath();
    await withStore(lmdb, path, { name }, (db) => db.put(0, lmdb.asBinary(Buffer.from(TEXT))));
    await withStore(sluicedb, path, { name }, (db) => db.put(1, { a: 1 }));
    expect(await withStore(lmdb, path, { name }, (db) => db.get(1))).toEqual({ a: 1 });
  });
});

test('a second handle is refused other settings while the store is open', async () => {
  const root = openFresh({ encoding: 'json' });
  await Promise.all([root.put('a', 1), root.openDB('named').put('a', 1)]);
  expect(() => openAt(root.path, { encoding: 'string' })).toThrow(mismatch('encoding'));
  expect(() => root.openDB('named', { useVersions: true })).toThrow(mismatch('useVersions'));
});

test('of two handles on an empty database, the one that writes first decides', async () => {
  const root = openFresh();
  const [json, text] = ['json', 'string'].map((encoding) => root.openDB('named', { encoding }));
  const written = json.put('a', { b: 1 });
  await expect(async () => text.put('c', 'd')).rejects.toThrow(mismatch('encoding'));
  await written;
  expect(() => text.get('a')).toThrow(mismatch('encoding'));
});

test('a handle that reads raw bytes writes only bytes that are marked as encoded', async () => {
  const db = openFresh();
  await db.put('a', [1]);
  const raw = openAt(db.path, { encoding: 'binary' });
  expect(() => raw.put('b', Buffer.of(1))).toThrow(mismatch('encoding'));
  await raw.put('b', sluicedb.asBinary(raw.get('a')));
  expect(db.get('b')).toEqual([1]);
});
