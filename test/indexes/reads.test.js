import { describe, expect, test } from 'vitest';
import { ABORT, asBinary } from '../../dist/index.js';
import {
  expectIndexesToMatch,
  NOT_READY,
  openUsers,
  putUsers,
  user,
  USER_INDEXES,
} from '../support/indexes.js';
import { putAll } from '../support/lmdb.js';
import { nextTurn, openFresh, reopen, withCode } from '../support/stores.js';

const indexKeys = (index, range) => [...index.getRange(range)].map(({ indexKey }) => indexKey);

test.for([
  {},
  { name: 'users', cache: true, useVersions: true, expiry: true },
  { encoding: 'json', keyEncoding: 'uint32', name: 'users', cache: true },
  { encoding: 'cbor', sharedStructuresKey: Symbol.for('structures') },
  { sharedStructuresKey: Symbol.for('structures'), compression: { threshold: 20 } },
  { encoder: { useRecords: false }, encryptionKey: 'k'.repeat(32) },
])('indexes follow every kind of write, with %o', async (options) => {
  let db = openUsers(options);
  await putUsers(db, 30);
  expectIndexesToMatch(db);
  // Without the declaration.
  db = await reopen(db, options);
  db.put(1, user(1, { email: 'ada@example.org', tags: ['x', 'x', 'y'] }));
  db.put(2, { name: 'has no field' });
  db.remove(3);
  db.removeRange({ start: 10, end: 15 });
  db.take({ start: 20 });
  await db.update(4, (value) => ({ ...value, age: 77 }));
  db.removeSync(5);
  expectIndexesToMatch(db);
  expect(db.index('email').get('ada@example.org')).toEqual(db.get(1));
  expect(db.index('email').get('u1@example.org')).toBeUndefined();
  expect(db.index('place').get(['FR', 77])).toEqual(db.get(4));
  expect(db.index('tags').get('all')).toEqual(user(0));
  expect(db.index('tags').get('none')).toBeUndefined();
  db.clearAsync();
  await db.put(9, user(0));
  expectIndexesToMatch(db);
  expect(db.index('tags').getCount()).toBe(2);
});

describe.for([true, false])('a range of an index with unique: %s', (unique) => {
  test.for([
    { start: ['b'], end: ['d'] },
    { start: ['b', 1], end: ['c', 2], exclusiveStart: true, inclusiveEnd: true },
    { start: ['c', 2], end: ['a', 1], reverse: true },
    { prefix: ['b'], reverse: true },
    { prefix: 'c', offset: 1, limit: 1 },
    { start: ['b', 2], exactMatch: true },
    { start: ['b', 1.5], exactMatch: true },
    { snapshot: false, offset: 10 },
    { limit: 0 },
  ])('is what %o gives in a database with those keys', async (range) => {
    const options = { indexes: { pair: { field: ['letter', 'n'], unique } } };
    const pairs = [...'dbca'].flatMap((letter) => [2, 0, 1].map((n) => [letter, n]));
    const entries = pairs.map(([letter, n], key) => [key, { letter, n }]);
    let db = openFresh({ ...options, noSync: true });
    await putAll(db, entries.slice(0, 7));
    db = await reopen(db);
    const oracle = db.openDB('oracle');
    await putAll(db, entries.slice(7));
    await putAll(
      oracle,
      pairs.map((pair, key) => [pair, key]),
    );
    const expected = [...oracle.getRange(range)];
    const index = db.index('pair');
    expect([...index.getRange(range)]).toEqual(
      expected.map(({ key, value }) => ({ key: value, value: db.get(value), indexKey: key })),
    );
    expect([...index.getKeys(range)]).toEqual(expected.map(({ value }) => value));
    expect(index.getCount(range)).toBe(oracle.getCount(range));
  });
});

