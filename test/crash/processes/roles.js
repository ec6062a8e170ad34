/* The programs that these tests run, each as a process or as a worker thread. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { checkTotal, increment, nextTransfer, openBank } from './bank.js';

const startThread = (argument) => new Worker(new URL(import.meta.url), { workerData: argument });

/** Returns once `parties` openers have called it, so that their work overlaps. */
async function meet(db, clerk, parties) {
  await db.put(['ready', clerk], true);
  while (db.getCount({ start: ['ready'], end: ['ready', Infinity] }) < parties) {
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}

const roles = {
  async threads({ threads }) {
    const codes = await Promise.all(threads.map((each) => once(startThread(each), 'exit')));
    assert.deepEqual(new Set(codes.flat()), new Set([0]));
  },

  async clerk({ path, clerk, clerks, rounds }) {
    const bank = openBank(path);
    await meet(bank.db, clerk, clerks);
    for (let round = 0; round < rounds; round++) {
      await nextTransfer(bank, clerk);
      await increment(bank);
      checkTotal(bank);
    }
    await bank.db.close();
  },

  /** Takes the writer lock again as soon as it has let go, until the modest clerk is done. */
  async hog({ path, clerk, clerks }) {
    const { db } = openBank(path, { noSync: true });
    await meet(db, clerk, clerks);
    for (let done = false; !done;) {
      db.transactionSync(() => {
        done = db.doesExist('done');
        db.put(['hog', clerk], true);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
      });
    }
    await db.close();
  },

  async modest({ path, clerk, clerks, rounds }) {
    const bank = openBank(path);
    await meet(bank.db, clerk, clerks);
    for (let round = 0; round < rounds; round++) await nextTransfer(bank, clerk);
    await bank.db.put('done', true);
    await bank.db.close();
  },

  async auditor({ path, transfers }) {
    for (let seen = 0; seen < transfers;) {
      const bank = openBank(path, { readOnly: true });
      for (let turn = 0; turn < 20; turn++) {
        checkTotal(bank);
        const count = bank.receipts.getCount();
        assert.ok(count >= seen, 'a reader went back in time');
        seen = count;
        await new Promise((resolve) => setTimeout(resolve, 2));
      }
      await bank.db.close();
    }
  },

  /** Opens, creates, drops and closes, over and over, from the time `start` on. */
  async visitor({ path, clerk, rounds, start }) {
    await new Promise((resolve) => setTimeout(resolve, start - Date.now()));
    for (let round = 0; round < rounds; round++) {
      const bank = openBank(path);
      await nextTransfer(bank, clerk);
      const own = bank.db.openDB(`own ${clerk}`, { dupSort: round % 2 === 1 });
      assert.equal(own.getCount(), 0);
      await own.put(round, round);
      await bank.db.openDB(`common ${round}`).put(clerk, round);
      try {
        const contested = bank.db.openDB('contested');
        await contested.put(clerk, round);
        await contested.drop();
      } catch (error) {
        if (error.code !== 'SLUICE_DROPPED') throw error;
      }
      assert.deepEqual(own.getKeys().asArray, [round]);
      await own.drop();
      await bank.db.close();
    }
  },
};

const { role, ...argument } = isMainThread ? JSON.parse(process.argv[2]) : workerData;
await roles[role](argument);
