import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { open as openLmdb } from 'lmdb';
import { expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { copyStore } from '../support/crashed-stores.js';
import { openAt, openFresh, tuning } from '../support/stores.js';

const OPTIONS = tuning({ bulkSize: 1000, idleDelay: 1e9, disk: realDisk });
const REFUSED = expect.objectContaining({ code: 'SLUICE_DATA_FILE_CHANGED' });
const dataFileAt = (path) => `${path}/data.mdb`;

/** Copies of a store after each of two bulk commits. */
async function crashes(word) {
  const db = openFresh(OPTIONS);
  await db.put('first', word.repeat(20_000));
  const earlier = copyStore(db.path).path;
  await db.put('second', word.repeat(20_000));
  await db.put('third', 3);
  return { earlier, later: copyStore(db.path).path };
}

test('a data file that lacks a bulk commit is refused', async () => {
  const { earlier, later } = await crashes('a');
  copyFileSync(dataFileAt(earlier), dataFileAt(later));
  expect(() => openAt(later)).toThrow(REFUSED);
});

test('the data file of another store with as many commits is refused', async () => {
  const [mine, theirs] = [await crashes('a'), await crashes('b')];
  copyFileSync(dataFileAt(theirs.later), dataFileAt(mine.later));
  expect(() => openAt(mine.later)).toThrow(REFUSED);
});

test('a data file that lmdb-js has written since a bulk commit is refused', async () => {
  const { later } = await crashes('a');
  const lmdb = openLmdb(later, { overlappingSync: false });
  lmdb.putSync('third', 4);
  await lmdb.close();
  expect(() => openAt(later)).toThrow(REFUSED);
});

test('a data file with the pages of a commit whose head and announcement are lost is accepted', async () => {
  const db = openFresh({ pageSize: 4096, ...OPTIONS });
  const valueOf = (round) => String(round % 10).repeat(20_000);
  await db.put('key', valueOf(0));
  // From the third on, commits reuse pages at the end of the file, which are part of its fingerprint.
  for (let round = 1; round < 8; round++) {
    const { path } = copyStore(db.path);
    await db.put('key', valueOf(round));
    const pages = readFileSync(dataFileAt(db.path));
    readFileSync(dataFileAt(path)).copy(pages, 0, 0, 2 * 4096);
    writeFileSync(dataFileAt(path), pages);

    const recovered = openAt(path);
    await recovered.put('later', 1);

    for (const each of [recovered, openAt(copyStore(path).path)])
      expect([each.get('key') === valueOf(round - 1), each.get('later')]).toEqual([true, 1]);
  }
});
