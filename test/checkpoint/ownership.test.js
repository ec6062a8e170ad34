import * as fs from 'node:fs';
import { join } from 'node:path';
import * as lmdb from 'lmdb';
import { describe, expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { open } from '../../dist/index.js';
import { editFile, framesOf } from '../journal/forgery.js';
import { copyStore, crashedStore, filesAt, journalOf } from '../support/crashed-stores.js';
import { openAt, reopen, storePath, tuning, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

const contentOf = (db) => Object.fromEntries(db.getRange().map(({ key, value }) => [key, value]));

async function closedStore(value) {
  const db = open(storePath());
  await db.put('tree', value);
  await db.close();
  return filesAt(db.path);
}

const withJournal = async () =>
  crashedStore((db) => db.put('journal', 2), {}, (await closedStore(1)).path);

async function writeWithLmdb(path, options) {
  const db = lmdb.open(path, options);
  await db.put('lmdb', 3);
  await db.close();
}

function expectRefusal({ path, folder }) {
  const before = journalOf(folder);
  for (const readOnly of [false, true]) {
    expect(() => open(path, { readOnly })).toThrow(withCode('SLUICE_DATA_FILE_CHANGED'));
  }
  expect(journalOf(folder)).toEqual(before);
}

test('a whole store that is copied elsewhere opens there, with its journal', async () => {
  const original = await withJournal();
  const db = openAt(copyStore(original.path).path);
  await db.put('copy', 3);
  expect(contentOf(await reopen(db))).toEqual({ tree: 1, journal: 2, copy: 3 });
  expect(contentOf(openAt(original.path))).toEqual({ tree: 1, journal: 2 });
});

describe('while the journal holds commits', () => {
  test.for([true, false])('a write by lmdb-js is refused (overlappingSync: %s)', async (mode) => {
    const store = await withJournal();
    await writeWithLmdb(store.path, { overlappingSync: mode });
    expectRefusal(store);
  });

  test('a read by lmdb-js does no harm', async () => {
    const store = await withJournal();
    const reader = lmdb.open(store.path);
    expect(contentOf(reader)).toEqual({ tree: 1 });
    await reader.close();
    expect(contentOf(openAt(store.path))).toEqual({ tree: 1, journal: 2 });
  });

  test('another data file is refused, even one of the same size and age', async () => {
    const store = await withJournal();
    const own = fs.readFileSync(store.data);
    fs.copyFileSync((await closedStore(9)).data, store.data);
    expectRefusal(store);
    fs.writeFileSync(store.data, own);
    expect(contentOf(openAt(store.path))).toEqual({ tree: 1, journal: 2 });
  });

  test('an emptied data file is refused', async () => {
    const store = await withJournal();
    fs.truncateSync(store.data);
    expect(() => open(store.path)).toThrow(withCode('SLUICE_DAMAGED', /truncated/));
  });

  const setAside = ({ folder }) =>
    fs
      .readdirSync(folder)
      .filter((name) => name.startsWith('set'))
      .map((name) => journalOf(join(folder, name)));

  test('a deleted data file gives an empty store, and the journal is set aside', async () => {
    const warnings = captureWarnings();
    const store = await withJournal();
    const journal = journalOf(store.folder);
    fs.rmSync(store.data);
    expect(() => open(store.path, { readOnly: true })).toThrow(withCode('SLUICE_NOT_FOUND'));
    expect(contentOf(openAt(store.path))).toEqual({});
    expect(warnings).toEqual([withCode('SLUICE_JOURNAL_SET_ASIDE', /set-aside-/)]);
    expect(setAside(store)).toEqual([journal]);
  });

  test.for([0, 1, 2])('it is set aside whole, though rename %i is interrupted', async (step) => {
    captureWarnings();
    const store = await withJournal();
    const journal = journalOf(store.folder);
    fs.rmSync(store.data);
    const rename = (from, to) => {
      if (step-- === 0) throw new Error('interrupted');
      realDisk.rename(from, to);
    };
    expect(() => open(store.path, tuning({ disk: { ...realDisk, rename } }))).toThrow(
      /interrupted/,
    );
    expect(contentOf(openAt(store.path))).toEqual({});
    expect(setAside(store)).toEqual([journal]);
  });

  test('a write by lmdb-js to an open store fails its checkpoint', async () => {
    const store = await withJournal();
    const db = open(store.path);
    const other = copyStore(store.path);
    await writeWithLmdb(other.path);
    fs.writeFileSync(store.data, fs.readFileSync(other.data), { flag: 'r+' });
    await expect(db.close()).rejects.toThrow(withCode('SLUICE_DATA_FILE_CHANGED'));
    expectRefusal(store);
  });
});

describe('once the journal is empty', () => {
  test('lmdb-js may write the data file', async () => {
    const { path } = await closedStore(1);
    await writeWithLmdb(path);
    const db = openAt(path);
    await db.put('again', 4);
    expect(contentOf(await reopen(db))).toEqual({ tree: 1, lmdb: 3, again: 4 });
  });

  test('so it may when all that a crash left there is a torn commit', async () => {
    const store = await withJournal();
    const [segment] = store.segments();
    const { end } = framesOf(segment)[0];
    editFile(segment, (bytes) => bytes.subarray(0, end - 1));
    await open(store.path).close();
    await writeWithLmdb(store.path);
    const db = openAt(store.path);
    await db.put('again', 4);
    expect(contentOf(await reopen(db))).toEqual({ tree: 1, lmdb: 3, again: 4 });
  });

  test('the data file may be replaced or deleted', async () => {
    const warnings = captureWarnings();
    const store = await closedStore(1);
    fs.copyFileSync((await closedStore(9)).data, store.data);
    const db = openAt(store.path);
    expect(contentOf(db)).toEqual({ tree: 9 });
    await db.close();
    // With the same commit number, it might as well be the old file with damage.
    expect(warnings.splice(0)).toEqual([withCode('SLUICE_DATA_FILE_CHANGED', /settings/)]);
    fs.rmSync(store.data);
    expect(contentOf(openAt(store.path))).toEqual({});
    expect(warnings).toEqual([]);
  });
});
