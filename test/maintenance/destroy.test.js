import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { destroy } from '../../dist/index.js';
import { KEY, withLmdb, withStore, zeroPage } from '../support/data-files.js';
import { storePath, withCode } from '../support/stores.js';
import { crashAfter } from './sample.js';

const put = (db) => db.put(1, 1);

test('a store goes with its directory, even if it is encrypted, damaged and has a journal', async () => {
  const path = await crashAfter(storePath(), { encryptionKey: KEY }, put);
  zeroPage(path, 0);
  await destroy(path);
  expect(existsSync(path)).toBe(false);
  await expect(destroy(path)).resolves.toBeUndefined();
});

test.for([
  ['store', withStore, (path) => path],
  ['store.mdb', withLmdb, dirname],
])('other files beside %s stay', async ([name, withLibrary, directoryOf]) => {
  const path = storePath(name);
  await withLibrary(path, {}, put);
  writeFileSync(join(directoryOf(path), 'store.mdb-notes'), 'mine');
  await destroy(path);
  expect(readdirSync(directoryOf(path))).toEqual(['store.mdb-notes']);
});

test('a file that is no store stays', async () => {
  const path = storePath('notes.txt');
  writeFileSync(path, 'mine');
  await expect(destroy(path)).rejects.toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  expect(existsSync(path)).toBe(true);
});

test.for([
  ['sluicedb', withStore],
  ['lmdb-js', withLmdb],
])('a store that %s has open stays', async ([, withLibrary]) => {
  const path = storePath();
  await withLibrary(path, {}, async (db) => {
    await expect(destroy(path)).rejects.toThrow(withCode('SLUICE_IN_USE'));
    await put(db);
  });
  expect(await withStore(path, {}, (db) => db.get(1))).toBe(1);
});
