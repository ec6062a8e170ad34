import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { repair } from '../../dist/index.js';
import { crashedStore, journalOf } from '../support/crashed-stores.js';
import { entriesOf, withLmdb, withStore } from '../support/data-files.js';
import { windows } from '../support/platforms.js';
import { openAt, openFresh, storePath, tuning, withCode } from '../support/stores.js';

const INLINE = tuning({ disk: realDisk });
const EXISTS = 'SLUICE_ALREADY_EXISTS';

describe.for([
  ['a single file', 'nightly.mdb', (target) => target],
  ['a directory', 'nightly', (target) => join(target, 'data.mdb')],
])('where the data file of %s was moved away', ([, name, dataFileOf]) => {
  test('the next backup takes its place, with its own settings', async () => {
    const [target, moved] = [storePath(name), storePath('monday.mdb')];
    const first = openFresh(INLINE);
    await first.put('day', 'monday');
    await first.backup(target);
    await withStore(target, INLINE, (copy) => copy.put('opened', true));
    fs.renameSync(dataFileOf(target), moved);

    const second = openFresh({ encoding: 'json', ...INLINE });
    await second.put('day', 'tuesday');
    await second.backup(target);
    expect(await withStore(target, {}, entriesOf)).toEqual([['day', 'tuesday']]);
    expect(await withStore(moved, {}, (copy) => copy.get('day'))).toBe('monday');
  });

  test("a copy of a store from lmdb-js does not inherit the earlier one's settings", async () => {
    const [source, target] = [storePath(), storePath(name)];
    await withStore(target, { encoding: 'json' }, (old) => old.put('a', 1));
    fs.unlinkSync(dataFileOf(target));
    await withLmdb(source, {}, async (db) => {
      for (let i = 0; i < 8; i++) await db.put('a', { i });
    });
    await withStore(source, { readOnly: true, ...INLINE }, (db) => db.backup(target));
    expect(await withStore(target, {}, entriesOf)).toEqual([['a', { i: 7 }]]);
  });
});

test('a repair may go where a data file was moved away', async () => {
  const [source, target] = [storePath(), storePath('repaired.mdb')];
  for (const path of [source, target]) await withStore(path, {}, (db) => db.put('from', path));
  fs.unlinkSync(target);
  expect(await repair(source, target)).toEqual({ entries: 1, problems: [] });
  expect(await withStore(target, {}, entriesOf)).toEqual([['from', source]]);
});

test('a journal that holds commits is never replaced, though its data file is gone', async () => {
  const { path, data, folder } = await crashedStore((db) => db.put('precious', 1));
  fs.unlinkSync(data);
  const before = journalOf(folder);
  await expect(openFresh(INLINE).backup(path)).rejects.toThrow(withCode(EXISTS, /holds commits/));
  expect(journalOf(folder)).toEqual(before);
});

test.skipIf(windows.keepsOpenFilesInPlace)('neither is that of a store that is open', async () => {
  const { path } = openAt(storePath('open.mdb'));
  fs.unlinkSync(path);
  const before = journalOf(`${path}-sluice`);
  await expect(openFresh(INLINE).backup(path)).rejects.toThrow(withCode(EXISTS));
  expect(journalOf(`${path}-sluice`)).toEqual(before);
});

test('of two copies to one place, one is refused and the other is whole', async () => {
  const target = storePath('copy.mdb');
  const stores = ['json', 'msgpack'].map((encoding) => openFresh({ encoding }));
  await Promise.all(stores.map((db, i) => db.put('from', { i })));
  const results = await Promise.allSettled(stores.map((db) => db.backup(target)));
  const winner = results.findIndex(({ status }) => status === 'fulfilled');
  expect(results[1 - winner].reason).toEqual(withCode(EXISTS));
  expect(fs.readdirSync(dirname(target))).toEqual(['copy.mdb', 'copy.mdb-sluice']);
  expect(await withStore(target, {}, entriesOf)).toEqual([['from', { i: winner }]]);
});

test('a copy keeps the settings of a store that lmdb-js has written since', async () => {
  const [path, target] = [storePath(), storePath()];
  await withStore(path, {}, (db) => db.openDB('sessions', { expiry: true }).put('a', 1));
  await withLmdb(path, {}, (db) => db.put('b', 2));
  await withStore(path, { readOnly: true, ...INLINE }, (db) => db.backup(target));
  expect(
    await withStore(target, {}, (db) => [db.openDB('sessions').get('a'), db.get('b')]),
  ).toEqual([1, 2]);
});
