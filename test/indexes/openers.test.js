import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { open } from '../../dist/index.js';
import { copyStore, filesAt } from '../support/crashed-stores.js';
import {
  expectIndexesToMatch,
  NOT_READY,
  NOT_UNIQUE,
  openUsers,
  putUsers,
  user,
  USER_INDEXES,
} from '../support/indexes.js';
import { openAt, openFresh, storePath, tuning } from '../support/stores.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

function declareElsewhere({ path }, options) {
  const db = other.open(path, { indexes: USER_INDEXES, ...options });
  onTestFinished(() => db.close());
  return db;
}

test('an opener from before the declaration keeps the index, and has just its bad put refused', async () => {
  const db = openFresh();
  await putUsers(db, 2);
  const declarer = declareElsewhere(db);
  await sleep(5);
  const writes = [db.put(2, user(2)), db.put(3, user(0)), db.remove(1)];
  await expect(writes[1]).rejects.toThrow(NOT_UNIQUE);
  expect(await Promise.all([writes[0], writes[2]])).toEqual([true, true]);
  expect([...declarer.index('email').getKeys()]).toEqual([0, 2]);
});

test.for([undefined, 1])(
  'writes that were queued before it are indexed, with bulkSize %s',
  async (bulkSize) => {
    const db = openFresh(tuning({ bulkSize }));
    await putUsers(db, 3);
    db.put(0, user(10));
    db.remove(1);
    db.put(4, user(0));
    declareElsewhere(db);
    await db.committed;
    expect([...db.index('email').getKeys()]).toEqual([4, 0, 2]);
    expectIndexesToMatch(db);
  },
);

test('if such a write breaks the index, it is refused with all that share its promise', async () => {
  const db = openFresh();
  await putUsers(db, 2);
  const writes = [db.put(2, user(2)), db.put(3, user(0))];
  declareElsewhere(db);
  for (const write of writes) await expect(write).rejects.toThrow(NOT_UNIQUE);
  expect([...db.getKeys()]).toEqual([0, 1]);
  expectIndexesToMatch(db);
});

test('a queued write follows the indexes that its database has at the commit', async () => {
  const db = openUsers();
  await putUsers(db, 2);
  const written = db.put(2, user(0));
  declareElsewhere(db, { indexes: { age: { field: 'age' } } }).dropIndex('email');
  expect(await written).toBe(true);
  expect([...db.index('age').getKeys()]).toEqual([0, 2, 1]);
});

test('a put is still refused by itself if another index is dropped while it waits', async () => {
  const db = openUsers();
  await putUsers(db, 1);
  const writes = [db.transaction(() => true), db.put(1, user(1)), db.put(2, user(0))];
  db.dropIndex('place');
  await expect(writes[2]).rejects.toThrow(NOT_UNIQUE);
  expect(await Promise.all(writes.slice(0, 2))).toEqual([true, true]);
  expect([...db.index('tags').getKeys({ prefix: 't' })]).toEqual([0, 1]);
});

test('a store has format 2 for as long as it has an index', async () => {
  const path = storePath();
  const formatAfter = async (work) => {
    const db = openAt(path);
    work(db);
    await db.close();
    return readFileSync(filesAt(path).state).readUInt32LE(8);
  };
  expect(await formatAfter((db) => db.openDB('a', { indexes: { a: { field: 'a' } } }))).toBe(2);
  expect(await formatAfter((db) => db.openDB('a').dropIndex('a'))).toBe(1);
  // Also if its opener is killed before a checkpoint.
  openAt(path, { indexes: USER_INDEXES });
  expect(readFileSync(copyStore(path).state).readUInt32LE(8)).toBe(2);
});

test('a replica builds nothing, and has an index once its primary has built it', async () => {
  const shipping = open[Symbol.for('sluicedb.shipping')];
  const primary = openFresh({ history: true });
  await putUsers(primary, 3);
  const replica = openFresh({ history: true });
  const [source, port] = [primary, replica].map(shipping.portOf);
  const lineage = { id: 'test', epoch: 1, role: 'replica' };
  await port.record(() => lineage);
  await port.resync((await source.snapshot()).chunks, lineage);
  const tags = replica.openDB(null, { indexes: USER_INDEXES }).index('tags');
  primary.openDB(null, { indexes: USER_INDEXES });
  // With this size each commit is shipped by itself, and the last one builds `tags`.
  for await (const { bytes, txnId } of source.commits(
    port.txnId,
    1,
    new AbortController().signal,
  )) {
    expect(() => tags.getCount()).toThrow(NOT_READY);
    await port.apply([bytes]);
    if (txnId === source.txnId) break;
  }
  expectIndexesToMatch(replica);
  expect(port.txnId).toBe(source.txnId);
});
