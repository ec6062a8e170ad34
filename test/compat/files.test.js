import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import * as cbor from 'cbor-x';
import * as msgpackr from 'msgpackr';
import * as orderedBinary from 'ordered-binary';
import { describe, expect, test } from 'vitest';
import { lmdb, putAll, sluicedb, withStore } from '../support/lmdb.js';
import { openAt, scratchDirectory, storePath } from '../support/stores.js';

const text = (i) => `entry ${i} of the town register, é水🌊. `.repeat(i % 4 === 0 ? 60 : 1);
const record = (i) => ({ id: i, text: text(i), tags: [i, null, { odd: i % 2 === 1 }] });
const shapes = (i) => ({ [`field${i % 45}`]: i, inner: record(i) });
const structures = Symbol.for('structures');
const dictionary = Buffer.from('of the town register, and the entry. '.repeat(5));
const encryptionKey = 'k'.repeat(32);
const MIXED_KEYS = [false, true, -Infinity, -1.5, 0, 2n ** 60n + 1n, '', '\0', ['a', 1], '🌊'];
const hexKeys = {
  writeKey: (key, target, start) =>
    start + (typeof key === 'string' ? target.write(key, start, 'hex') : key.copy(target, start)),
  readKey: (source, start, end) => source.toString('hex', start, end),
};
const reversedText = {
  encode: (value) => Buffer.from(value).reverse(),
  decode: (bytes) => Buffer.from(bytes.subarray(0, bytes.length)).reverse().toString(),
};

/** Each is `[options, value of i, key of i]`. */
const KINDS = {
  msgpack: [{}, (i) => [record(i), new Date(i), new Map([[i, 1n]]), Buffer.of(i), undefined]],
  cbor: [{ encoding: 'cbor' }],
  json: [{ encoding: 'json' }],
  string: [{ encoding: 'string' }, (i) => (i === 1 ? '' : text(i))],
  binary: [{ encoding: 'binary' }, (i) => Buffer.alloc(i, 255 - i)],
  'ordered-binary values': [{ encoding: 'ordered-binary' }, (i) => [i, `v${i}`, true]],
  'structured clones': [
    { encoder: { structuredClone: true } },
    (i) => [new Set([i]), new Float32Array([i]), /a/g],
  ],
  'no records': [{ encoder: { useRecords: false } }],
  'the msgpackr module': [{ encoder: msgpackr, sharedStructuresKey: structures }],
  'the cbor-x module': [{ encoder: cbor, sharedStructuresKey: structures }],
  'a custom encoder': [{ encoder: reversedText }, text],
  'keys of every type': [{}, record, (i) => MIXED_KEYS[i] ?? [`k${i}`, i / 3]],
  'the longest keys': [{}, record, (i) => String(i).padEnd(1978, 'k')],
  'the longest keys of 8 KiB pages': [{ pageSize: 8192 }, record, (i) => `${i}`.padEnd(4026, 'k')],
  'uint32 keys': [{ keyEncoding: 'uint32' }, record, (i) => (i * 0x9e3779b1) >>> 0],
  'binary keys': [{ keyEncoding: 'binary' }, record, (i) => Buffer.of(i * 4, 0, i)],
  'a key encoder': [{ keyEncoder: hexKeys }, record, (i) => `${(i + 16).toString(16)}00ff`],
  'ordered-binary as the key encoder': [{ keyEncoder: orderedBinary }],
  versions: [{ useVersions: true }],
  dupSort: [{ dupSort: true, encoding: 'ordered-binary' }, (i) => i - 9, (i) => `k${i % 4}`],
  'dupSort with msgpack and uint32 keys': [
    { dupSort: true, keyEncoding: 'uint32' },
    (i) => ({ i }),
    (i) => (i % 4) * 255,
  ],
  compression: [{ compression: true }],
  'compression of small values': [{ compression: { threshold: 0 } }, (i) => i - 30],
  'compression of marker bytes': [
    { compression: true, encoding: 'binary' },
    (i) => Buffer.alloc(1 + i, 255 - (i % 8)),
  ],
  'a dictionary': [{ compression: { dictionary, threshold: 20 } }],
  'shared structures': [{ sharedStructuresKey: structures }, shapes],
  'shared structures in cbor': [{ sharedStructuresKey: structures, encoding: 'cbor' }, shapes],
  'random access structures': [
    { sharedStructuresKey: structures, randomAccessStructure: true },
    (i) => ({ id: i, name: `n${i}` }),
  ],
  encryption: [{ encryptionKey }],
  'all at once': [
    { useVersions: true, compression: true, sharedStructuresKey: structures, encryptionKey },
    shapes,
  ],
};

