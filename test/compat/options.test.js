import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import * as cbor from 'cbor-x';
import * as msgpackr from 'msgpackr';
import * as orderedBinary from 'ordered-binary';
import { describe, expect, test, vi } from 'vitest';
import { open } from '../../dist/index.js';
import { metaOf } from '../support/data-files.js';
import { lmdb, sluicedb, withStore } from '../support/lmdb.js';
import { ENTRY } from '../support/processes.js';
import { nextTurn, openAt, openFresh, reopen, storePath, withCode } from '../support/stores.js';

test.each([
  { maxDbs: 1, strictAsyncOrder: true, overlappingSync: false, noMetaSync: true, noMemInit: true },
  { eventTurnBatching: false, txnStartThreshold: 1, useWritemap: true, mapAsync: true },
  { remapChunks: true, noReadAhead: true, safeRestore: true, overlappingSync: true },
  { mapSize: 4096, noSync: true, cache: { validated: true, clearKeptInterval: 1, cacheSize: 8 } },
  { encoding: undefined, compression: null, cache: null, name: null, unknown: 1 },
])('a store works as ever with %o', { tags: 'slow' }, async (options) => {
  let db = openFresh(options);
  const commits = vi.fn();
  const named = ['a', 'b'].map((name) => db.openDB(name));
  db.on('aftercommit', commits);
  for (let i = 0; i < 20; i++) [db, ...named].forEach((one) => one.put(i, 'x'.repeat(9000)));
  await db.childTransaction(() => db.remove(0));
  expect(commits).toHaveBeenCalledTimes(1);
  db = await reopen(db, options);
  expect([db.getCount(), db.openDB('b').getCount()]).toEqual([19, 20]);
});

test.each([
  ...['reverseKey', 'reverseDup', 'integerDup', 'dupFixed'].map((name) => [name, true]),
  ...['encoding', 'keyEncoding', 'useVersions', 'dupSort', 'readOnly'].map((name) => [name, 'x']),
  ...['commitDelay', 'mapSize', 'maxReaders', 'maxDbs', 'pageSize'].map((name) => [name, -1]),
  ['usePreviousSnapshot', true],
  ['encryptionKey', 'too short'],
  ['encoder', 'json'],
  ['keyEncoder', { writeKey() {} }],
  ['compression', { threshold: -1 }],
  ['compression', { dictionary: 'text' }],
  ['compression', { startingOffset: 8 }],
  ['cache', { cacheSize: 'large' }],
])('%s: %o is refused by name, before any file is made', (name, value) => {
  const path = storePath();
  const error = withCode('SLUICE_INVALID_OPTION', new RegExp(name));
  expect(() => open(path, { [name]: value })).toThrow(error);
  expect(existsSync(path)).toBe(false);
});

test.each([
  [{ dupSort: true, useVersions: true }, /dupSort.*useVersions/],
  [{ dupSort: true, cache: true }, /dupSort.*cache/],
  [{ encoder: { encode() {} } }, /decode/],
  [{ encoding: 'binary', encoder: { writeKey() {} } }, /readKey/],
  [{ decoder: { decode() {} } }, /encoder/],
  [{ encoder: { moreTypes: false } }, /typed arrays/],
])('%o is refused with the reason', (options, reason) => {
  const error = withCode('SLUICE_INVALID_OPTION', reason);
  expect(() => open(storePath(), options)).toThrow(error);
  expect(() => openFresh().openDB('named', options)).toThrow(error);
});

test('readOnly sees the journal, refuses writes, and creates nothing', async () => {
  const writer = openFresh();
  await writer.openDB('named').put('a', 1);
  const reader = openAt(writer.path, { readOnly: true });
  expect([reader.openDB('named').get('a'), reader.openDB('absent')]).toEqual([1, undefined]);
  for (const method of ['put', 'putSync', 'remove', 'clearSync', 'drop']) {
    expect(() => reader[method]('a', 1)).toThrow(withCode('SLUICE_READ_ONLY'));
  }
  const path = storePath();
  expect(() => open(path, { readOnly: true })).toThrow(withCode('SLUICE_NOT_FOUND'));
  expect(existsSync(path)).toBe(false);
});

test('commitDelay gathers the writes of several turns, until it passes or a *Sync call comes', async () => {
  let db = openFresh({ commitDelay: 20_000 });
  const first = db.put('a', 1);
  await nextTurn();
  await nextTurn();
  expect(db.put('b', 2)).toBe(first);
  expect(db.get('a')).toBeUndefined();
  db.putSync('c', 3);
  db = await reopen(db, { commitDelay: 5 });
  await db.put('d', 4);
  expect(db.getCount()).toBe(4);
});

