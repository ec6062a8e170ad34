import { existsSync } from 'node:fs';
import { promisify } from 'node:util';
import { describe, expect, test, vi } from 'vitest';
import { lmdb, sluicedb, withStore } from '../support/lmdb.js';
import { openFresh, storePath, withCode } from '../support/stores.js';

const { IF_EXISTS, levelup, open, openAsClass } = sluicedb;

/** Calls a method with a Node-style callback, and resolves to what that gets. */
const viaCallback = (target, method, ...args) => promisify(target[method].bind(target))(...args);

test("the exports include lmdb-js's documented ones, with the same constants", () => {
  const names = [...Object.keys(lmdb.default), 'compareKeys', 'SKIP', 'v8AccelerationEnabled'];
  for (const name of names.filter((other) => other !== 'version')) {
    expect(typeof sluicedb[name], name).toBe(typeof lmdb[name]);
    expect(sluicedb.default[name]).toBe(sluicedb[name]);
  }
  for (const name of ['ABORT', 'IF_EXISTS', 'SKIP']) expect(sluicedb[name]).toBe(lmdb[name]);
  expect(sluicedb.TransactionFlags).toMatchObject(lmdb.TransactionFlags);
});

/** Each runs on both libraries, as `[options, program, its result]`. */
const PROGRAMS = {
  'versions and getLastVersion': [
    { useVersions: true },
    async (db, { getLastVersion }) => [
      await db.put('a', 'x', 1.5),
      await db.put('a', 'y', 2, 1),
      await db.put('a', 'z', { version: 3, ifVersion: 1.5 }),
      await db.put('b', 'z', 1, IF_EXISTS),
      [db.get('a'), getLastVersion(), db.doesExist('a', 3), db.doesExist('a', 1.5)],
      [await db.remove('a', 2), db.removeSync('a', 3), db.getEntry('a')],
    ],
    [true, false, true, false, ['z', 3, true, false], [false, true, undefined]],
  ],
  'noOverwrite and append': [
    {},
    async (db) => [
      [db.putSync('b', 1, { append: true }), db.putSync('a', 2, { append: true })],
      [db.putSync('b', 3, { append: true }), await db.put('c', 4, { append: true })],
      [db.putSync('b', 5, { noOverwrite: true }), await db.put('a', 6, { noOverwrite: true })],
      [...db.getRange().map(({ value }) => value)],
    ],
    [
      [true, false],
      [false, true],
      [false, true],
      [6, 1, 4],
    ],
  ],
  'noDupData and appendDup': [
    { dupSort: true },
    (db) => [
      ...[1, 1].map((value) => db.putSync('a', value, { noDupData: true })),
      db.putSync('a', 2, { appendDup: true }),
      db.putSync('a', 3, { noOverwrite: true }),
      ...db.getValues('a'),
    ],
    [true, false, true, false, 1, 2],
  ],
  'remove with IF_EXISTS, and with a value that is ignored': [
    {},
    async (db) => [
      await db.remove('a', IF_EXISTS),
      await db.remove('a'),
      await db.put('a', 1, 7),
      db.getEntry('a'),
      [db.removeSync('a', 'other'), db.removeSync('a')],
    ],
    [false, true, true, { value: 1 }, [true, false]],
  ],
  'binary reads and asBinary': [
    { compression: { threshold: 0 } },
    async (db, { asBinary }) => {
      await db.put('a', asBinary(Buffer.of(0x91, 7)));
      const fast = db.retain(db.getBinaryFast('a'));
      return [db.get('a'), [...db.getBinary('a')], fast.length, db.getBinaryFast('b')];
    },
    [[7], [0x91, 7], 2, undefined],
  ],
  'reads on another thread': [
    {},
    async (db) => {
      await db.put('a', 1);
      return [
        await db.prefetch(['a', 'b']).then(() => db.get('a')),
        await db.getMany([]),
        await viaCallback(db, 'getMany', ['b', 'a']),
        await viaCallback(db, 'prefetch', ['a']),
      ];
    },
    [1, [], [undefined, 1], undefined],
  ],
  'the callback forms of put and del': [
    {},
    async (db) => {
      await Promise.all(['a', 'b'].map((key) => viaCallback(db, 'put', key, 1)));
      await viaCallback(db, 'del', 'a');
      return [...db.getKeys()];
    },
    ['b'],
  ],
  'the array and chained forms of batch': [
    {},
    async (db) => [
      await db.batch([
        { type: 'put', key: 'a', value: 1 },
        { type: 'put', key: 'b', value: 2 },
        { type: 'del', key: 'a' },
      ]),
      await db.batch(() => db.put('c', 3)),
      [...db.getKeys()],
    ],
    [true, true, ['b', 'c']],
  ],
  'transaction ids and flags': [
    {},
    async (db, { TransactionFlags: { ABORTABLE, SYNCHRONOUS_COMMIT } }) => {
      const write = () => db.putSync('a', 1) && db.getWriteTxnId();
      const first = db.transactionSync(write, ABORTABLE | SYNCHRONOUS_COMMIT);
      return [(await db.transaction(write)) - first, (await db.transactionAsync(write)) - first];
    },
    [1, 2],
  ],
  'clearing, statistics and readers': [
    { name: 'things' },
    async (db) => {
      const counts = [];
      for (const clear of ['clearSync', 'clearAsync']) {
        await db.put('a', 1);
        counts.push(db.getStats().entryCount);
        await db[clear]();
        counts.push(db.getStats().entryCount);
      }
      return [counts, db.readerCheck(), db.readerList().includes(process.pid), db.name];
    },
    [[1, 0, 1, 0], 0, true, 'things'],
  ],
  levelup: [
    {},
    async (db, library) => {
      const level = library.levelup(db);
      await level.put('a', 0);
      const calls = [];
      level.get('a', (...args) => calls.push(args));
      level.get('b', {}, (error) => calls.push([error.name, error.notFound]));
      return [
        [...calls],
        await level.get('a'),
        await level.get('b').catch((error) => error.notFound),
        await level.getMany(['a']),
        [level.status, level.isOperational()],
      ];
    },
    [
      [
        [null, 0],
        ['NotFoundError', true],
      ],
      0,
      true,
      [0],
      ['open', true],
    ],
  ],
};