function listing(db, { useVersions, randomAccessStructure }) {
  const plain = (value) => (randomAccessStructure ? JSON.parse(JSON.stringify(value)) : value);
  return Array.from(db.getRange({ versions: useVersions }), (entry) => ({
    ...entry,
    value: plain(entry.value),
    first: plain(db.get(entry.key)),
  }));
}

describe.each([
  ['the root of a directory', 'store', undefined],
  ['a named database of a single file', 'store.mdb', 'things'],
])('%s', (_, file, name) => {
  test.each(Object.keys(KINDS))(
    'passes from one library to the other with %s',
    { tags: 'slow' },
    async (kind) => {
      const [given, valueOf = record, keyOf = (i) => `k${i}`] = KINDS[kind];
      const options = { ...given, name };
      const entries = Array.from({ length: 60 }, (_, i) => [keyOf(i), valueOf(i), i + 0.5]);
      const [alone, oursFirst, theirsFirst] = [0, 1, 2].map(() => storePath(file));
      const write = (library, path, part) =>
        withStore(library, path, options, (db) => putAll(db, part));
      const read = (library, path) =>
        withStore(library, path, options, (db) => listing(db, options));

      await write(lmdb, alone, entries);
      const expected = await read(lmdb, alone);
      expect(expected).toHaveLength(entries.length);
      await write(sluicedb, oursFirst, entries.slice(0, 20));
      await write(lmdb, oursFirst, entries.slice(20));
      expect(await read(sluicedb, oursFirst)).toEqual(expected);
      await write(lmdb, theirsFirst, entries.slice(0, 20));
      await write(sluicedb, theirsFirst, entries.slice(20));
      expect(await read(lmdb, theirsFirst)).toEqual(expected);
    },
  );
});

describe.each([
  ['lmdb-js to sluicedb', lmdb, sluicedb],
  ['sluicedb to lmdb-js', sluicedb, lmdb],
])('from %s', (_, writer, reader) => {
  test.each([{ compression: true }, { compression: { dictionary }, useVersions: true }, {}])(
    'values on both sides of 16 MiB arrive whole (%#)',
    { tags: 'slow' },
    async (given) => {
      const path = storePath();
      const options = { ...given, encoding: 'binary' };
      const value = Buffer.alloc(2 ** 24 + 1, randomBytes(999));
      const entries = [2 ** 24 - 1, 2 ** 24 + 1].map((size) => [size, value.subarray(0, size), 7]);
      await withStore(writer, path, options, (db) => putAll(db, entries));
      if (given.compression) expect(statSync(join(path, 'data.mdb')).size).toBeLessThan(2 ** 23);
      await withStore(reader, path, options, (db) => {
        for (const [key, bytes] of entries) expect(db.get(key).equals(bytes)).toBe(true);
        expect([...db.getRange().map(({ value }) => value.length)]).toEqual([...db.getKeys()]);
      });
    },
  );

  test('named databases inherit the encoding and compression of their root', async () => {
    const path = storePath();
    const options = { encoding: 'json', compression: { dictionary } };
    const own = [{}, { compression: true }, { compression: false }, { compression: {} }];
    const openAll = (root) => own.map((given, i) => root.openDB(`db${i}`, { ...given }));
    await withStore(writer, path, options, (root) =>
      Promise.all(openAll(root).map((db) => db.put('a', record(0)))),
    );
    await withStore(reader, path, options, (root) => {
      for (const db of openAll(root)) {
        expect(db.getBinary('a').toString()).toBe(JSON.stringify(record(0)));
      }
    });
  });

  test('removals, clears and drops carry over', async () => {
    const path = storePath();
    const openAll = (root) => ['thinned', 'cleared', 'dropped'].map((name) => root.openDB(name));
    await withStore(reader, path, {}, (root) =>
      Promise.all(openAll(root).flatMap((db) => [db.put('a', 1), db.put('b', 2)])),
    );
    await withStore(writer, path, {}, async (root) => {
      const [thinned, cleared, dropped] = openAll(root);
      await Promise.all([thinned.remove('a'), cleared.clearAsync()]);
      dropped.dropSync();
    });
    await withStore(reader, path, {}, (root) => {
      expect(root.openDB('dropped', { create: false })).toBeUndefined();
      expect(openAll(root).map((db) => [...db.getKeys()])).toEqual([['b'], [], []]);
    });
  });

  test.each([
    ['a.b', { noSubdir: false }, 'a.b/data.mdb'],
    ['plain', { noSubdir: true }, 'plain-lock'],
    ['deep/er/store', {}, 'deep/er/store/data.mdb'],
    ['deep/er/store.db', {}, 'deep/er/store.db-lock'],
  ])('the path %s with %o means the same files', async (name, options, file) => {
    const directory = scratchDirectory();
    await withStore(writer, join(directory, name), options, (db) => db.put('a', 1));
    expect(existsSync(join(directory, file))).toBe(true);
    expect(await withStore(reader, join(directory, name), options, (db) => db.get('a'))).toBe(1);
  });

  test.each(['store', 'store.mdb'])('a backup of %s can be opened', async (name) => {
    const copy = name === 'store' ? scratchDirectory() : storePath(name);
    await withStore(writer, storePath(name), {}, async (db) => {
      await db.put('a', record(1));
      await db.backup(copy);
    });
    expect(await withStore(reader, copy, {}, (db) => db.get('a'))).toEqual(record(1));
  });
});

