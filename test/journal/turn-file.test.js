import { readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { wallClock } from '../../build/base/timers.js';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { FairLock } from '../../build/locks/fair-lock.js';
import { openFresh } from '../support/stores.js';

/** Two locks on one store, and a clock for them that moves only when told to. */
function twoLocks() {
  const location = { path: openFresh().path, singleFile: false };
  const folder = openFolder({ location, engine: {} });
  const locks = [new FairLock(folder, 'writer'), new FairLock(folder, 'writer')];
  const clock = { now: Date.now() };
  const spy = vi.spyOn(wallClock, 'now').mockImplementation(() => clock.now);
  onTestFinished(() => {
    spy.mockRestore();
    for (const lock of locks) lock.close();
  });
  return { locks, clock, turnFile: join(folder.path, 'writer.turn') };
}

function descriptorsOf(path) {
  return readdirSync('/proc/self/fd').filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`) === path;
    } catch {
      return false;
    }
  }).length;
}

test.runIf(process.platform === 'linux')('only a waiter keeps the turn file open', () => {
  const { locks, clock, turnFile } = twoLocks();
  const [holder, waiter] = locks;
  expect([holder.tryAcquire(), waiter.poll()]).toEqual([true, false]);
  expect(descriptorsOf(turnFile)).toBe(0);
  clock.now += 10;
  expect([waiter.poll(), holder.contended]).toEqual([false, true]);
  expect(descriptorsOf(turnFile)).toBe(1);
  holder.release();
  expect([waiter.poll(), holder.contended]).toEqual([true, false]);
  expect(descriptorsOf(turnFile)).toBe(0);
});

test('a turn is three doubles, which openers of any version write and respect', () => {
  const { locks, clock, turnFile } = twoLocks();
  const [lock, waiter] = locks;
  expect(lock.contended).toBe(false);
  clock.now += 10;
  writeFileSync(turnFile, new Float64Array([1.5, clock.now - 5, clock.now + 25]));
  expect(lock.tryAcquire()).toBe(false);
  clock.now += 26;
  expect([lock.tryAcquire(), waiter.poll()]).toEqual([true, false]);

  const since = clock.now;
  clock.now += 10;
  waiter.poll();
  const turn = new Float64Array(new Uint8Array(readFileSync(turnFile)).buffer);
  expect([...turn]).toEqual([expect.closeTo(process.pid + 0.5, 0), since, clock.now + 45]);
});

test('the clock of leases does not follow a fake date', () => {
  const before = Date.now();
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => vi.useRealTimers());
  expect(wallClock.now()).toBeGreaterThanOrEqual(before);
});
