import * as lmdb from 'lmdb';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { ABORT, IF_EXISTS } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { openAt, openFresh, reopen, storePath, withCode } from '../support/stores.js';
import { contents, suspend } from '../support/writes.js';

const HOUR = 3_600_000;
const INDEX = '\x01expiry';

beforeEach(() => vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => vi.useRealTimers());
const pass = (milliseconds) => vi.setSystemTime(Date.now() + milliseconds);

/** Closes the store, and counts what its data file really holds for the root and its index. */
async function countAtRest(db) {
  await db.close();
  const file = lmdb.open(db.path, { readOnly: true, keyEncoding: 'binary', encoding: 'binary' });
  const index = file.openDB(INDEX, { dupSort: true, keyEncoding: 'binary' });
  const counts = { entries: file.getStats().entryCount - 1, index: index.getStats().entryCount };
  await file.close();
  return counts;
}

describe.for([{}, { cache: true, useVersions: true, compression: { threshold: 1 } }])(
  'with %j',
  (settings) => {
    const options = { expiry: true, ...settings };

    test.for([
      ['the journal', (db) => db],
      ['the tree', reopen],
    ])('an entry in %s is absent from its last moment on', async ([, settle]) => {
      const first = openFresh(options);
      first.put('brief', 'a'.repeat(99), { ttl: 1000 });
      first.put('endless', 2, { ttl: Infinity });
      await first.put('plain', 3);
      const db = await settle(first, options);
      const transaction = db.useReadTransaction();
      pass(999);
      expect(db.getEntry('brief')).toMatchObject({
        value: 'a'.repeat(99),
        expires: Date.now() + 1,
      });
      pass(1);
      const expectAbsent = (from) => {
        for (const read of ['get', 'getEntry', 'getBinary']) {
          expect(db[read]('brief', from)).toBeUndefined();
        }
        expect(db.doesExist('brief', undefined, from)).toBe(false);
        expect([...db.getKeys({ ...from, limit: 1 })]).toEqual(['endless']);
        expect(contents(db, from)).toEqual({ endless: 2, plain: 3 });
        expect([db.getCount(from), db.getKeysCount(from), db.getStats().entryCount]).toEqual([
          2, 2, 2,
        ]);
        expect([db.first(from).key, db.last({ ...from, end: 'c' })]).toEqual([
          'endless',
          undefined,
        ]);
      };
      expectAbsent();
      expectAbsent({ transaction });
      db.transactionSync(() => expectAbsent());
      transaction.done();
      expect(await db.getMany(['brief'])).toEqual([undefined]);
    });

    test('an expired entry is absent for conditions and writes', async () => {
      const db = openFresh(options);
      for (const key of 'abcdef') db.put(key, 1, { ttl: 10 });
      await db.committed;
      pass(10);
      expect(db.removeSync('a')).toBe(false);
      const results = await Promise.all([
        db.removeRange(),
        db.put('b', 2, { ifVersion: IF_EXISTS }),
        db.put('c', 2, { append: true }),
        db.ifNoExists('d', () => db.put('d', 2)),
        db.update('e', (n = 10) => n + 1),
      ]);
      expect([results, contents(db)]).toEqual([[0, false, true, true, 11], { c: 2, d: 2, e: 11 }]);
    });

    test('a put replaces the expiry, update keeps it, and a rollback restores it', async () => {
      const db = openFresh(options);
      for (const key of ['longer', 'never', 'updated', 'undone']) db.put(key, 1, { ttl: 10 });
      db.put('longer', 2, { ttl: 20 });
      db.put('never', 2);
      db.put('at once', 1, { ttl: 0 });
      expect(db.get('at once')).toBeUndefined();
      db.update('updated', (n) => n + 1);
      await db.transaction(() => (db.put('undone', 2), ABORT));
      pass(10);
      expect(contents(db)).toEqual({ longer: 2, never: 2 });
    });
  },
);

test('a bad ttl, and dupSort, are refused', () => {
  const db = openFresh({ expiry: true });
  for (const ttl of [-1, NaN, '5']) {
    expect(() => db.put('k', 1, { ttl })).toThrow(withCode('SLUICE_INVALID_ARGUMENT', /ttl/));
  }
  const both = { expiry: true, dupSort: true };
  expect(() => db.openDB('named', both)).toThrow(withCode('SLUICE_INVALID_OPTION'));
});

