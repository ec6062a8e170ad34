/* Stores whose journal does not fit their data file. */
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { PUT } from '../../build/journal/record.js';
import { open, verify } from '../../dist/index.js';
import { forgeFrames, forgeState, record } from '../journal/forgery.js';
import { copyStore, crashedStore, journalOf } from '../support/crashed-stores.js';
import { entriesOf, KEY, withLmdb, withStore } from '../support/data-files.js';
import { openAt, storePath, tuning, withCode } from '../support/stores.js';

const RELEASED = fileURLToPath(new URL('../fixtures/missing-table/store', import.meta.url));

const problem = (database, message) => ({
  database,
  code: 'SLUICE_DAMAGED',
  message: expect.stringMatching(message),
});

/** A store with the database `table` in its tree, and one put to it in its journal. */
async function storeWith(keys, options = {}) {
  const path = storePath();
  await withStore(path, {}, async (root) => {
    const table = root.openDB('table', options);
    await table.put(0, 'old');
    await table.clearAsync();
    for (const key of keys) await table.put(key, 'old');
  });
  return crashedStore((root) => root.openDB('table').put(1, 'new'), {}, path);
}

function giveDupSort({ catalog }) {
  const { layout, settings } = catalog.tables.find(({ name }) => name === 'table');
  layout.dupSort = settings.dupSort = true;
}

describe('a store in which version 0.1.0 failed to create a database', () => {
  const options = { encryptionKey: KEY };

  test('is reported by verify, which leaves it alone', async () => {
    const { path, folder, data } = copyStore(RELEASED);
    const before = [journalOf(folder), readFileSync(data)];
    const { ok, problems } = await verify(path, options);
    expect(ok).toBe(false);
    expect(problems).toMatchObject([problem('jobs', /cannot be checkpointed.*Nothing is lost/)]);
    expect([journalOf(folder), readFileSync(data)]).toEqual(before);
  });

  test('is whole for lmdb-js once it has been opened and closed', async () => {
    const { path } = copyStore(RELEASED);
    await open(path, options).close();
    expect(await verify(path, options)).toEqual({ ok: true, entries: 4, problems: [] });
    const read = (root) => [entriesOf(root.openDB('jobs')), root.get('after')];
    expect(await withLmdb(path, options, read)).toEqual([[['new', 2]], 3]);
  });

  test('shows every write before and after the checkpoint that mends it', async () => {
    const root = openAt(copyStore(RELEASED).path, { ...options, ...tuning({ idleDelay: 1 }) });
    const jobs = root.openDB('jobs');
    expect(entriesOf(jobs)).toEqual([['new', 2]]);
    await jobs.put('newer', 3);
    await expect.poll(() => root.getStats().journalBytes, { timeout: 30_000 }).toBe(0);
    expect(entriesOf(jobs).join()).toBe('new,2,newer,3');
  });

  test('has a backup with every write', async () => {
    const copy = storePath();
    await withStore(copyStore(RELEASED).path, { ...options, readOnly: true }, (db) =>
      db.backup(copy),
    );
    expect(await withStore(copy, options, (root) => root.openDB('jobs').get('new'))).toBe(2);
  });
});

test('an empty database with the wrong order is reported, and made anew by a checkpoint', async () => {
  const { path, state } = await storeWith([]);
  forgeState(state, giveDupSort);
  expect((await verify(path)).problems).toMatchObject([problem('table', /Nothing is lost/)]);
  await withStore(path, tuning({ idleDelay: 1 }), async (root) => {
    const table = root.openDB('table');
    await table.put(1, 'other');
    await expect.poll(() => root.getStats().journalBytes, { timeout: 30_000 }).toBe(0);
    expect([...table.getValues(1)]).toEqual(['new', 'other']);
  });
  const values = await withStore(path, {}, (root) => root.openDB('table').getValues(1).asArray);
  expect(values).toEqual(['new', 'other']);
});

test('one with entries is reported, and its journal is kept', async () => {
  const { path, state } = await storeWith([5]);
  forgeState(state, giveDupSort);
  const expected = [problem('table', /orders it in another way.*repair/)];
  expect((await verify(path)).problems).toMatchObject(expected);
  await expect(open(path).close()).rejects.toThrow(withCode('SLUICE_DAMAGED', /checkpointed/));
  expect((await verify(path)).problems).toMatchObject(expected);
});

test.for([
  ['a key that is too long', {}, 1, 'k'.repeat(4000), '\x01', /key of 4000 bytes/],
  ['a uint32 key of another size', { keyEncoding: 'uint32' }, 1, 'abcde', '\x01', /key of 5/],
  ['a long dupSort value', { dupSort: true }, 1, 'k', '\x01'.repeat(4000), /value of 4000/],
  ['a key that is the name of a database', {}, 0, 'table\0', '\x01', /name of a database/],
])('%s in the journal is reported', async ([, options, table, key, value, message]) => {
  const { path, segments } = await storeWith([5], options);
  expect((await verify(path)).problems).toEqual([]);
  forgeFrames(segments().at(-1), (frames) => (frames[0].payload = record(PUT, table, key, value)));
  const { problems } = await verify(path);
  expect(problems[0]).toMatchObject(problem(table ? 'table' : null, message));
});

test('a journal that ends before an interrupted checkpoint did is reported', async () => {
  const { path, state } = await storeWith([5]);
  forgeState(state, (stored) => void (stored.committing = stored.next.segment + 1));
  expect((await verify(path)).problems).toMatchObject([problem(undefined, /cut short/)]);
});
