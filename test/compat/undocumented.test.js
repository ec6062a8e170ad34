import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { describe, expect, test } from 'vitest';
import { lmdb, putAll, sluicedb, withStore } from '../support/lmdb.js';
import { ENTRY } from '../support/processes.js';
import { gate, openFresh, reopen, storePath, withCode } from '../support/stores.js';

const LETTERS = ['b', 'c', 'e'].map((key) => [key, `text ${key}`, 2]);
const VALUES = [1, 2, 4].map((value) => ['k', value]);
const DUP_SORT = { name: 'values', dupSort: true, encoding: 'ordered-binary' };

/** Programs that use what lmdb-js does not document, with the options of their database. */
const PROGRAMS = {
  async getString(db) {
    await putAll(db, LETTERS);
    return [db.getString('b'), db.getString('absent'), db.getSync('c')];
  },
  async exactMatch(db) {
    await putAll(db, LETTERS);
    return ['a', 'b', 'c', 'd'].flatMap((start) =>
      [{}, { reverse: true }, { exclusiveStart: true }, { end: 'e' }].map((more) => [
        [...db.getKeys({ start, exactMatch: true, ...more })],
        db.getCount({ start, exactMatch: true, ...more }),
      ]),
    );
  },
  async 'exactMatch among values'(root) {
    const db = root.openDB({ ...DUP_SORT });
    await putAll(db, VALUES);
    return [2, 3].map((start) => [
      [...db.getValues('k', { start, exactMatch: true })],
      db.getValuesCount('k', { start, exactMatch: true }),
    ]);
  },
  async 'valuesForKey, and prefetch of pairs'(root) {
    const db = root.openDB({ ...DUP_SORT });
    await putAll(db, VALUES);
    await db.prefetch([{ key: 'k', value: 2 }, 'k']);
    return [...db.getRange({ key: 'k', valuesForKey: true })];
  },
  async ifLessThan(db) {
    await putAll(db, LETTERS);
    const results = [];
    for (const options of [{ ifLessThan: true }, {}]) {
      for (const [key, version] of [1, 2, 3].flatMap((n) => [
        ['b', n],
        ['absent', n],
      ])) {
        results.push(await db.ifVersion(key, version, () => db.put('out', 'x'), options));
      }
    }
    return results;
  },
  'open and supports'(db) {
    const told = [];
    const named = db.open({ name: 'named' }, (error, opened) => told.push(error, opened.name));
    return [named.name, told, db.supports];
  },
  async locks(db) {
    const freed = gate();
    const named = db.openDB('named');
    const results = [db.attemptLock('k', 1), db.attemptLock('k', 1, freed.open)];
    results.push(db.hasLock('k', 1), db.hasLock('k', 2), named.hasLock('k', 1), db.tryLock('k'));
    results.push(db.unlock('k', 1), db.unlock('k', 1), db.unlock('k'));
    await freed;
    return results;
  },
  async 'shared buffers'(db) {
    const notified = gate();
    const named = db.openDB('named');
    const get = (from, first, options) =>
      from.getUserSharedBuffer('k', Uint8Array.of(first).buffer, options);
    const buffers = [get(db, 1, { callback: notified.open }), get(db, 2), get(named, 3)];
    buffers.push(get(db, 4, { envKey: true }), get(named, 5, { envKey: true }));
    new Uint8Array(buffers[1])[0] += 10;
    buffers[1].notify();
    await notified;
    return buffers.map((buffer) => new Uint8Array(buffer)[0]);
  },
  async 'a read transaction with two users'(db) {
    await putAll(db, LETTERS);
    const transaction = db.useReadTransaction();
    transaction.use();
    transaction.renew();
    await db.remove('b');
    transaction.done();
    const before = [transaction.refCount, !transaction.isDone, db.get('b', { transaction })];
    transaction.done();
    return [before, transaction.refCount, transaction.isDone];
  },
};

test.for(Object.keys(PROGRAMS))('%s gives what it gives in lmdb-js', async (name) => {
  const options = { useVersions: true, encoding: 'string' };
  const [ours, theirs] = [sluicedb, lmdb].map(
    (library) => () => withStore(library, storePath(), options, PROGRAMS[name]),
  );
  expect(await ours()).toEqual(await theirs());
});

test('locks and buffers are shared with other threads', async () => {
  const db = openFresh();
  const counter = new Int32Array(db.getUserSharedBuffer('counter', new ArrayBuffer(4)));
  db.attemptLock('k', 1);
  const source = `import(${JSON.stringify(ENTRY)}).then(async ({ open }) => {
    const db = open(${JSON.stringify(db.path)});
    const counter = new Int32Array(db.getUserSharedBuffer('counter', new ArrayBuffer(4)));
    counter[0] = db.attemptLock('k', 1) ? 1 : 2;
    await db.close();
  })`;
  await once(new Worker(source, { eval: true }), 'exit');
  expect(counter[0]).toBe(2);
});

test('the names of locks and buffers do not run together, or change with later calls', async () => {
  const db = openFresh();
  const notified = gate();
  const buffer = db.getUserSharedBuffer('k', new ArrayBuffer(1), { callback: notified.open });
  const taken = [db, db.openDB('null'), db.openDB('null1')].flatMap((each) => [
    each.attemptLock('1k', 1),
    each.attemptLock('k', 11),
    each.attemptLock('k', 1),
  ]);
  expect(taken).toEqual(Array(9).fill(true));
  expect(buffer.notify()).toBe(true);
  await notified;
});

test('asClass gives the class, and clearKeptObjects can be called', async () => {
  const Class = sluicedb.open(storePath(), { asClass: true });
  const db = new Class('named', {});
  expect([db.name, sluicedb.clearKeptObjects()]).toEqual(['named', undefined]);
  await db.close();
});

test('an option that would give another result is refused by its name', async () => {
  const db = openFresh({ noFSAccess: true, trackMetrics: true });
  const calls = {
    onlyCount: () => db.getRange({ onlyCount: true }),
    exactMatch: () => db.getRange({ exactMatch: true }),
    ifNotTxnId: () => db.get('k', { ifNotTxnId: 1 }),
    instructedWrite: () => db.put('k', 1, { instructedWrite: true }),
    allowNotFound: () => db.ifVersion('k', null, () => {}, { allowNotFound: true }),
    noFSAccess: () => db.backup(storePath()),
    trackMetrics: () => db.getStats().timeSync,
  };
  for (const [name, call] of Object.entries(calls)) {
    await expect(async () => call()).rejects.toThrow(withCode('SLUICE_INVALID_OPTION', name));
  }
});

describe('the page counts', () => {
  const bytesOf = (db) => {
    const { treeBranchPageCount, treeLeafPageCount, overflowPages, pageSize } = db.getStats();
    return (treeBranchPageCount + treeLeafPageCount + overflowPages) * pageSize;
  };

  test.for([100, 20_000])('of journalled values of %i bytes are near the later ones', async (n) => {
    let db = openFresh({ noSync: true });
    const fill = () => Array.from({ length: 200_000 / n }, (_, i) => db.put(i, 'x'.repeat(n)));
    await Promise.all(fill());
    const estimate = bytesOf(db);
    db = await reopen(db);
    const real = bytesOf(db);
    expect(Math.abs(estimate / real - 1)).toBeLessThan(0.35);
    await Promise.all(fill());
    expect(bytesOf(db)).toBe(real);
    await db.clearAsync();
    expect(bytesOf(db)).toBe(0);
  });
});
