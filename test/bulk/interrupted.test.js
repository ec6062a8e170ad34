import { expect, test } from 'vitest';
import { startProcess } from '../support/processes.js';
import { openAt, openFresh, tuning } from '../support/stores.js';

const SETTINGS = { bulkSize: 1000, idleDelay: 1e9 };
const DISK = new URL('../../build/journal/disk.js', import.meta.url).href;
const LMDB = new URL('../../node_modules/lmdb/index.js', import.meta.url).href;

/**
 * Leaves what a kill during the engine's last flush does: the commit is in the data file, the lock
 * file still has the number of the one before, and the engine's write mutex has lost its owner.
 */
async function dieUnpublished({ open }, { path, disk, lmdb, bulkSize }) {
  const { openSync, readSync, writeSync } = require('node:fs');
  const { realDisk } = await globalThis.importModule(disk);
  const engine = (await globalThis.importModule(lmdb)).open(path, { overlappingSync: false });
  const lockFile = openSync(`${path}/lock.mdb`, 'r+');
  const published = new BigUint64Array(1);
  const dieIfCommitted = () => {
    engine.resetReadTxn();
    if (!engine.doesExist('z')) return;
    engine.transactionSync(() => {
      readSync(lockFile, published, 0, 8, 8);
      published[0]--;
      writeSync(lockFile, published, 0, 8, 8);
      process.kill(process.pid, 'SIGKILL');
    });
  };
  const watched = (file) => {
    const write = file?.write.bind(file);
    return file && Object.assign(file, { write: (...all) => (dieIfCommitted(), write(...all)) });
  };
  const hooks = {
    open: (...all) => watched(realDisk.open(...all)),
    create: (...all) => watched(realDisk.create(...all)),
  };
  const settings = { bulkSize, disk: { ...realDisk, ...hooks } };
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: settings });
  db.put('a', 0);
  db.put('b', 100);
  await db.put('z', 'z'.repeat(20_000));
  await db.close();
}

test.for([
  ['bulk commit', 1000],
  ['checkpoint', 1e9],
])('a %s that dies in its last flush comes before the next commit', async ([, bulkSize]) => {
  const first = openFresh();
  const { path } = first;
  await Promise.all([first.put('a', 50), first.put('b', 50)]);
  await first.close();
  const db = openAt(path, tuning(SETTINGS));
  const child = startProcess(dieUnpublished, { path, disk: DISK, lmdb: LMDB, bulkSize });
  expect((await child.finished).stderr).toBe('');
  await db.transaction(() => db.put('a', db.get('a') + 1));
  await db.close();
  const reopened = openAt(path);
  expect([reopened.get('a'), reopened.get('b')]).toEqual([1, 100]);
});