test('a store that lmdb-js wrote with its default flushing opens, also for reading only', async () => {
  const path = storePath();
  await withStore(lmdb, path, { noSync: false }, (db) => db.put('a', 1));
  const before = readdirSync(path);
  expect(await withStore(sluicedb, path, { readOnly: true }, (db) => db.get('a'))).toBe(1);
  expect(readdirSync(path)).toEqual(before);
  await withStore(sluicedb, path, {}, (db) => db.put('b', 2));
  expect(await withStore(lmdb, path, { noSync: false }, (db) => db.getCount())).toBe(2);
});

test('lmdb-js reads the types that only sluicedb keeps by default', async () => {
  const path = storePath();
  const value = [new Set([1]), new Float64Array([1.5]), /a/i, 2n ** 70n, new Uint8Array(1)];
  await withStore(sluicedb, path, {}, (db) => Promise.all([db.put('a', value), db.put('z', -0)]));
  const found = await withStore(lmdb, path, {}, (db) => [db.get('a'), db.get('z')]);
  expect(found).toStrictEqual([value, -0]);
});

test('a dupSort value that lmdb-js compressed is found, not added twice, and removed', async () => {
  const path = storePath();
  const options = { dupSort: true, compression: { threshold: 10 }, encoding: 'string' };
  const value = text(1).repeat(9);
  await withStore(lmdb, path, options, (db) => db.put('k', value));
  const db = openAt(path, options);
  await db.put('k', value);
  expect([db.doesExist('k', value), ...db.getValues('k')]).toEqual([true, value]);
  await db.remove('k', value);
  expect(db.getCount()).toBe(0);
});

test.for(['the same commit', 'the journal', 'the data file'])(
  'a dupSort value that an opener with a lower threshold compressed in %s is not added twice',
  async (place) => {
    const path = storePath();
    const [eager, usual] = [{ threshold: 1 }, { threshold: 1000 }].map((compression) => ({
      dupSort: true,
      compression,
    }));
    const first = openAt(path, usual);
    await first.put('k', 'plain');
    const second = openAt(path, eager);
    const written = second.put('k', 'short');
    if (place !== 'the same commit') await written;
    if (place === 'the data file') await Promise.all([first.close(), second.close()]);
    const db = openAt(path, usual);
    await Promise.all(['short', 'plain', 'other'].map((value) => db.put('k', value)));
    expect(db.getValues('k').asArray).toEqual(['other', 'plain', 'short']);
  },
);

test('removing an absent value from a compressed dupSort database is no change', async () => {
  const db = openAt(storePath(), { dupSort: true, compression: true });
  await db.put('k', 'present');
  const { lastTxnId } = db.getStats();
  await db.remove('k', 'absent');
  expect(db.getStats().lastTxnId).toBe(lastTxnId);
});

test('with encryption no file holds a key, a value or a name in the clear', async () => {
  const path = storePath();
  const root = openAt(path, { encryptionKey });
  const db = root.openDB('secret-name', { sharedStructuresKey: structures });
  await db.put('secret-key', { 'secret-field': 'secret-value' });
  const exposed = () =>
    readdirSync(path, { recursive: true })
      .map((name) => join(path, name))
      .filter((file) => statSync(file).isFile() && readFileSync(file).includes('secret-'));
  expect(exposed()).toEqual([]);
  await root.close();
  expect(exposed()).toEqual([]);
});
