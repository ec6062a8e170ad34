import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { open } from '../../dist/index.js';
import { copyStore, filesAt, journalHolds } from '../support/crashed-stores.js';
import { runProcess, startProcess } from '../support/processes.js';
import { nextTurn, openAt, openFresh, reopen, storePath, tuning } from '../support/stores.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

const SETTINGS = { bulkSize: 1000, idleDelay: 1e9 };
const WITH_WORKER = tuning(SETTINGS);
const WITHOUT_WORKER = tuning({ ...SETTINGS, disk: realDisk });

const large = (word) => `${word} `.repeat(20_000);
const formatOf = ({ path }) => readFileSync(filesAt(path).state).readUInt32LE(8);
const afterCrash = (db) => openAt(copyStore(db.path).path);

/** Commits `write` with a large value beside it, and checks that the journal was spared. */
async function commitInBulk(db, write = () => {}) {
  const word = `ballast${++commitInBulk.count}`;
  write();
  await db.put(word, large(word));
  expect(journalHolds(db, `${word} ${word}`)).toBe(false);
}
commitInBulk.count = 0;

describe.for([
  ['beside a worker', WITH_WORKER],
  ['without a worker', WITHOUT_WORKER],
])('a large commit %s', ([, options]) => {
  test('is written once, and is there after a crash', async () => {
    const db = openFresh(options);
    const named = db.openDB('named', { dupSort: true });
    await named.put('key', 1);
    await commitInBulk(db, () => [db.put('a', 1), named.put('key', 2)]);
    for (const root of [db, afterCrash(db)]) {
      expect(root.get('a')).toBe(1);
      expect(root.openDB('named').getValues('key').asArray).toEqual([1, 2]);
    }
  });

  test.for([
    ['put', (db) => db.put('a', 'old')],
    ['removal', (db) => db.remove('a')],
    ['clear', (db) => db.clearAsync()],
  ])('is not undone by an earlier %s in the journal', async ([, earlier]) => {
    const db = openFresh(options);
    await earlier(db);
    await commitInBulk(db, () => db.put('a', 'new'));
    expect([db.get('a'), afterCrash(db).get('a')]).toEqual(['new', 'new']);
  });

  test('comes before a synchronous write that is made while it runs', async () => {
    const db = openFresh(options);
    const written = db.put('a', large('first'));
    await nextTurn();
    db.transactionSync(() => db.put('b', db.get('a') === large('first')));
    db.putSync('a', 'second');
    await written;
    expect(afterCrash(db).getRange().asArray).toEqual([
      { key: 'a', value: 'second' },
      { key: 'b', value: true },
    ]);
  });

  test('leaves its own objects in the cache', async () => {
    const db = openFresh({ ...options, cache: true });
    const value = { fresh: true };
    await db.put('a', { fresh: false });
    await commitInBulk(db, () => db.put('a', value));
    expect(db.get('a')).toBe(value);
  });

  test('has format version 2 only until it is checkpointed', async () => {
    const db = open(storePath(), options);
    await db.put('a', 1);
    expect(formatOf(db)).toBe(1);
    await commitInBulk(db);
    expect(formatOf(db)).toBe(2);
    await db.close();
    expect(formatOf(db)).toBe(1);
  });
});

