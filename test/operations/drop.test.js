import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { openFresh, reopen, withCode } from '../support/stores.js';
import { contents, suspend } from '../support/writes.js';

const DROPPED = withCode('SLUICE_DROPPED');
const OPTIONS = { cache: true, expiry: true, sharedStructuresKey: Symbol.for('structures') };
const TTL = { ttl: 600_000 };

describe.for([
  ['in the journal', (db) => db],
  ['in the tree', reopen],
])('a database %s', ([, settle]) => {
  async function openFilled() {
    const first = openFresh();
    await first.openDB('x', OPTIONS).put('old', { n: 1 }, TTL);
    const db = await settle(first);
    return [db, db.openDB('x', OPTIONS)];
  }

  test('refuses all its handles after a drop, whatever is opened next', async () => {
    const [db, x] = await openFilled();
    const second = db.openDB('x');
    const iterator = x.getKeys()[Symbol.iterator]();
    x.get('old');
    x.dropSync();
    const opened = [db.openDB('y'), db.openDB('x', { useVersions: true })];
    for (const call of ['put', 'putSync', 'remove', 'get', 'doesExist', 'clearSync', 'dropSync']) {
      for (const handle of [x, second]) expect(() => handle[call]('old', 1)).toThrow(DROPPED);
    }
    expect(() => iterator.next()).toThrow(DROPPED);
    await opened[1].put('new', 2, 7);
    const again = await reopen(db);
    expect(['y', 'x'].map((name) => contents(again.openDB(name)))).toEqual([{}, { new: 2 }]);
  });

  test('is a new one if it is opened while its drop is queued', async () => {
    const [db, x] = await openFilled();
    const results = [x.put('queued', { n: 2 }), x.clearAsync(), x.drop()];
    expect(() => x.put('late', 1)).toThrow(DROPPED);
    results.push(db.openDB('x').put('new', 1));
    expect(await Promise.all(results)).toEqual([true, true, true, true]);
    expect(contents((await reopen(db)).openDB('x'))).toEqual({ new: 1 });
  });

  test('stays if its drop is rolled back', async () => {
    const [db, x] = await openFilled();
    await db.transaction(() => {
      x.dropSync();
      expect(() => x.put('k', 1)).toThrow(DROPPED);
      return ABORT;
    });
    await db.batch(() => (x.drop(), ABORT));
    await x.put('new', { n: 2 });
    expect(contents(x)).toEqual({ old: { n: 1 }, new: { n: 2 } });
  });

  test.for([
    [
      'before a callback',
      (db, x) => [x.put('k', 1, TTL), db.transaction(() => true), x.dropSync()],
    ],
    [
      'behind a callback',
      (db, x) => [db.transaction(() => true), x.put('k', 1, TTL), x.dropSync()],
    ],
    ['behind the drop', (db, x) => [db.transaction(() => x.drop()), x.put('k', 1, TTL)]],
  ])('takes its writes with it, and no others, if they are queued %s', async ([, write]) => {
    const [db, x] = await openFilled();
    await Promise.all([...write(db, x), db.put('other', 1)]);
    const again = await reopen(db);
    expect([contents(again), again.getStats().databases]).toEqual([{ other: 1 }, []]);
    expect(contents(again.openDB('x'))).toEqual({});
  });

  test('may be dropped by a suspended callback while outsiders write', async () => {
    const [db, x] = await openFilled();
    const transaction = await suspend(db, () => x.dropSync());
    const outside = [x.put('k', { other: 'shape' }), db.put('other', 1)];
    expect(x.get('old')).toEqual({ n: 1 });
    await Promise.all([transaction.resume(), ...outside]);
    expect(contents((await reopen(db)).openDB('x'))).toEqual({});
  });

  test('refuses writes once another process has dropped it and made it again', async () => {
    const [db, x] = await openFilled();
    await runProcess(async ({ open }, path) => {
      const db = open(path);
      await db.openDB('x').drop();
      await db.openDB('x').put('theirs', 1);
    }, db.path);
    await expect(async () => x.put('mine', 1)).rejects.toThrow(DROPPED);
    expect(() => x.get('old')).toThrow(DROPPED);
    expect(contents(db.openDB('x'))).toEqual({ theirs: 1 });
  });
});

test('dropping the root clears it, and leaves the named databases', async () => {
  const db = openFresh();
  db.openDB('named').put('k', 1);
  db.put('old', 1);
  db.drop();
  await db.put('new', 2);
  const again = await reopen(db);
  expect([contents(again), contents(again.openDB('named'))]).toEqual([{ new: 2 }, { k: 1 }]);
});