test.each(Object.keys(PROGRAMS))('both libraries agree on %s', async (name) => {
  const [options, program, expected] = PROGRAMS[name];
  for (const library of [lmdb, sluicedb]) {
    const result = await withStore(library, storePath(), options, (db) => program(db, library));
    expect(result, library === lmdb ? 'lmdb-js' : 'sluicedb').toEqual(expected);
  }
});

test('appendDup fails for a value that is not the last of its key', () => {
  const db = openFresh({ dupSort: true });
  const append = (value) => db.putSync('a', value, { appendDup: true });
  expect([2, 1, 2, 3].map(append)).toEqual([true, false, false, true]);
  expect(() => openFresh().put('a', 1, { appendDup: true })).toThrow(
    withCode('SLUICE_INVALID_OPTION', /dupSort/),
  );
});

test('a version is not expected of a database without versions', () => {
  const db = openFresh();
  const error = withCode('SLUICE_INVALID_ARGUMENT', /useVersions/);
  expect(() => db.put('a', 1, 2, 1)).toThrow(error);
  expect(() => db.ifVersion('a', 1, () => {})).toThrow(error);
});

test('doesExist compares the value of a database without dupSort', async () => {
  const db = openFresh();
  await db.put('a', { b: 1 });
  const found = [{ b: 1 }, { b: 2 }, null].map((value) => db.doesExist('a', value));
  expect(found).toEqual([true, false, false]);
});

test('getAsync gives the value to its promise and to its callback', async () => {
  const db = openFresh({ useVersions: true, compression: { threshold: 0 } });
  await db.put('a', 'text', 1);
  const callback = vi.fn();
  expect(await db.getAsync('a', undefined, callback)).toBe('text');
  expect(callback.mock.calls).toEqual([['text']]);
});

describe("LevelUp's forms", () => {
  const put = (key) => ({ type: 'put', key, value: 1 });

  test('tell their callback of the outcome', async () => {
    const db = levelup(openFresh());
    expect(await viaCallback(db, 'batch', [put('a')])).toBe(true);
    expect(await viaCallback(db, 'batch', [put('b')], {})).toBe(true);
    expect(await viaCallback(db, 'put', 'b', 2, { noOverwrite: true })).toBe(false);
    await viaCallback(db, 'del', 'a', {});
    await viaCallback(db.batch().put('x', 1).clear().put('c', 1).put('d', 1).del('c'), 'write');
    expect([...db.getKeys()]).toEqual(['b', 'd']);
    await viaCallback(db, 'clear');
    expect(db.getCount()).toBe(0);
    await viaCallback(db, 'close');
    expect([db.status, db.isOperational()]).toEqual(['closed', false]);
  });

  test('write nothing of an array that has a bad operation', async () => {
    const db = openFresh();
    for (const bad of [{ type: 'close' }, null, put({})]) {
      await expect(async () => db.batch([put('a'), bad])).rejects.toHaveProperty('code');
    }
    await db.committed;
    expect(db.getCount()).toBe(0);
  });

  test('chain writes under a condition', async () => {
    const db = openFresh({ useVersions: true });
    await db.put('a', 1, 1);
    const write = (version) => db.ifVersion('a', version).put(version, 1).write();
    expect([await write(2), await write(1), ...db.getKeys()]).toEqual([false, true, 1, 'a']);
  });
});

test('openAsClass gives a class to extend, whose instances are databases', async () => {
  class Counter extends openAsClass({ path: storePath(), encoding: 'json' }) {
    add(key) {
      return this.transaction(() => this.put(key, { n: (this.get(key)?.n ?? 0) + 1 }));
    }
  }
  const [root, named] = [new Counter(null, {}), new Counter('named', { cache: true })];
  await Promise.all([named.add('a'), named.add('a'), root.add('a')]);
  expect([root, named].map((db) => db.getBinary('a').toString())).toEqual(['{"n":1}', '{"n":2}']);
  await root.close();
});

test('open and openDB take a path or name, options, or both', async () => {
  const path = storePath();
  await withStore(sluicedb, path, {}, async (root) => {
    await root.openDB({ name: 'things' }).put('a', 1);
    expect(root.openDB('things').get('a')).toBe(1);
    expect(() => root.openDB({})).toThrow(withCode('SLUICE_INVALID_ARGUMENT', /name/));
  });
  for (const args of [[{ path, name: 'things' }], [path, { name: 'things' }]]) {
    const db = open(...args);
    expect(db.get('a')).toBe(1);
    await db.close();
  }
  for (const args of [[], [{ compression: true }], [null, {}]]) {
    const db = open(...args);
    await db.put('a', 1);
    await db.close();
    expect(existsSync(db.path)).toBe(false);
  }
});
