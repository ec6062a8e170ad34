import { expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { copyStore, journalHolds } from '../support/crashed-stores.js';
import { nextTurn, openAt, openFresh, tuning } from '../support/stores.js';
import { contents } from '../support/writes.js';

const OPTIONS = tuning({ bulkSize: 1000, idleDelay: 1e9 });
const LARGE = 'ballast '.repeat(5000);

function expectInTree(db, entries) {
  expect(journalHolds(db, 'ballast')).toBe(false);
  for (const reader of [db, openAt(copyStore(db.path).path)])
    expect(contents(reader)).toEqual(entries);
}

test('a large transaction goes straight to the tree, without the children that were undone', async () => {
  const db = openFresh({ cache: true, ...OPTIONS });
  await db.put('count', 1);

  const txnId = await db.transaction(async () => {
    db.put('count', db.get('count') + 1);
    db.childTransaction(() => (db.put('undone', LARGE), ABORT));
    await nextTurn();
    db.put('large', LARGE);
    return db.getWriteTxnId();
  });

  expect(db.getStats().lastTxnId).toBe(txnId);
  expectInTree(db, { count: 2, large: LARGE });
});

test('so do the writes whose conditions hold, and those of beforecommit listeners', async () => {
  const db = openFresh(OPTIONS);
  db.on('beforecommit', () => db.put('listener', db.get('a') === LARGE));

  const results = ['a', 'b', 'a'].map((key, i) =>
    db.ifNoExists(key, () => db.put(key, i ? i : LARGE)),
  );

  expect(await Promise.all(results)).toEqual([true, true, false]);
  expectInTree(db, { a: LARGE, b: 1, listener: true });
});

test('indexes go to the tree with their entries', async () => {
  const db = openFresh(OPTIONS);
  const users = db.openDB('users', { indexes: { city: { field: 'city' } } });
  await users.put('ada', { city: 'London' });

  await users.put('ada', { city: 'Turin', notes: LARGE });

  expect(journalHolds(db, 'ballast')).toBe(false);
  const crashed = openAt(copyStore(db.path).path).openDB('users');
  for (const index of [users.index('city'), crashed.index('city')])
    expect(index.getRange().map(({ indexKey }) => indexKey).asArray).toEqual(['Turin']);
});

test('a large commit that empties a database takes the journal', async () => {
  const db = openFresh(OPTIONS);
  await db.put('old', LARGE);

  db.clearAsync();
  await db.put('new', LARGE);

  expect(journalHolds(db, 'ballast')).toBe(true);
  expect(contents(openAt(copyStore(db.path).path))).toEqual({ new: LARGE });
});
