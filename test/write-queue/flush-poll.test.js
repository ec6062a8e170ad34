import { createHook } from 'node:async_hooks';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { openFresh, tuning } from '../support/stores.js';

/** Its flushes end at once. `putSlowly` holds one up, and gives the immediates made early and late in it. */
function openWatched(options = { busyPoll: true }) {
  let during;
  const wrap = (file) =>
    file && Object.assign(Object.create(file), { flush: async () => during?.() });
  const disk = { ...realDisk, open: (...rest) => wrap(realDisk.open(...rest)) };
  const db = openFresh({ ...options, ...tuning({ disk, idleDelay: 600_000 }) });
  let count = 0;
  const hook = createHook({ init: (id, type) => void (count += type === 'Immediate') }).enable();
  onTestFinished(() => hook.disable());
  const countWhileSleeping = async () => {
    const before = count;
    await sleep(10);
    return count - before;
  };
  async function putSlowly(pause) {
    for (let key = 0; key < 20; key++) await db.put(key, key);
    if (pause) await sleep(pause);
    let counts;
    during = async () => (counts = [await countWhileSleeping(), await countWhileSleeping()]);
    await db.put('slow', 1);
    during = undefined;
    return counts;
  }
  return { putSlowly };
}

test.skipIf(availableParallelism() < 2)(
  'the event loop turns during the flush of a caller that came straight back, but not for long',
  async () => {
    const { putSlowly } = openWatched();
    // On a busy machine no flush may have seemed brief.
    await expect
      .poll(async () => (await putSlowly()).map((count) => count > 0), { timeout: 30_000 })
      .toEqual([true, false]);
  },
);

test('it sleeps through the flush of a caller that has paused', async () => {
  expect(await openWatched().putSlowly(20)).toEqual([0, 0]);
});

test('without busyPoll it sleeps through every flush', async () => {
  const { putSlowly } = openWatched({});
  for (let round = 0; round < 3; round++) expect(await putSlowly()).toEqual([0, 0]);
});
