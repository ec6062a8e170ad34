import { closeSync, openSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { kernelLocks } from '../../../build/locks/kernel-locks.js';
import { wallClock } from '../../../build/base/timers.js';
import { openFolder } from '../../../build/checkpoint/store-files.js';
import { realDisk } from '../../../build/journal/disk.js';
import { FairLock } from '../../../build/locks/fair-lock.js';
import { FileLock } from '../../../build/locks/file-lock.js';
import { nextTurn, openAt, openFresh, tuning } from '../../support/stores.js';

const library = createRequire(import.meta.url)('fs-native-extensions/binding.js');

/** Makes locks of one name on the store of `db`, which are closed after the test. */
function locksOn(db, Lock, name, count) {
  const folder = openFolder({ location: { path: db.path, singleFile: false }, engine: {} });
  const locks = Array.from({ length: count }, () => new Lock(folder, name));
  onTestFinished(() => {
    vi.restoreAllMocks();
    for (const lock of locks) lock.close();
  });
  return locks;
}

const failWith = (code) => () => {
  throw Object.assign(new Error(code), { code });
};

test('the code that Windows gives for a busy lock is no error, and others are', () => {
  const [lock] = locksOn(openFresh(), FileLock, 'watch', 1);
  const tryLock = vi.spyOn(library, 'tryLock').mockImplementation(failWith('EBUSY'));
  expect(lock.tryAcquire()).toBe(false);
  tryLock.mockImplementation(failWith('ENOLCK'));
  expect(() => lock.tryAcquire()).toThrow('ENOLCK');
});

test('a lock is taken and freed once at the kernel, as Windows requires', () => {
  const [lock] = locksOn(openFresh(), FileLock, 'watch', 1);
  const calls = ['tryLock', 'unlock'].map((name) => vi.spyOn(library, name));
  expect([lock.tryAcquire(), lock.tryAcquire()]).toEqual([true, true]);
  lock.release();
  lock.release();
  for (const call of calls) expect(call).toHaveBeenCalledOnce();
});

test('the longest waiter goes first, and one that has stopped asking loses its turn', () => {
  const [holder, waiter] = locksOn(openFresh(), FairLock, 'writer', 2);
  let now = Date.now();
  vi.spyOn(wallClock, 'now').mockImplementation(() => now);
  const waitInVain = () => {
    expect(waiter.poll()).toBe(false);
    now += 10;
    expect(waiter.poll()).toBe(false);
  };
  expect(holder.tryAcquire()).toBe(true);
  waitInVain();
  holder.release();
  expect([holder.poll(), waiter.poll()]).toEqual([false, true]);
  waiter.release();

  expect(holder.poll()).toBe(true);
  waitInVain();
  holder.release();
  now += 2000;
  expect(holder.poll()).toBe(true);
});

test('the event loop runs while close() waits for the backup of another opener', async () => {
  const db = openFresh();
  await db.put('key', 1);
  const [backup] = locksOn(db, FileLock, 'checkpoint', 1);
  expect(backup.tryAcquire()).toBe(true);
  const closing = db.close().then(() => 'closed');
  for (let turn = 0; turn < 20; turn++) await nextTurn();
  expect(await Promise.race([closing, 'waiting'])).toBe('waiting');
  backup.release();
  expect(await closing).toBe('closed');
});

test.runIf(process.platform === 'linux')(
  'a store opens at the instant in which its last user exits without closing it',
  async () => {
    const last = openFresh();
    await last.put('key', 1);
    await last.close();
    // The engine's mutexes are destroyed now, and its lock on the reader table is not yet free.
    const fd = openSync(join(last.path, 'lock.mdb'), 'r+');
    onTestFinished(() => closeSync(fd));
    const firstByte = { offset: 0, length: 1 };
    expect(kernelLocks.tryLock(fd, 'shared', firstByte)).toBe(true);
    let attempts = 0;
    const open = (path, writable) => {
      if (path.endsWith('state') && ++attempts === 2) kernelLocks.unlock(fd, firstByte);
      return realDisk.open(path, writable);
    };
    expect(openAt(last.path, tuning({ disk: { ...realDisk, open } })).get('key')).toBe(1);
  },
);
