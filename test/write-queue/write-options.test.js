import { describe, expect, onTestFinished, test } from 'vitest';
import { openBlobs } from '../../dist/blobs.js';
import { KeyvSluice } from '../../dist/keyv.js';
import { SluiceLevel } from '../../dist/level.js';
import { openFresh, storePath, withCode } from '../support/stores.js';
import { contents, failureOf } from '../support/writes.js';

const REFUSED = expect.objectContaining({ code: expect.stringMatching(/^SLUICE_INVALID_/) });
const LATER = Date.now() + 3_600_000;
const put = (key, options) => ({ type: 'put', key, value: 'new', ...options });

async function openWithPage() {
  const db = openFresh({ useVersions: true, expiry: true });
  await db.put('page', 'old', 7);
  return db;
}

describe.for([
  ['update', (db, options) => db.update('page', () => 'new', options)],
  ['an operation', (db, options) => db.batch([put('page', options)])],
  ['the options of a batch', (db, options) => db.batch([put('page')], options)],
  ['a chained put', (db, options) => db.batch().put('page', 'new', options).write()],
  ['a chained write', (db, options) => db.batch().put('page', 'new').write(options)],
  [
    'a chained ifVersion',
    (db, options) => db.ifVersion('page', 7).put('page', 'new', options).write(),
  ],
  [
    'a batch in a transaction',
    (db, options) => db.transaction(() => db.batch([put('page', options)])),
  ],
  ['inherited options', (db, options) => db.put('page', 'new', Object.create(options))],
])('%s', ([, write]) => {
  test('honours conditions, a version and an expiry', async () => {
    const db = await openWithPage();
    expect(await write(db, { ifVersion: 3 })).toBe(false);
    expect(await write(db, { noOverwrite: true })).toBe(false);
    expect(db.get('page')).toBe('old');
    await write(db, { ifVersion: 7, version: 20, expires: LATER });
    expect(db.getEntry('page')).toEqual({ value: 'new', version: 20, expires: LATER });
  });

  test('refuses a ttl without expiry', async () => {
    const db = openFresh({ useVersions: true });
    await db.put('page', 'old', 7);
    expect([await failureOf(() => write(db, { ttl: 5 })), db.get('page')]).toEqual([
      REFUSED,
      'old',
    ]);
  });
});

test('the failed condition of one operation stops its whole batch', async () => {
  const db = await openWithPage();
  const results = [
    db.batch([put('other'), { type: 'del', key: 'page', ifVersion: 3 }]),
    db.batch().put('other', 1).del('page', 3).write(),
    db.batch().put('other', 1).del('page', { ifVersion: 3 }).write(),
    db.batch().put('other', 1).put('page', 'new', 8, 3).write(),
    db.batch().put('other', 1).put('page', 'new', 8, null).write(),
  ];
  expect(await Promise.all(results)).toEqual(results.map(() => false));
  expect(contents(db)).toEqual({ page: 'old' });
  expect([await db.batch().del('page', 7).write(), contents(db)]).toEqual([true, {}]);
});

test("an operation's own expiry replaces that of its batch", async () => {
  const db = await openWithPage();
  await db.batch([put('a'), put('b', { ttl: Infinity }), { type: 'del', key: 'page' }], {
    expires: LATER,
  });
  expect(db.getRange().map(({ key }) => db.getEntry(key).expires).asArray).toEqual([
    LATER,
    undefined,
  ]);
});

test('a call that cannot honour an option refuses it', async () => {
  const db = await openWithPage();
  const plain = db.openDB('plain', { useVersions: false, expiry: false });
  const tags = db.openDB('tags', { useVersions: false, expiry: false, dupSort: true });
  const blobs = openBlobs(db, 'blobs');
  const write = () => db.put('page', 'new');
  const calls = [
    () => db.batch(write, { ttl: 5 }),
    () => db.batch(undefined, { ttl: 5 }),
    () => db.batch([{ type: 'del', key: 'page', ttl: 5 }]),
    () => db.batch([{ type: 'del', key: 'page', version: 3 }]),
    () => db.ifVersion('page', 7, write, { ttl: 5 }),
    () => db.ifNoExists('other', write, { ttl: 5 }),
    ...['transaction', 'childTransaction', 'transactionSync', 'transactionAsync'].map(
      (name) => () => db[name](write, { ifVersion: 3 }),
    ),
    () => db.update('page', () => 'new', { append: true }),
    () => db.put('page', 'new', { keepExpiry: true }),
    () => db.put('page', 'new', { ifVersion: 7 }, 3),
    () => db.remove('page', undefined, { ifVersion: 3 }),
    () => db.removeSync('page', undefined, 3),
    () => db.removeRange({}, { ifVersion: 3 }),
    () => db.take({}, { ifVersion: 3 }),
    () => plain.remove('k', { version: 3 }),
    () => plain.batch().del('k', 3).write(),
    () => tags.remove('k', { ifVersion: 3 }),
    () => tags.batch([put('k', { ttl: 5 })]),
    () => blobs.createWriteStream('k', { noOverwrite: true }),
    () => blobs.remove('k', { ifVersion: 3 }),
  ];
  expect(await Promise.all(calls.map(failureOf))).toEqual(calls.map(() => REFUSED));
  expect(contents(db)).toEqual({ page: 'old' });
});

test('Level refuses a ttl or a condition, unless a hook may use it', async () => {
  const db = new SluiceLevel(storePath());
  onTestFinished(() => db.close());
  await db.open();
  const calls = [
    () => db.put('k', 'v', { ttl: 5 }),
    () => db.sublevel('s').put('k', 'v', { ttl: 5 }),
    () => db.del('k', { ifVersion: 3 }),
    () => db.batch([put('k', { noOverwrite: true })]),
    () => db.batch([put('k')], { ttl: 5 }),
    () => db.batch().put('k', 'v', { ttl: 5 }).write(),
    () => db.batch().put('k', 'v').write({ ttl: 5 }),
  ];
  expect(await Promise.all(calls.map(failureOf))).toEqual(calls.map(() => REFUSED));
  db.hooks.prewrite.add(() => {});
  await db.put('hooked', 'v', { ttl: 5 });
  expect(await db.keys().all()).toEqual(['hooked']);
});

test('the Keyv store refuses options in the place of a time', async () => {
  const store = new KeyvSluice(storePath());
  onTestFinished(() => store.disconnect());
  await expect(store.set('k', 1, { ttl: 5 })).rejects.toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
});