describe('another opener', () => {
  async function twoOpeners(options) {
    const writer = openFresh(WITHOUT_WORKER);
    const reader = other.open(writer.path, { ...options, ...WITHOUT_WORKER });
    return { writer, reader };
  }

  test.for([1, 2000])('forgets what it has cached of a commit of %i keys', async (count) => {
    const { writer, reader } = await twoOpeners({ cache: true });
    await commitInBulk(writer, () => [writer.put(0, { n: 1 }), writer.put('gone', {})]);
    const held = [reader.get(0), reader.get('gone')];
    await commitInBulk(writer, () => {
      for (let key = 0; key < count; key++) writer.put(key, { n: 2 });
      writer.remove('gone');
    });
    expect([reader.get(0), reader.get('gone'), held]).toEqual([
      { n: 2 },
      undefined,
      [{ n: 1 }, {}],
    ]);
    await reader.close();
  });

  test('keeps its snapshot, and sees the commit beside it', async () => {
    const { writer, reader } = await twoOpeners();
    await writer.put('a', 'old');
    const transaction = reader.useReadTransaction();
    await commitInBulk(writer, () => writer.put('a', 'new'));
    expect([reader.get('a', { transaction }), reader.get('a')]).toEqual(['old', 'new']);
    transaction.done();
    await reader.close();
  });

  test('sees the commit although it has a snapshot and no segment was checkpointed', async () => {
    const { writer, reader } = await twoOpeners();
    await commitInBulk(writer);
    const transaction = reader.useReadTransaction();
    await commitInBulk(writer, () => writer.put('a', 'new'));
    expect([reader.get('a', { transaction }), reader.get('a')]).toEqual([undefined, 'new']);
    transaction.done();
    await reader.close();
  });

  test('finds its keys in a stretch that it knows to hold only removals', async () => {
    const { writer, reader } = await twoOpeners();
    const keys = Array.from({ length: 400 }, (_, i) => 2 * i);
    await commitInBulk(writer, () => keys.map((key) => writer.put(key, 1)));
    writer.transactionSync(() => keys.slice(0, -1).map((key) => writer.remove(key)));
    await nextTurn();
    const first = () => reader.getKeys({ limit: 1 }).asArray;
    expect([first(), first()]).toEqual([[798], [798]]);
    await commitInBulk(writer, () => writer.put(101, 1));
    expect(first()).toEqual([101]);
    await reader.close();
  });

  test('that watches is given the values, since the journal takes the commit', async () => {
    const { writer, reader } = await twoOpeners();
    const changes = reader.watch()[Symbol.asyncIterator]();
    await writer.put('a', large('watched'));
    expect((await changes.next()).value).toMatchObject({ key: 'a', value: large('watched') });
    await reader.close();
  });
});

describe('a process', () => {
  test.for([0, 1, 3, 30])('that exits %i turns after a large put has stored it', async (turns) => {
    const path = storePath();
    const main = async ({ open }, { path, turns }) => {
      const db = open(path, { [Symbol.for('sluicedb.tuning')]: { bulkSize: 1000 } });
      await db.put('first', 'a'.repeat(20_000));
      db.put('second', 'b'.repeat(2_000_000));
      for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
      db.put('third', 3);
      process.exit();
    };
    await runProcess(main, { path, turns });
    const db = openAt(path, { readOnly: true });
    expect(db.getKeys().asArray).toEqual(['first', 'second', 'third']);
    expect(db.getStats().journalBytes).toBe(0);
  });

  test('that is killed between the announcement and the commit holds nobody up', async () => {
    const db = openFresh({ ...WITHOUT_WORKER, cache: true });
    await db.put('a', 1);
    const main = async ({ open }, { path, disk }) => {
      const { realDisk } = await globalThis.importModule(disk);
      const flushSync = () => process.kill(process.pid, 'SIGKILL');
      const dying = (file) => file && Object.assign(file, { flushSync });
      const hook = (name, writable) => dying(realDisk.open(name, writable));
      const settings = { bulkSize: 1000, disk: { ...realDisk, open: hook } };
      await open(path, { [Symbol.for('sluicedb.tuning')]: settings }).put(
        'announced',
        'b'.repeat(20_000),
      );
    };
    const disk = new URL('../../build/journal/disk.js', import.meta.url).href;
    expect((await startProcess(main, { path: db.path, disk }).finished).stderr).toBe('');
    expect(journalHolds(db, 'announced')).toBe(true);
    expect(db.getKeys().asArray).toEqual(['a']);
    await commitInBulk(db, () => db.put('c', 3));
    expect([db.get('announced'), db.get('c')]).toEqual([undefined, 3]);
  });
});

test('removals all over the tree go straight to it only if they are many for its size', async () => {
  const first = openFresh();
  const keyOf = (id) => `key${id}`;
  for (let id = 0; id < 20_000; id++) first.put(keyOf(id), 'x'.repeat(100));
  const db = await reopen(first, WITHOUT_WORKER);
  const areJournalled = async (start, step) => {
    const before = db.getStats().journalBytes;
    for (let id = start; id < 20_000; id += step) db.remove(keyOf(id));
    await db.committed;
    return db.getStats().journalBytes - before > 1000;
  };
  expect([await areJournalled(0, 2), await areJournalled(1, 20)]).toEqual([false, true]);
  expect(afterCrash(db).getCount()).toBe(9000);
});
