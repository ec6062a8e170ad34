import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { describe, expect, test } from 'vitest';
import { entriesOf, fill, KEY, withLmdb, withStore } from '../support/data-files.js';
import { ENTRY, runProcess } from '../support/processes.js';
import { nextTurn, openAt, storePath, tuning, withCode } from '../support/stores.js';

function startThread(main, argument) {
  const source = `import(${JSON.stringify(ENTRY)}).then((sluicedb) =>
    (${main})(sluicedb, require('node:worker_threads').workerData))`;
  return once(new Worker(source, { eval: true, workerData: argument }), 'exit');
}

async function checkpointed(db) {
  while (db.getStats().journalBytes > 0) await new Promise((resolve) => setTimeout(resolve, 2));
}

async function recreate({ open }, { path, options, own }) {
  const root = open(path, options);
  await root.openDB('table').drop();
  const table = root.openDB('table', own);
  for (const key of [256, 1]) for (const value of ['b', 'a']) table.put(key, value);
  await root.close();
}

describe.for([
  ['process', runProcess, {}],
  ['thread', startThread, {}],
  ['thread, with encryption,', startThread, { encryptionKey: KEY }],
])('after another %s drops a database', ([, run, options]) => {
  test(
    'one of that name with other flags is read and written as it now is',
    { tags: 'slow' },
    async () => {
      const path = storePath();
      await withStore(path, options, (root) => fill(root.openDB('table'), 100));
      const root = openAt(path, { ...options, ...tuning({ idleDelay: 1 }) });
      let table = root.openDB('table');
      for (const own of [{ keyEncoding: 'uint32' }, { dupSort: true }]) {
        expect(table.get(1)).toBeDefined();
        await run(recreate, { path, options, own });
        expect(() => table.get(1)).toThrow(withCode('SLUICE_DROPPED'));
        table = root.openDB('table');
        await table.put(2, 'c');
        await checkpointed(table);
        const expected = own.dupSort ? '1,a,1,b,2,c,256,a,256,b' : '1,a,2,c,256,a';
        expect(entriesOf(table).join()).toBe(expected);
      }
    },
  );
});

test('a handle that another thread closes during a turn does not reach another database', async () => {
  const path = storePath();
  await withStore(path, {}, (root) => root.openDB('a').put(1, 'of a'));
  const root = openAt(path);
  const a = root.openDB('a');
  await nextTurn();
  root.get('starts the turn');
  const done = new Int32Array(new SharedArrayBuffer(4));
  const main = async ({ open }, { path, done }) => {
    const root = open(path);
    await root.openDB('a').drop();
    await root.openDB('b').put(1, 'of b');
    await root.close();
    Atomics.store(done, 0, 1);
    Atomics.notify(done, 0);
  };
  const exited = startThread(main, { path, done });
  expect(Atomics.wait(done, 0, 0, 30_000)).toBe('ok');
  expect(() => a.get(1)).toThrow(withCode('SLUICE_DROPPED'));
  await exited;
  expect(root.openDB('b').get(1)).toBe('of b');
});

test(
  'an iterator that first decompresses in a later turn does not hold back new reads',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    await withStore(path, { compression: true }, (db) => fill(db, 2, (i) => 'x'.repeat(5000 * i)));
    const put = async ({ open }, { path, value }) => {
      const db = open(path);
      db.put('small', value);
      await db.close();
    };
    const db = openAt(path);
    const iterator = db.getRange()[Symbol.iterator]();
    iterator.next();
    await runProcess(put, { path, value: 1 });
    expect(db.get('small')).toBe(1);
    await nextTurn();
    expect(iterator.next().value.value).toHaveLength(5000);
    await runProcess(put, { path, value: 2 });
    expect(db.get('small')).toBe(2);
  },
);

describe.for([{}, { encryptionKey: KEY }])('in the root, with %o', (secret) => {
  const options = { ...secret, encoding: 'binary', keyEncoding: 'binary' };
  const key = Buffer.from('name\0');

  test.for([withStore, withLmdb])(
    'a value that looks like a database is an entry',
    async (write) => {
      const path = storePath();
      const value = Buffer.alloc(48).fill(255, 40);
      await write(path, options, (db) =>
        Promise.all([db.openDB('real').put('a', 'b'), db.put(key, value)]),
      );
      const db = openAt(path, options);
      expect(entriesOf(db)).toEqual([[key, value]]);
      expect([...db.getKeys()]).toEqual([key]);
      expect(db.getStats()).toMatchObject({ entryCount: 1, databases: ['real'] });
    },
  );

  test('an entry may take the place of a dropped database', async () => {
    const db = openAt(storePath(), { ...options, ...tuning({ idleDelay: 20 }) });
    await db.openDB('name').put('a', 'b');
    await checkpointed(db);
    await db.openDB('name').drop();
    await db.put(key, Buffer.of(1));
    await checkpointed(db);
    expect(entriesOf(db)).toEqual([[key, Buffer.of(1)]]);
  });
});
