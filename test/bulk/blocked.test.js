/* The thread that begins a bulk commit goes back to user code, which may do anything before it returns. */
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { verify } from '../../dist/index.js';
import { runProcessSync } from '../support/blocking-process.js';
import { copyStore, journalHolds } from '../support/crashed-stores.js';
import { ENTRY, runProcess, startProcess } from '../support/processes.js';
import { gate, nextTurn, openAt, openFresh, storePath } from '../support/stores.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

const LARGE = 'ballast '.repeat(500_000);
const hasPrlimit = spawnSync('prlimit', ['--version']).status === 0;

/** It needs the writer, checkpoint, tree and watch locks, and would give up rather than hang. */
async function visit({ open }, path) {
  const db = open(path, { lockTimeout: 20_000 });
  db.watch();
  db.transactionSync(() => db.put('count', db.get('count') + 1));
  await db.close();
}

test.for([
  ['puts', (db) => (db.put('count', 1), db.put('large', LARGE))],
  ['a transaction', (db) => db.transaction(() => (db.put('count', 1), db.put('large', LARGE)))],
])(
  'a thread may block on a child that writes to the store, during the commit of %s',
  async ([, write]) => {
    const db = openFresh({ cache: true });
    const written = write(db);
    await nextTurn();

    runProcessSync(visit, db.path);

    expect(await written).toBe(true);
    expect([db.get('count'), db.get('large') === LARGE]).toEqual([2, true]);
    await db.put('later', LARGE);
    expect(journalHolds(db, 'ballast')).toBe(false);
    expect(openAt(copyStore(db.path).path).getKeys().asArray).toEqual(['count', 'large', 'later']);
  },
);

test.for([
  ['create a database', (db) => db.openDB('named').putSync('a', 1)],
  ['declare an index', (db) => db.openDB('named', { indexes: { a: { field: 'a' } } })],
  ['save a shared structure', (db) => db.put('record', { new: 'shape' })],
  ['begin to watch', (db) => void db.watch()],
  ['make a backup', (db) => db.backup(storePath())],
  ['close', (db) => db.close()],
])('the same thread may %s meanwhile', async ([, act]) => {
  const db = openFresh({ sharedStructuresKey: Symbol.for('structures') });
  const written = db.put('large', LARGE);
  await nextTurn();

  await Promise.all([act(db), written]);

  await db.close();
  expect(openAt(db.path).get('large') === LARGE).toBe(true);
});

test('what the same thread journals meanwhile comes after the commit', async () => {
  const db = openFresh();
  await db.put('first', 1);
  const written = db.put('large', LARGE.repeat(5));
  await nextTurn();

  // A new database is announced in the journal.
  db.openDB('named');

  expect(db.doesExist('large')).toBe(true);
  expect(openAt(copyStore(db.path).path).getKeys().asArray).toEqual(['first', 'large']);
  expect([await written, journalHolds(db, 'ballast')]).toEqual([true, false]);
});

test('the commit is acknowledged and seen while the next writer is still in its transaction', async () => {
  const db = openFresh();
  const second = other.open(db.path, { transactionTimeout: Infinity });
  onTestFinished(() => second.close());
  const written = db.put('large', LARGE);
  await nextTurn();
  const transaction = db.useReadTransaction();
  const resumed = gate();

  // This blocks until the worker has freed the locks.
  const later = second.transactionSync(() => resumed);

  expect([await written, db.get('large') === LARGE]).toEqual([true, true]);
  transaction.done();
  resumed.open();
  await later;
});

/** Each thread of Node's pool waits for this thread to open a pipe. */
async function writeBesideFullPool({ open }, { path, isSync }) {
  const fs = require('node:fs');
  const db = open(path);
  await db.put('first', 1);
  const pipe = `${path}/pipe`;
  require('node:child_process').execFileSync('mkfifo', [pipe]);
  const opened = Array.from({ length: 4 }, () => fs.promises.open(pipe, 'r'));
  const written = db.put('key', Buffer.alloc(3_000_000));
  await new Promise(setImmediate);
  if (isSync) db.putSync('key', 'later');
  else while (!db.doesExist('key')) await new Promise((resolve) => setTimeout(resolve, 5));
  const fd = fs.openSync(pipe, 'w');
  for (const handle of await Promise.all(opened)) await handle.close();
  fs.closeSync(fd);
  await written;
  await db.close();
  console.log(fs.statSync(`${path}/data.mdb`).size < 5_000_000);
}

test.skipIf(process.platform === 'win32').for([true, false])(
  "the journal takes a commit that waits behind the program's work in Node's pool (with putSync: %s)",
  { tags: 'slow' },
  async (isSync) => {
    const path = storePath();
    // The data file would be twice as large if the engine had made the commit as well.
    expect(await runProcess(writeBesideFullPool, { path, isSync })).toBe('true');
    expect(openAt(path).get('key').length).toBe(isSync ? 'later'.length : 3_000_000);
  },
);

