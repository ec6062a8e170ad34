import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DirectWriter } from '../../build/checkpoint/direct-commit.js';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { runSync } from '../../build/checkpoint/task.js';
import { realDisk } from '../../build/journal/disk.js';
import { readState } from '../../build/journal/state.js';
import { copyStore } from '../support/crashed-stores.js';
import { openAt, openFresh, reopen, tuning } from '../support/stores.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

const SETTINGS = { directSize: 1000, idleDelay: 1e9 };
const ballast = 'x'.repeat(20_000);

function twoOpeners(disk) {
  const db = openFresh(tuning({ ...SETTINGS, disk: { ...realDisk, ...disk } }));
  const second = other.open(db.path, tuning({ ...SETTINGS, disk: realDisk }));
  onTestFinished(() => second.close());
  return { db, second };
}

/** Calls `between` once, after a new store's first direct commit is planned and before it has the writer lock. */
function interruptedBy(between) {
  let isDue = true;
  const open = (path, writable) => {
    if (isDue && existsSync(join(dirname(path), 'checkpoint.lock'))) {
      isDue = false;
      between();
    }
    return realDisk.open(path, writable);
  };
  return { open };
}

test('a large commit comes after one that another opener makes while it is handed over', async () => {
  const { db, second } = twoOpeners(
    interruptedBy(() => second.transactionSync(() => ['a', 'b'].map((key) => second.put(key, 1)))),
  );
  await db.put('a', ballast);
  const crashed = openAt(copyStore(db.path).path);
  expect([crashed.get('a') === ballast, crashed.get('b')]).toEqual([true, 1]);
});

test('a watcher that starts while a large commit is handed over is given its values', async () => {
  let changes;
  const { db, second } = twoOpeners(
    interruptedBy(() => (changes = second.watch()[Symbol.asyncIterator]())),
  );
  await db.put('a', ballast);
  expect((await changes.next()).value).toMatchObject({ key: 'a', value: ballast });
});

test('a segment that is checkpointed and not yet deleted hides no direct commit', async () => {
  const remove = (path) =>
    existsSync(path) && path.endsWith('.segment') ? undefined : realDisk.remove(path);
  const { db, second } = twoOpeners({ remove });
  await db.put('a', 'old');
  expect(second.get('a')).toBe('old');
  await db.put('a', ballast);
  expect(second.get('a') === ballast).toBe(true);
});

test('a job for a database that was dropped and deleted since it was planned is declined', async () => {
  let db = openFresh();
  const files = { location: { path: db.path, singleFile: false }, engine: {} };
  const folder = openFolder(files);
  await db.openDB('gone').put('a', 1);
  db = await reopen(db);
  const { id, catalog } = readState(folder);
  await db.openDB('gone').drop();
  await db.close();
  const writer = new DirectWriter(files, folder, id, { offThread: false, sleep() {} });
  onTestFinished(() => runSync(writer.close()));
  expect(runSync(writer.prepare(undefined, catalog.tables))).toBe(false);
});
