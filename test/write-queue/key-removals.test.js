import { describe, expect, test, vi } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { ABORT } from '../../dist/index.js';
import { copyStore, journalHolds } from '../support/crashed-stores.js';
import { failingAfterFlush } from '../support/failing-disk.js';
import { openAt, openFresh, tuning } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

const TAGS = { dupSort: true, encoding: 'ordered-binary' };
const SETTINGS = { bulkSize: 4000, idleDelay: 1e9 };
const MANY = Array.from({ length: 2000 }, (_, i) => `stored ${i}`);

const listed = (tags) => tags.getRange().map(({ key, value }) => `${key}: ${value}`).asArray;
const afterCrash = (db) => openAt(copyStore(db.path).path).openDB('tags');

/** The tree has very many values for 'large', and one for each of two other keys. */
async function openFilled(options) {
  const first = openFresh();
  const filled = first.openDB('tags', TAGS);
  for (const value of MANY) filled.put('large', value);
  filled.put('other', 'stays');
  filled.put('small', 'goes');
  await first.close();
  const db = openAt(first.path, options);
  return { db, tags: db.openDB('tags') };
}

function expectEverywhere({ db, tags }, entries) {
  expect(listed(tags)).toEqual(entries);
  expect(tags.getCount()).toBe(entries.length);
  expect(listed(afterCrash(db))).toEqual(entries);
}

describe.for([
  ['beside a worker', tuning(SETTINGS)],
  ['without a worker', tuning({ ...SETTINGS, disk: realDisk })],
])('the removal of a dupSort key with many values, %s,', ([, options]) => {
  test('spares the journal, and leaves a snapshot as it was', async () => {
    const store = await openFilled(options);
    const transaction = store.db.useReadTransaction();
    expect(await store.tags.remove('large')).toBe(true);
    expect(journalHolds(store.db, 'stored')).toBe(false);
    expectEverywhere(store, ['other: stays', 'small: goes']);
    expect(store.tags.getValuesCount('large', { transaction })).toBe(MANY.length);
    transaction.done();
  });

  test('takes the values that were queued before it, and none that were queued after', async () => {
    const store = await openFilled(options);
    const { db, tags } = store;
    tags.put('new', 'stays');
    tags.put('large', 'before');
    tags.put('large', 'before and after');
    tags.remove('large');
    tags.put('large', 'between');
    tags.remove('large');
    tags.remove('small');
    tags.remove('absent');
    tags.put('large', 'before and after');
    await tags.put('large', 'after');
    expect(journalHolds(db, 'stored')).toBe(false);
    expectEverywhere(store, [
      'large: after',
      'large: before and after',
      'new: stays',
      'other: stays',
    ]);
  });

  test('takes a value that only the journal has', async () => {
    const store = await openFilled(options);
    await store.tags.put('large', 'journalled');
    await store.tags.remove('large');
    expect(journalHolds(store.db, 'stored')).toBe(false);
    expectEverywhere(store, ['other: stays', 'small: goes']);
  });

  test('is told to a watcher value by value', async () => {
    const store = await openFilled(options);
    const { db, tags } = store;
    const changes = tags.watch()[Symbol.asyncIterator]();
    await tags.remove('large');
    const removed = [];
    while (removed.length < MANY.length) removed.push((await changes.next()).value.removed);
    expect(removed).toEqual(MANY.toSorted());
    expect(journalHolds(db, 'stored')).toBe(true);
    expectEverywhere(store, ['other: stays', 'small: goes']);
  });
});

test('queued removals of keys keep their place among conditions, blocks and synchronous writes', async () => {
  const store = await openFilled(tuning(SETTINGS));
  const { db, tags } = store;
  db.batch(() => (tags.remove('other'), ABORT));
  const refused = tags.ifNoExists('small', () => tags.remove('other'));
  tags.remove('small');
  const granted = tags.ifNoExists('small', () => tags.remove('large'));
  tags.putSync('large', 'last');
  expect([await refused, await granted]).toEqual([false, true]);
  expectEverywhere(store, ['large: last', 'other: stays']);
});

test('a removal that is in the tree when its last frame fails is told like any other', async () => {
  const { disk, failOnce } = failingAfterFlush();
  const warnings = captureWarnings();
  const store = await openFilled(tuning({ ...SETTINGS, disk }));
  const committed = vi.fn();
  store.db.on('committed', committed);
  failOnce();
  expect(await store.tags.remove('large')).toBe(true);
  await vi.waitFor(() => expect(committed).toHaveBeenCalledOnce());
  expect(warnings).toHaveLength(1);
  expectEverywhere(store, ['other: stays', 'small: goes']);
});