test('a number as prefix finds that number, and the arrays that start with it', async () => {
  const db = openFresh({ indexes: { f: { field: 'f' } } });
  await putAll(
    db,
    [35, 36, [36, 'a'], 36.5, 36].map((f, key) => [key, { f }]),
  );
  const keysOf = (range) => [...db.index('f').getKeys(range)];
  for (const prefix of [36, [36], 36n]) expect(keysOf({ prefix })).toEqual([1, 4, 2]);
  expect(keysOf({ prefix: 36, reverse: true })).toEqual([2, 4, 1]);
  expect(keysOf({ prefix: 36, start: 36, exclusiveStart: true })).toEqual([2]);
  expect(db.index('f').getCount({ prefix: 36 })).toBe(3);
});

test('a range gives versions, encoded keys or keys alone if it is asked to', async () => {
  const db = openUsers({ useVersions: true, expiry: true });
  const expires = Date.now() + 1e6;
  await db.put('a', user(0), { version: 3, expires });
  const email = db.index('email');
  expect([...email.getRange({ versions: true, binaryKeys: true })]).toEqual([
    { key: Buffer.from('a'), value: user(0), indexKey: user(0).email, version: 3, expires },
  ]);
  expect([...email.getKeys({ versions: true })]).toEqual([{ key: 'a', version: 3 }]);
  expect([...email.getRange({ values: false })]).toEqual(['a']);
});

test('fields of every type of key are found and given back, and null counts as absent', async () => {
  const db = openFresh({ indexes: { f: { field: 'f', unique: true } } });
  const bytes = [Buffer.of(), Buffer.of(0, 1), Buffer.from('a'), Buffer.of(255)];
  const fields = [
    [null, 1],
    false,
    -1,
    0,
    2n ** 60n + 1n,
    '',
    'a',
    ['a', 1],
    ...bytes,
    '\u{10ffff}61',
  ];
  await putAll(
    db,
    [...fields, null, null, undefined].map((f, key) => [key, { f }]),
  );
  await putAll(db, [
    ['text', 'f'],
    ['null', null],
    ['list', [1]],
  ]);
  expect(indexKeys(db.index('f'))).toEqual(fields);
  for (const f of fields) expect(db.index('f').get(f)).toEqual({ f });
  expect(db.index('f').get(null)).toBeUndefined();
});

test('multi makes a key of each element of one field, also beside others', async () => {
  const indexes = {
    tag: { field: 'tags', multi: true },
    own: { field: ['owner', 'tags'], multi: true },
  };
  const db = openFresh({ indexes });
  const values = [['b', null, 'a', 'b'], 'c', new Set(['d']), []].map((tags) => ({
    owner: 1,
    tags,
  }));
  await putAll(db, [...values.entries()]);
  expect(indexKeys(db.index('tag'))).toEqual([...'abcd']);
  expect(indexKeys(db.index('own'))).toEqual([...'abcd'].map((tag) => [1, tag]));
  expect(() => db.put(9, { owner: [1], tags: [2] })).toThrow(
    withCode('SLUICE_INVALID_KEY', /"own"/),
  );
});

test('the key is that of the stored value, and not that of the object that was put', async () => {
  const db = openFresh({
    encoding: 'json',
    indexes: { at: { field: 'at' }, c: { field: 'constructor' } },
  });
  const changed = { at: 'before' };
  db.put(1, { at: new Date(0) });
  db.put(2, { at: 'hidden', toJSON: () => ({ at: 'shown' }) });
  db.put(3, asBinary(Buffer.from('{"at":"raw"}')));
  db.put(4, { at: NaN });
  db.put(5, changed);
  changed.at = 'after';
  await db.committed;
  expect(indexKeys(db.index('at'))).toEqual([new Date(0).toJSON(), 'before', 'raw', 'shown']);
  expect(db.index('c').getCount()).toBe(0);
});

