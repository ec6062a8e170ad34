import { expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { runProcessSync } from '../support/blocking-process.js';
import { openFresh, reopen, tuning } from '../support/stores.js';
import { contents } from '../support/writes.js';

/** The real disk, which calls `hook.afterRead` once, as soon as the next read of a file is done. */
function diskWith(hook) {
  const wrap = (file) =>
    file &&
    Object.assign(Object.create(file), {
      read(...parameters) {
        const count = file.read(...parameters);
        const { afterRead } = hook;
        hook.afterRead = undefined;
        afterRead?.();
        return count;
      },
    });
  return { ...realDisk, open: (...parameters) => wrap(realDisk.open(...parameters)) };
}

async function commitAndCheckpoint({ open }, path) {
  const db = open(path);
  await db.batch(() => ['inTree', 'inJournal'].forEach((key) => db.put(key, 'new')));
  await db.close();
}

test('a commit that is checkpointed in the middle of a refresh is not seen in part', async () => {
  const hook = {};
  const first = openFresh();
  await first.put('inTree', 'old');
  const db = await reopen(first, tuning({ disk: diskWith(hook), idleDelay: 600_000 }));
  await db.put('inJournal', 'old');

  // With nothing new in the journal, the one read of a refresh is the one that finds its end.
  hook.afterRead = () => runProcessSync(commitAndCheckpoint, db.path);
  db.resetReadTxn();
  expect(contents(db)).toEqual({ inTree: 'old', inJournal: 'old' });
  expect(hook.afterRead).toBeUndefined();

  db.resetReadTxn();
  expect(contents(db)).toEqual({ inTree: 'new', inJournal: 'new' });
});