async function writeForEver({ open }) {
  const { parentPort, workerData } = process.getBuiltinModule('node:worker_threads');
  const db = open(workerData);
  for (let count = 1; ; count++) {
    db.put('count', count);
    await db.put('large', String(count).repeat(1_200_000));
    parentPort.postMessage(count);
  }
}

test(
  'a thread that is terminated among bulk commits leaves them whole, and no lock',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    for (let round = 0; round < 4; round++) {
      const worker = new Worker(`import('${ENTRY}').then(${writeForEver})`, {
        eval: true,
        workerData: path,
      });
      for (let i = 0; i < 3; i++) await once(worker, 'message');
      await new Promise((resolve) => setTimeout(resolve, round * 2));
      await worker.terminate();

      const db = openAt(path, { lockTimeout: 20_000 });
      expect(db.get('count')).toBeGreaterThanOrEqual(3);
      expect(db.get('large') === String(db.get('count')).repeat(1_200_000)).toBe(true);
      await db.put('visitor', round);
      await db.close();
    }
    expect((await verify(path)).problems).toEqual([]);
  },
);

/** The data file can no longer grow, and the journal is far from that size. */
async function writeToFullFile({ open }, { path, inTransaction, visitor, entry }) {
  const { execFileSync } = require('node:child_process');
  const db = open(path);
  await db.put('count', 0);
  // The second of these gives the file a free list, so that it is the engine's thread that fails later.
  for (const key of ['filler', 'more']) await db.put(key, Buffer.alloc(15_000_000));
  const { size } = require('node:fs').statSync(`${path}/data.mdb`);
  execFileSync('prlimit', ['--pid', String(process.pid), `--fsize=${size}`]);
  const write = () => db.put('large', Buffer.alloc(4_000_000, 1));
  const written = inTransaction ? db.transaction(write) : write();
  if (visitor) {
    await new Promise(setImmediate);
    const source = `import('${entry}').then((library) => (${visitor})(library, ${JSON.stringify(path)}))`;
    execFileSync(process.execPath, ['-e', source]);
  }
  require('node:fs').writeSync(1, String(await written.catch(({ code }) => code)));
  await new Promise((resolve) => setTimeout(resolve, 20));
  process.kill(process.pid, 'SIGKILL');
}

const commitAndDie = ({ open }, path) => {
  open(path).putSync('count', 1);
  process.reallyExit(0);
};

test.runIf(hasPrlimit).for([
  ['puts', false, undefined, 'true'],
  ['a transaction', true, undefined, 'true'],
  ['puts, after the commit of another process', false, commitAndDie, 'true'],
  [
    'no transaction whose reads another process has overtaken',
    true,
    commitAndDie,
    'SLUICE_WRITE_FAILED',
  ],
])(
  'if the data file has no room, the journal takes %s',
  { tags: 'slow' },
  async ([, inTransaction, visitor, outcome]) => {
    const path = storePath();
    const plan = { path, inTransaction, visitor: visitor && String(visitor), entry: ENTRY };

    const { stdout, stderr } = await startProcess(writeToFullFile, plan).finished;

    expect([stdout, stderr]).toEqual([outcome, expect.stringMatching(/could not go straight/)]);
    const db = openAt(path);
    expect([db.doesExist('large'), db.get('count')]).toEqual([outcome === 'true', visitor ? 1 : 0]);
  },
);

/** Makes large commits with no descriptor to spare, then with one, and so on. */
async function writeWithoutDescriptors({ open }, path) {
  const { closeSync, openSync } = require('node:fs');
  const db = open(path);
  await db.put('first', 1);
  require('node:child_process').execFileSync('prlimit', [
    '--pid',
    String(process.pid),
    '--nofile=128',
  ]);
  const taken = [];
  try {
    for (;;) taken.push(openSync('/dev/null', 'r'));
  } catch (error) {
    if (error.code !== 'EMFILE') throw error;
  }
  for (let free = 0; free < 12; free++, closeSync(taken.pop()))
    await db.put(free, Buffer.alloc(1_100_000, free));
  for (const fd of taken) closeSync(fd);
  await db.close();
}

test.runIf(hasPrlimit)(
  'no large commit fails because descriptors have run out',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    const { code, stderr } = await startProcess(writeWithoutDescriptors, path).finished;

    expect([code, stderr]).toEqual([0, expect.stringMatching(/could not go straight.*EMFILE/)]);
    expect(openAt(path).getCount()).toBe(13);
  },
);
