import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { openFresh, reopen, withCode } from '../support/stores.js';
import { contents } from '../support/writes.js';

const LONG = 'p'.repeat(70);
const STRINGS = ['', 'a', 'a\x01', 'a b', 'ab', 'a\uffff', 'a😀', 'a😀!', 'b', LONG, `${LONG}😀`];
const ARRAYS = [
  ['u', 1],
  ['u', 1, 'x'],
  ['u', 1.5],
  ['u', 10],
  ['u', 'v'],
  ['u', 'vw'],
  ['uu', 1],
];
const BYTES = [[0], [0, 255], [1], [1, 0], [1, 255, 255], [2], [255], [255, 255, 1]].map((bytes) =>
  Buffer.from(bytes),
);

/** Each runs `check` on a database with these entries, which are in different places. */
describe.for([
  ['in the journal', async (db, fill, check) => (await db.batch(fill), check(db))],
  ['in the tree', async (db, fill, check) => (await db.batch(fill), check(await reopen(db)))],
  ['in a transaction', (db, fill, check) => db.transaction(() => (fill(), check(db)))],
])('%s', ([, run]) => {
  function withEntries(options, entries, check) {
    const db = openFresh(options);
    return run(db, () => entries.forEach((entry) => db.put(...entry)), check);
  }
  const withKeys = (options, keys, check) =>
    withEntries(
      options,
      keys.map((key) => [key, 1]),
      check,
    );

  function expectPrefix(db, prefix, keys) {
    expect([...db.getKeys({ prefix })]).toEqual(keys);
    expect([...db.getKeys({ prefix, reverse: true })]).toEqual(keys.toReversed());
    expect(db.getCount({ prefix })).toBe(keys.length);
    expect([db.first({ prefix })?.key, db.last({ prefix })?.key]).toEqual([keys[0], keys.at(-1)]);
  }

  test('a string prefix matches any characters after it', () =>
    withKeys({}, [1, ...STRINGS], (db) => {
      for (const prefix of [...STRINGS, 'p', 'absent']) {
        const matching = STRINGS.filter((key) => key.startsWith(prefix));
        expectPrefix(db, prefix, matching);
      }
    }));

  test('an array prefix matches whole leading elements', () =>
    withKeys({}, ARRAYS, (db) => {
      expectPrefix(db, ['u'], ARRAYS.slice(0, 6));
      expectPrefix(db, ['u', 1], ARRAYS.slice(0, 2));
      expectPrefix(db, ['u', 'v'], [['u', 'v']]);
      expectPrefix(db, [], ARRAYS);
    }));

  test('a prefix of bytes matches leading bytes, 0 and 255 too', () =>
    withKeys({ keyEncoding: 'binary' }, BYTES, (db) => {
      for (const prefix of [...BYTES, Buffer.of(255, 255), Buffer.of()]) {
        const matching = BYTES.filter((key) => key.subarray(0, prefix.length).equals(prefix));
        expectPrefix(db, prefix, matching);
      }
    }));

  test('a prefix combines with the other options', () =>
    withKeys({}, ['a', 'b1', 'b2', 'b3', 'c'], (db) => {
      const keys = (range) => db.getKeys({ prefix: 'b', ...range }).asArray;
      expect(keys({ start: 'b2', end: 'z' })).toEqual(['b2', 'b3']);
      expect(keys({ start: 'z', end: 'b1', reverse: true })).toEqual(['b3', 'b2']);
      expect(keys({ offset: 1, limit: 1 })).toEqual(['b2']);
      expect(keys({ start: 'c' })).toEqual([]);
    }));

  test('first and last give the ends of what getRange would', () =>
    withEntries(
      { useVersions: true },
      [1, 2, 3, 4].map((n) => [n, `v${n}`, n * 10]),
      (db) => {
        expect(db.first()).toEqual({ key: 1, value: 'v1' });
        expect(db.last({ versions: true })).toEqual({ key: 4, value: 'v4', version: 40 });
        const ranges = [{ end: 3 }, { reverse: true }, { limit: 2 }, { limit: 0 }, { offset: 4 }];
        expect(ranges.map((range) => db.last(range)?.key)).toEqual([2, 1, 2, undefined, undefined]);
        expect(db.first({ start: 5 })).toBeUndefined();
      },
    ));

  test('removeRange removes what getRange would give, and counts it', () =>
    withKeys({ cache: true }, [1, 2, 3, 4, 5, 6, 'a1', 'a2', 'b'], async (db) => {
      const counts = await Promise.all([
        db.removeRange({ prefix: 'a' }),
        db.removeRange({ start: 5, reverse: true, offset: 1, limit: 2 }),
        db.removeRange({ end: 1, inclusiveEnd: true }),
        db.removeRange({ prefix: 'a' }),
      ]);
      expect([counts, [...db.getKeys()], db.get(1)]).toEqual([
        [2, 2, 1, 0],
        [2, 5, 6, 'b'],
        undefined,
      ]);
    }));

  test('with dupSort, each value is an entry', () =>
    withEntries(
      { dupSort: true, encoding: 'ordered-binary' },
      ['a', 'b', 'c'].flatMap((key) => ['x1', 'x2', 'y'].map((value) => [key, value])),
      async (db) => {
        expect([...db.getValues('b', { prefix: 'x', reverse: true })]).toEqual(['x2', 'x1']);
        expect(db.last({ prefix: 'b' })).toEqual({ key: 'b', value: 'y' });
        expect(await db.removeRange({ end: 'c', offset: 1, values: false })).toBe(5);
        expect([[...db.getValues('a')], db.getCount()]).toEqual([['x1'], 4]);
      },
    ));
});

describe('removeRange', () => {
  test('takes its place among the queued writes, and is undone with its transaction', async () => {
    const db = openFresh();
    db.put('before', 1);
    const removed = db.removeRange();
    db.put('after', 2);
    await db.transaction(async () => (await db.removeRange(), ABORT));
    expect([await removed, contents(db)]).toEqual([1, { after: 2 }]);
  });

  test(
    'sees what another process wrote, and spares named databases',
    { tags: 'slow' },
    async () => {
      const db = openFresh();
      await runProcess(({ open }, path) => {
        const db = open(path);
        db.openDB('named').put('k', 1);
        for (let i = 0; i < 5000; i++) db.put(i, i);
      }, db.path);
      expect(await db.removeRange({ start: undefined })).toBe(5000);
      const again = await reopen(db);
      expect([again.getCount(), again.openDB('named').get('k')]).toEqual([0, 1]);
    },
  );

  test('refuses bad options at the call', () => {
    const db = openFresh();
    const transaction = db.useReadTransaction();
    for (const range of [{ transaction }, { limit: -1 }]) {
      expect(() => db.removeRange(range)).toThrow(withCode('SLUICE_INVALID_OPTION'));
    }
    expect(() => db.removeRange('prefix')).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
    transaction.done();
  });
});
