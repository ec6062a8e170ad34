import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asBinary, open, verify } from '../../dist/index.js';
import { crashedStore, filesAt } from '../support/crashed-stores.js';
import {
  expectIndexesToMatch,
  NOT_READY,
  NOT_UNIQUE,
  openUsers,
  putUsers,
  user,
  USER_INDEXES,
} from '../support/indexes.js';
import { lmdb, withStore } from '../support/lmdb.js';
import { openAt, openFresh, reopen, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
import { suspend } from '../support/writes.js';

const DECLARED = { indexes: USER_INDEXES };
const namesOf = (db) => Object.keys(db.getStats().indexes);

/** The names in the data file that users do not see. */
const hiddenTablesOf = (path) =>
  withStore(lmdb, path, { keyEncoding: 'binary' }, (db) =>
    [...db.getKeys({ start: Buffer.of(1), end: Buffer.of(2) })].map(String),
  );

test('a declaration builds its indexes from the entries that are stored, journalled or queued', async () => {
  const options = { sharedStructuresKey: Symbol.for('structures'), compression: { threshold: 20 } };
  let root = openFresh(options);
  await putUsers(root, 4200);
  root = await reopen(root);
  await root.remove(7);
  root.put('queued', user(7));
  const db = root.openDB(null, { indexes: { email: USER_INDEXES.email } });
  expect(db.index('email').getCount()).toBe(4200);
  expect(root.index('email').get(user(7).email)).toEqual(user(7));
  await expect(root.put(1, user(4199))).rejects.toThrow(NOT_UNIQUE);
});

test.for([
  [user(1), 'SLUICE_NOT_UNIQUE', /"email".* 'bad' cannot have the key .* 1 has it/],
  [{ tags: [{}] }, 'SLUICE_INVALID_KEY', /"tags".* the entry 'bad'/],
  [asBinary(Buffer.of(0x92, 1)), 'SLUICE_DECODE_FAILED', /the entry 'bad'/],
])(
  'a declaration that the value %o does not fit throws, and leaves nothing behind',
  async ([value, code, message]) => {
    let db = openFresh();
    await Promise.all([putUsers(db, 3), db.put('bad', value)]);
    await db.close();
    expect(() => open(db.path, DECLARED)).toThrow(withCode(code, message));
    expect(await hiddenTablesOf(db.path)).toEqual([]);
    db = openAt(db.path);
    expect(namesOf(db)).toEqual([]);
    await db.remove('bad');
    expectIndexesToMatch(db.openDB(null, DECLARED));
  },
);

test('a build passes over expired entries that share a unique key', async () => {
  const db = openFresh({ expiry: true });
  db.transactionSync(() =>
    [1, 0, 1].map((expires, key) => db.put(key, user(0), expires ? { expires } : {})),
  );
  expect([...db.openDB(null, DECLARED).index('email').getKeys()]).toEqual([1]);
});

test.for([
  [{ dupSort: true }, /dupSort/],
  [{ encoding: 'string' }, /'string'/],
  [{ encoder: { encode: String, decode: String } }, /'custom'/],
  [{ indexes: ['email'] }, /must be an object/],
  [{ indexes: { a: 'a' } }, /indexes.a must be an object with a field/],
  [{ indexes: { a: { field: [] } } }, /indexes.a.field/],
  [{ indexes: { a: { field: 'a..b' } } }, /indexes.a.field/],
  [{ indexes: { a: { field: () => 1 } } }, /indexes.a.field/],
  [{ indexes: { a: { field: 'a', uniq: true } } }, /not uniq/],
])('indexes with %o are refused, and create no database', ([options, message]) => {
  const root = openFresh();
  expect(() => root.openDB('a', { ...DECLARED, ...options })).toThrow(
    withCode('SLUICE_INVALID_OPTION', message),
  );
  expect(root.getStats().databases).toEqual([]);
});

test('a root with uint32 keys, which can hold no other table, is refused indexes', () => {
  expect(() => openUsers({ keyEncoding: 'uint32' })).toThrow(
    withCode('SLUICE_INVALID_OPTION', /named/),
  );
});

test('a declaration does not return without its index if that is dropped during the build', async () => {
  const root = openFresh();
  await putUsers(root, 2);
  // As the first of two declarers does, when it finds that the index cannot be built.
  root.once('aftercommit', () => root.dropIndex('place'));
  expectIndexesToMatch(root.openDB(null, DECLARED));
});

test('an index is changed by dropping it, or by another declaration while there are no entries', async () => {
  const db = openUsers();
  const email = db.index('email');
  const other = { indexes: { email: { field: 'email' } } };
  db.openDB(null, other);
  await Promise.all([db.put(0, user(0)), db.put(1, user(0))]);
  expect(email.getCount()).toBe(2);
  expect(() => db.openDB(null, DECLARED)).toThrow(
    withCode('SLUICE_SETTINGS_MISMATCH', /dropIndex/),
  );
  expect([db.dropIndex('email'), db.dropIndex('email')]).toEqual([true, false]);
  for (const read of [() => email.get('a'), () => db.index('mail')]) {
    expect(read).toThrow(withCode('SLUICE_NOT_FOUND', /does not exist/));
  }
  expect(namesOf(await reopen(db))).toEqual(['place', 'tags']);
});

test('an empty database keeps its indexes under other settings, and refuses those that cannot have any', async () => {
  const root = openFresh();
  root.openDB('users', DECLARED);
  expect(() => root.openDB('users', { encoding: 'string' })).toThrow(
    withCode('SLUICE_SETTINGS_MISMATCH', /indexes/),
  );
  const db = root.openDB('users', { useVersions: true, sharedStructuresKey: 's' });
  await putUsers(db, 3);
  expectIndexesToMatch(db);
});

test('dropping a database drops its indexes', async () => {
  const root = openFresh();
  const db = root.openDB('users', DECLARED);
  const email = db.index('email');
  await Promise.all([putUsers(db, 3), db.drop()]);
  expect(() => email.get('a')).toThrow(withCode('SLUICE_DROPPED'));
  expect(namesOf(root.openDB('users'))).toEqual([]);
  await root.close();
  expect(await hiddenTablesOf(root.path)).toEqual([]);
});

test('during a transaction only an empty database can get an index', async () => {
  const root = openFresh();
  const BUSY = withCode('SLUICE_TRANSACTION_BUSY');
  const [known, staged] = [root.openDB('known', DECLARED), root.openDB('staged')];
  await putUsers(known, 1);
  const suspended = await suspend(root, () => {
    staged.put(0, user(0));
    expect(() => root.openDB('staged', DECLARED)).toThrow(BUSY);
    expect(() => known.dropIndex('tags')).toThrow(BUSY);
    root.openDB('new', DECLARED).put(0, user(0));
  });
  expectIndexesToMatch(root.openDB('known', DECLARED));
  const queued = root.openDB('late').put(0, user(0));
  const late = root.openDB('late', DECLARED);
  await Promise.all([suspended.resume(), queued]);
  for (const db of [late, root.openDB('new')]) expect(db.index('email').getCount()).toBe(1);
});

/** A closed store with indexes, whose entries lmdb-js has changed. */
async function outdatedStore(change) {
  const db = openUsers({ name: 'users' });
  await putUsers(db, 5);
  await db.close();
  await withStore(lmdb, db.path, { name: 'users' }, async (users, root) => {
    expect([[...root.getKeys()], users.get(2)]).toEqual([['users'], user(2)]);
    await change(users, root);
  });
  return db.path;
}

test.for([
  ['a put and a removal', (db) => Promise.all([db.put(1, user(11)), db.remove(2)])],
  ['a clear', (db) => db.clearAsync()],
  [
    'a drop of the hidden tables',
    (db, root) => [2, 3].map((id) => root.openDB(`\x01expiry#${id}`).dropSync()),
  ],
])('after %s by lmdb-js a reader is refused, and any writer builds anew', async ([, change]) => {
  const path = await outdatedStore(change);
  const reader = openAt(path, { name: 'users', readOnly: true });
  expect(() => reader.index('email').get('a')).toThrow(NOT_READY);
  expect(reader.getStats().indexes.email.ready).toBe(false);
  await reader.backup(`${path}-copy`);
  // An opener of the store alone builds nothing, and must not make the index pass for sound.
  await openAt(path).close();
  expect(() => reader.index('email').getCount()).toThrow(NOT_READY);
  for (const each of [path, `${path}-copy`]) expectIndexesToMatch(openAt(each, { name: 'users' }));
  expectIndexesToMatch(reader);
});

test('entries of lmdb-js that break an index stop its build until they are mended', async () => {
  const path = await outdatedStore((db) =>
    Promise.all([db.put(8, user(1)), db.put(9, { tags: [{}] })]),
  );
  expect(() => open(path, { name: 'users', ...DECLARED })).toThrow(NOT_UNIQUE);
  const warnings = captureWarnings();
  const db = openAt(path, { name: 'users' });
  expect(() => db.index('email').get('a')).toThrow(withCode('SLUICE_INDEX_NOT_READY', /1 has it/));
  await Promise.all([
    db.put(1, user(1, { age: 1 })),
    db.put(1, user(1)),
    db.remove(8),
    db.put(9, user(9)),
  ]);
  expectIndexesToMatch(db);
  expect(warnings.map(({ index }) => index)).toEqual(['email', 'tags']);
});

test('an opener that lmdb-js writes beside does not trust its index', async () => {
  const db = await reopen(openUsers(), { readOnly: true });
  expect(db.index('email').getCount()).toBe(0);
  await withStore(lmdb, db.path, {}, (other) => other.put(0, user(0)));
  expect(db.get(0)).toEqual(user(0));
  expect(() => db.index('email').getCount()).toThrow(NOT_READY);
});

test('without its folder a store has no index, and a declaration replaces what is left of one', async () => {
  let db = openUsers();
  await putUsers(db, 5);
  await db.close();
  rmSync(filesAt(db.path).folder, { recursive: true });
  db = openAt(db.path);
  expect(db.getStats()).toMatchObject({ indexes: {}, databases: [] });
  await db.put(1, user(11));
  expectIndexesToMatch((db = await reopen(db, DECLARED)));
  await db.close();
  expect(await hiddenTablesOf(db.path)).toHaveLength(3);
  expect(await verify(db.path)).toMatchObject({ ok: true, entries: 5 });
});

test('a reader that declares an index which is not there is told so at the read', async () => {
  const { path } = await crashedStore((db) => putUsers(db, 2));
  const email = openAt(path, { ...DECLARED, readOnly: true }).index('email');
  expect(() => email.get('a')).toThrow(NOT_READY);
  openAt(path, DECLARED);
  expect(email.get(user(1).email)).toEqual(user(1));
});
