/* An entry that was hit lately is served by a shortcut, which must answer as a full read does. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcessSync } from '../support/blocking-process.js';
import { openAt, openFresh } from '../support/stores.js';

/** The first read may have to fill the cache, and the second is then a hit. */
function heat(db, key) {
  db.get(key);
  return db.get(key);
}

// Neither of these lets a timer run, which could empty the hot entries and hide a stale one.
test.for([
  ['the turn has ended', () => new Promise(process.nextTick)],
  ['resetReadTxn', (db) => db.resetReadTxn()],
])('a hot entry gives way to the write of another process after %s', async ([, moveOn]) => {
  const db = openFresh({ cache: true });
  await db.put('k', 'old');
  expect(heat(db, 'k')).toBe('old');
  runProcessSync(({ open }, path) => open(path).put('k', 'new'), db.path);
  await moveOn(db);
  expect(db.get('k')).toBe('new');
});

test('a transaction does not take a hot entry for one that it has cleared or removed', async () => {
  const db = openFresh({ cache: true });
  const uncached = openAt(db.path);
  await db.put('k', 'committed');
  const writes = [() => db.clearSync(), () => db.removeRange(), () => uncached.remove('k')];
  for (const write of writes) {
    expect(heat(db, 'k')).toBe('committed');
    db.transactionSync(() => {
      write();
      expect(db.get('k')).toBeUndefined();
      return ABORT;
    });
  }
});

test('an entry that was hit lately still expires', async () => {
  const db = openFresh({ cache: true, expiry: true });
  const expires = Date.now() + 3_600_000;
  await db.put('k', 'alive', { expires });
  expect(heat(db, 'k')).toBe('alive');
  const clock = vi.spyOn(Date, 'now').mockReturnValue(expires + 1);
  onTestFinished(() => clock.mockRestore());
  expect(db.get('k')).toBeUndefined();
});

test.for([
  ['put', 'new'],
  ['remove', undefined],
])('a hot entry does not hide a queued %s', async ([call, value]) => {
  const db = openFresh({ cache: true });
  await db.put('k', 'old');
  expect(heat(db, 'k')).toBe('old');
  const written = db[call]('k', value);
  expect(db.get('k')).toBe(value);
  await written;
});