test('separateFlushed gives every queued write a flushed promise', async () => {
  const db = openFresh({ separateFlushed: true }).openDB('named');
  const writes = [db.put('a', 1), db.remove('b'), db.batch(() => {}), db.transaction(() => true)];
  expect(await Promise.all(writes.map((write) => write.flushed))).toEqual([true, true, true, true]);
  expect([await db.committed, await db.flushed]).toEqual([true, true]);
});

test('pageSize, mapSize and maxReaders reach the data file', () => {
  const options = { pageSize: 16384, mapSize: 2 ** 30, maxReaders: 200 };
  expect(openFresh(options).getStats()).toMatchObject(options);
});

test('compression shrinks the values from its threshold on', async () => {
  const sizeWith = async (compression) => {
    const db = openFresh({ compression, noSync: true });
    for (let i = 0; i < 300; i++) db.put(i, 'x'.repeat(900));
    await db.close();
    // In pages, since on Windows the engine extends the file ahead of its last one.
    return metaOf(db.path).lastPage + 1;
  };
  expect(await sizeWith({ threshold: 500 })).toBeLessThan((await sizeWith(true)) / 4);
});

test('cache gives the same object each time, and a queued put at once', async () => {
  const db = openFresh({ cache: true });
  const value = { a: 1 };
  const written = db.put('key', value);
  expect(db.get('key')).toBe(value);
  await written;
  expect(db.getEntry('key').value).toBe(value);
});

describe('encoder', () => {
  const json = { encode: JSON.stringify, decode: (bytes) => JSON.parse(bytes.toString()) };
  class Json {
    encode = json.encode;
    decode = json.decode;
  }

  test.each([
    ['settings', { encoder: { useFloat32: 4, useRecords: false } }, { a: 0.5 }],
    ['settings beside the other options', { useFloat32: 4, variableMapSize: true }, [0.5]],
    ['a useRecords function', { encoder: { useRecords: (object) => 'a' in object } }, { a: {} }],
    ['settings for cbor', { encoding: 'cbor', encoder: { useRecords: false } }, { a: 1 }],
    ['the msgpackr module', { encoder: msgpackr }, { a: 1 }],
    ['the cbor-x module', { encoder: cbor }, { a: 1 }],
    ['an instance', { encoder: new msgpackr.Packr() }, { a: 1 }],
    ['encode and decode', { encoder: json }, { a: 1 }],
    ['a class of its own', { encoder: { Encoder: Json } }, { a: 1 }],
    [
      'writeKey and readKey',
      { encoding: 'binary', encoder: { ...orderedBinary.encoder } },
      ['a', 1],
    ],
    ['writeKey and readKey under msgpack', { encoder: { ...orderedBinary.encoder } }, ['a', 1]],
  ])('as %s gives the bytes and values of lmdb-js', async (_, options, value) => {
    const results = [];
    for (const library of [sluicedb, lmdb]) {
      await withStore(library, storePath(), options, async (db) => {
        await db.put('key', value);
        results.push([db.getBinary('key').toString('hex'), db.get('key')]);
      });
    }
    expect(results[0]).toEqual(results[1]);
  });

  test('may leave decoding to a decoder', async () => {
    const db = openFresh({ encoder: { encode: json.encode }, decoder: { decode: json.decode } });
    await db.put('key', [1]);
    expect(db.get('key')).toEqual([1]);
  });

  test('is the instance in use', async () => {
    const db = openFresh({ sharedStructuresKey: Symbol.for('structures') });
    await db.put('key', { a: 1 });
    expect(db.decoder.decode(db.getBinary('key'))).toEqual({ a: 1 });
    expect(db.encoder).toBeInstanceOf(msgpackr.Packr);
  });

  test.each([
    [
      'commonjs',
      'require',
      `require(${JSON.stringify(fileURLToPath(new URL('index.cjs', ENTRY)))})`,
    ],
    ['module', 'await import', `await import(${JSON.stringify(ENTRY)})`],
  ])("has the msgpackr extensions of a program of the type '%s'", (type, load, sluice) => {
    const program = `
      const { open } = ${sluice};
      const { addExtension } = ${load}('msgpackr');
      process.getBuiltinModule('module').createRequire(process.cwd() + '/')('msgpackr');
      class Point {}
      addExtension({ Class: Point, type: 11, write: () => 0, read: () => new Point() });
      const db = open();
      db.putSync('key', new Point());
      console.log(db.get('key') instanceof Point);
      db.close();`;
    const output = execFileSync(process.execPath, [`--input-type=${type}`, '-e', program]);
    expect(output.toString().trim()).toBe('true');
  });
});