test.for([true, false])('the longest keys go together, with unique: %s', async (unique) => {
  let db = openFresh({ indexes: { f: { field: 'f', unique } } });
  const long = (letter) => letter.repeat(1978);
  const keys = [...'abcde'].map(long);
  await putAll(
    db,
    keys.map((key) => [key, { f: unique ? key : long('z') }]),
  );
  db = await reopen(db);
  expect([...db.index('f').getKeys()]).toEqual(keys);
  expect(() => db.put(1, { f: `${long('z')}z` })).toThrow(withCode('SLUICE_KEY_TOO_LARGE', /"f"/));
});

test('entries whose keys are bytes that differ only in zeros stay apart', async () => {
  let db = openFresh({ keyEncoding: 'binary', indexes: { f: { field: 'f' } } });
  const keys = [[0], [0, 0], [1], [1, 0], [1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 1]].map((b) =>
    Buffer.from(b),
  );
  await putAll(
    db,
    keys.map((key) => [key, { f: 1 }]),
  );
  db = await reopen(db);
  await db.remove(keys[3]);
  db = await reopen(db);
  expect([...db.index('f').getKeys()]).toEqual(keys.toSpliced(3, 1));
});

test('a transaction reads its own writes in an index, and takes them with it when it is undone', async () => {
  const db = openUsers({ cache: true });
  await putUsers(db, 4);
  await db.transaction(() => {
    db.put(0, user(10));
    db.childTransaction(() => {
      db.remove(1);
      db.put(5, user(1));
      expectIndexesToMatch(db);
      expect(db.index('email').get(user(1).email)).toBe(db.get(5));
      return ABORT;
    });
    expectIndexesToMatch(db);
    for (const key of db.index('tags').getKeys({ prefix: 't1' })) db.remove(key);
  });
  expect([...db.index('email').getKeys()]).toEqual([0, 2]);
  expectIndexesToMatch(db);
});

test('a range and a read transaction keep their snapshot of index and entries', async () => {
  const db = openUsers();
  await putUsers(db, 6);
  const transaction = db.useReadTransaction();
  const iterator = db.index('email').getRange()[Symbol.iterator]();
  iterator.next();
  await db.clearAsync();
  await nextTurn();
  expect(iterator.next().value.value).toEqual(user(1));
  iterator.return();
  expect(db.index('email').get(user(2).email, { transaction })).toEqual(user(2));
  expect(db.index('tags').getCount({ transaction })).toBe(12);
  expectIndexesToMatch(db, { transaction });
  transaction.done();
});

test('a snapshot from before an index was built is refused', async () => {
  const root = openFresh();
  await putUsers(root, 3);
  const transaction = root.useReadTransaction();
  const index = root.openDB(null, { indexes: USER_INDEXES }).index('email');
  expect(() => index.get('a', { transaction })).toThrow(NOT_READY);
  expect(() => index.getCount({ transaction })).toThrow(NOT_READY);
  transaction.done();
});

test('with a cache, a lookup gives the cached object, and never a queued one that has another key', async () => {
  const db = openFresh({ cache: true, indexes: { age: { field: 'age' } } });
  const first = { age: 1 };
  await db.put('k', first);
  expect(db.index('age').get(1)).toBe(first);
  const written = db.put('k', { age: 2 });
  expect(db.get('k')).toEqual({ age: 2 });
  expect([1, 2].map((age) => db.index('age').get(age))).toEqual([{ age: 1 }, undefined]);
  await written;
  expect([1, 2].map((age) => db.index('age').get(age))).toEqual([undefined, { age: 2 }]);
});

test('the tables of indexes are in no range, count or list of databases', async () => {
  let db = openUsers();
  await putUsers(db, 2);
  for (let round = 0; round < 2; round++, db = await reopen(db)) {
    expect([...db.getKeys({ start: undefined })]).toEqual([0, 1]);
    expect(db.getStats()).toMatchObject({
      entryCount: 2,
      databases: [],
      indexes: { email: { field: 'email', unique: true, multi: false, ready: true } },
    });
  }
});
