import { renameSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { entriesOf, withStore } from '../support/data-files.js';
import { openFresh, storePath, tuning } from '../support/stores.js';

/** The data file of a backup, without the folder that has its settings. */
async function backupAlone(name, write) {
  const [target, moved] = [storePath('nightly.mdb'), storePath('monday.mdb')];
  const root = openFresh(tuning({ disk: realDisk }));
  await write(root.openDB(name, { expiry: true }));
  await root.backup(target);
  renameSync(target, moved);
  return moved;
}

describe.for([[null], ['sessions']])(
  'in a data file that was moved alone, the database %s',
  ([name]) => {
    test.for([false, true])('keeps the times of its entries (readOnly %s)', async (readOnly) => {
      const path = await backupAlone(name, (db) => {
        db.put('past', 1, { expires: 1 });
        return db.put('future', 2, { ttl: 1e9 });
      });
      const read = (root) => [entriesOf(root.openDB(name)), root.openDB(name).getCount()];
      expect(await withStore(path, { readOnly }, read)).toEqual([[['future', 2]], 1]);
    });

    test('opens with expiry, though no entry ever had a time', async () => {
      const path = await backupAlone(name, (db) => db.put('a', 1));
      await withStore(path, {}, (root) =>
        root.openDB(name, { expiry: true }).put('b', 2, { ttl: 1e9 }),
      );
      expect(await withStore(path, {}, (root) => entriesOf(root.openDB(name)))).toEqual([
        ['a', 1],
        ['b', 2],
      ]);
    });
  },
);
