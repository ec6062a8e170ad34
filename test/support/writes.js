import { realDisk } from '../../build/journal/disk.js';
import { nextMessage, startProcess } from './processes.js';
import { gate, openFresh, tuning } from './stores.js';

/** All entries of a database whose keys are strings or numbers, as an object. */
export const contents = (db, range) =>
  Object.fromEntries(db.getRange(range).map(({ key, value }) => [key, value]));

/** What `work` throws or rejects with. */
export async function failureOf(work) {
  try {
    await work();
  } catch (error) {
    return error;
  }
  return undefined;
}

/** The `txnId` of each commit from now on. */
export function recordCommits(db) {
  const txnIds = [];
  db.on('aftercommit', ({ txnId }) => txnIds.push(txnId));
  return txnIds;
}

/**
 * A store on the real disk, which has had its first commit and starts no checkpoint by itself.
 * `flushes.count` counts the flushes of files, and an asynchronous one awaits `flushes.before()`.
 * `flushes.positions` lists where each write began.
 */
export async function openCountingFlushes(options) {
  const flushes = { count: 0, before: () => undefined, positions: [] };
  const wrap = (file) =>
    file &&
    Object.assign(Object.create(file), {
      write(parts, position) {
        flushes.positions.push(position);
        file.write(parts, position);
      },
      async flush() {
        flushes.count++;
        await flushes.before();
        await file.flush();
      },
      flushSync() {
        flushes.count++;
        file.flushSync();
      },
    });
  const disk = {
    ...realDisk,
    open: (...rest) => wrap(realDisk.open(...rest)),
    create: (...rest) => wrap(realDisk.create(...rest)),
  };
  const db = openFresh({ ...options, ...tuning({ disk, idleDelay: 600_000 }) });
  await db.remove('nothing');
  flushes.count = 0;
  return { db, flushes };
}

/** Resolves once `body` has run in a transaction, which then waits to `resume` with an ending. */
export async function suspend(db, body, method = 'transaction') {
  const [started, resumed] = [gate(), gate()];
  const done = db[method](async () => {
    body();
    started.open();
    return (await resumed)();
  });
  await started;
  return {
    resume(ending = () => undefined) {
      resumed.open(ending);
      return done;
    },
  };
}

/** Resolves once another process holds the writer lock, to the function that makes it let go. */
export async function holdWriterLock(path) {
  const child = startProcess(async ({ open }, path) => {
    const db = open(path, { transactionTimeout: Infinity });
    await db.transaction(async () => {
      process.send('holding');
      await require('node:events').once(process, 'message');
    });
  }, path);
  await nextMessage(child);
  return () => {
    child.send('release');
    return child.finished;
  };
}