describe('space', () => {
  const removals = async (changes, count) => {
    const keys = [];
    while (keys.length < count) {
      const { key, value } = (await changes.next()).value;
      if (value === undefined) keys.push(key);
    }
    return keys;
  };

  test(
    'is reclaimed in the background, in order of expiry and not of keys',
    { tags: 'slow' },
    async () => {
      const db = openFresh({ expiry: true });
      const keys = [...Array(2500).keys(), 'k'.repeat(1978)].reverse();
      keys.forEach((key, i) => db.put(key, 1, { ttl: i + 1 }));
      db.put('renewed', 1, { ttl: 1 });
      await db.put('renewed', 2, { ttl: HOUR });
      const changes = db.watch();
      pass(keys.length);
      expect(await removals(changes, keys.length)).toEqual(keys);
      expect(await countAtRest(db)).toEqual({ entries: 1, index: 1 });
    },
  );

  test('is reclaimed by a program that runs only briefly, with the recorded settings', async () => {
    const db = openFresh({ expiry: true });
    pass(-HOUR);
    await db.put('k', 1, { ttl: 1 });
    await db.close();
    await runProcess(async ({ open }, path) => {
      open(path);
      await new Promise((resolve) => setTimeout(resolve, 5));
    }, db.path);
    expect(await countAtRest(db)).toEqual({ entries: 0, index: 0 });
  });

  test('is reclaimed after a suspended callback, which the sweep does not abort', async () => {
    const first = openFresh({ expiry: true });
    await first.put('k', 1, { ttl: 1 });
    await first.close();
    pass(1);
    const db = openAt(first.path, { transactionTimeout: 4 });
    const changes = db.watch();
    const transaction = await suspend(db, () => db.put('inside', 1));
    await new Promise((resolve) => setTimeout(resolve, 40));
    await transaction.resume();
    expect([await removals(changes, 1), contents(db)]).toEqual([['k'], { inside: 1 }]);
  });

  test.for([
    ['remove', (db) => db.remove('k'), 0],
    ['removeSync', (db) => db.removeSync('k'), 0],
    ['removeRange', (db) => db.removeRange(), 0],
    ['clearAsync', (db) => db.clearAsync(), 0],
    ['a put without ttl', (db) => db.put('k', 2), 1],
  ])('in the index is given back at once by %s', async ([, write, entries]) => {
    const db = openFresh({ expiry: true });
    db.put('k', 1, { ttl: HOUR });
    await db.put('k', 1, { ttl: 2 * HOUR });
    await write(db);
    expect(await countAtRest(db)).toEqual({ entries, index: 0 });
  });
});

test('the index is hidden, and goes with its database', async () => {
  const db = openFresh();
  const named = db.openDB('named', { expiry: true });
  await named.put('k', 1, { ttl: HOUR });
  expect([db.getStats().databases, db.getCount({ start: undefined })]).toEqual([['named'], 0]);
  expect(() => db.openDB(`${INDEX}:named`)).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  await named.drop();
  await db.close();
  const file = lmdb.open(db.path, { readOnly: true });
  expect(file.getStats().entryCount).toBe(0);
  await file.close();
});

test('lmdb-js cannot read the values of a database with expiry, but reads the others', async () => {
  const path = storePath();
  const db = openAt(path);
  db.openDB('expiring', { expiry: true }).put('k', 'value', { ttl: HOUR });
  db.openDB('plain').put('k', 'value');
  await db.close();
  const file = lmdb.open(path, { readOnly: true });
  expect(file.openDB('plain').get('k')).toBe('value');
  expect(file.openDB('expiring').getBinary('k')).toHaveLength(8 + 6);
  await file.close();
});

test('expires gives the time itself, and does not go with ttl', async () => {
  const db = openFresh({ expiry: true });
  const expires = Date.now() + HOUR;
  db.put('past', 1, { expires: 0 });
  await db.put('later', 2, { expires });
  expect([...db.getRange({ versions: true })]).toEqual([{ key: 'later', value: 2, expires }]);
  expect(db.getCount()).toBe(1);
  expect(() => db.put('k', 1, { ttl: 1, expires })).toThrow(withCode('SLUICE_INVALID_OPTION'));
  expect(() => db.put('k', 1, { expires: 'soon' })).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
});
