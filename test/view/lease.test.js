import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import { kernelLocks } from '../../build/locks/kernel-locks.js';
import { realDisk } from '../../build/journal/disk.js';
import { Folder } from '../../build/journal/folder.js';
import { ReadLease } from '../../build/journal/read-lease.js';
import { ENTRY } from '../support/processes.js';
import { nextTurn, openFresh, scratchDirectory, tuning } from '../support/stores.js';

function leases(count) {
  const folder = new Folder(scratchDirectory(), realDisk, 0o644);
  const all = Array.from({ length: count }, () => new ReadLease(folder));
  onTestFinished(() => all.forEach((lease) => lease.close()));
  return all;
}

function obtain(lease) {
  while (!lease.request());
}

const isRefused = (lease) => Array.from({ length: 1000 }).every(() => !lease.request());

/** A store whose reader goes through event turns until one of them does not read the journal. */
async function leasedStore() {
  let reads = 0;
  const counted = (file) =>
    file &&
    Object.assign(Object.create(file), {
      read(...parameters) {
        reads++;
        return file.read(...parameters);
      },
    });
  const disk = { ...realDisk, open: (...parameters) => counted(realDisk.open(...parameters)) };
  const db = openFresh(tuning({ disk }));
  await db.put('round', 0);
  const untilLeased = async () => {
    for (let before; before !== reads; db.get('round')) {
      await nextTurn();
      before = reads;
    }
  };
  await untilLeased();
  return { db, untilLeased };
}

/** Each round is the first write of a new opener, at the moment that the reader asks for it. */
async function writeRounds({ open }) {
  const { path, words, rounds } = process.getBuiltinModule('node:worker_threads').workerData;
  for (let round = 1; round <= rounds; round++) {
    const db = open(path, { noSync: true });
    Atomics.store(words, 0, round);
    Atomics.wait(words, 1, round - 1);
    db.putSync('round', round);
    Atomics.store(words, 2, round);
    await db.close();
  }
}

describe.runIf(process.platform === 'linux')('a read lease', () => {
  test('is refused beside an opener of release 0.1.0, which would not wait for it', () => {
    const folder = new Folder(scratchDirectory(), realDisk, 0o644);
    const fd = openSync(join(folder.path, 'open.lock'), 'w+');
    const lease = new ReadLease(folder);
    onTestFinished(() => (lease.close(), closeSync(fd)));
    expect(kernelLocks.tryLock(fd, 'shared')).toBe(true);
    expect(isRefused(lease)).toBe(true);
  });

  test.for([false, true])('has run out before another writes (its holder writes: %s)', (writes) => {
    const [holder, writer] = leases(2);
    if (writes) holder.beforeWriting();
    obtain(holder);
    writer.beforeWriting();
    expect(holder.isValid).toBe(false);
    expect(isRefused(holder)).toBe(true);
    writer.close();
    obtain(holder);
  });

  test('is refused to others after a writer has had one itself', () => {
    const [writer, reader] = leases(2);
    writer.beforeWriting();
    obtain(writer);
    expect(isRefused(reader)).toBe(true);
  });

  test('does not hide an acknowledged write from the next turn', async () => {
    const { db, untilLeased } = await leasedStore();
    const words = new Int32Array(new SharedArrayBuffer(12));
    const workerData = { path: db.path, words, rounds: 3 };
    const source = `import('${ENTRY}').then(${writeRounds})`;
    const ended = once(new Worker(source, { eval: true, workerData }), 'exit');
    for (let round = 1; round <= workerData.rounds; round++) {
      while (Atomics.load(words, 0) < round) await nextTurn();
      await untilLeased();
      Atomics.store(words, 1, round);
      Atomics.notify(words, 1);
      while (Atomics.load(words, 2) < round);
      await nextTurn();
      expect(db.get('round')).toBe(round);
    }
    expect(await ended).toEqual([0]);
  });

  test("shows its holder's own writes, and lets go of the tree once no turn follows", async () => {
    const { db, untilLeased } = await leasedStore();
    await db.put('round', 1);
    await untilLeased();
    expect(db.get('round')).toBe(1);
    await expect.poll(() => db.readerList()).not.toMatch(/ \d+\n/);
  });
});
