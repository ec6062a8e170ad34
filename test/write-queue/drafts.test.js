import { existsSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { kernelLocks } from '../../build/locks/kernel-locks.js';
import { sleepSync } from '../../build/base/sleep.js';
import { ABORT } from '../../dist/index.js';
import { copyStore, journalHolds } from '../support/crashed-stores.js';
import { DRAFT_SETTINGS, FILLERS, putUntilDrafted } from '../support/drafts.js';
import { ENTRY, outputOf, runProcess, startNode } from '../support/processes.js';
import { openAt, openFresh, storePath, tuning } from '../support/stores.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../build/index.js');

const OPTIONS = tuning(DRAFT_SETTINGS);
const draft = (db, value) => putUntilDrafted(db, kernelLocks, value);
const afterCrash = (db) => openAt(copyStore(db.path).path);

function openSecond({ path }, options) {
  const second = other.open(path, options);
  onTestFinished(() => second.close());
  return second;
}

test('a drafted commit is unseen until its turn ends, and then whole, cached and written once', async () => {
  const db = openFresh(OPTIONS);
  const second = openSecond(db, { cache: true });
  expect(second.get('first')).toBeUndefined();
  db.put('first', 1);
  db.put('removed', 1);
  db.put('z, the last key', 1);
  const count = draft(db);
  second.resetReadTxn();
  expect([db.getCount(), second.get('first'), afterCrash(db).getCount()]).toEqual([
    0,
    undefined,
    0,
  ]);
  db.put('first', 2);
  db.remove('removed');
  await db.put('y', 1);
  expect(journalHolds(db, 'drafted')).toBe(false);
  for (const reader of [db, second, afterCrash(db)]) {
    expect([reader.get('first'), reader.get('removed'), reader.get('y')]).toEqual([
      2,
      undefined,
      1,
    ]);
    expect(reader.getCount(FILLERS)).toBe(count);
  }
});

test('a database that is new, or first written in the middle of the turn, is drafted too', async () => {
  const db = openFresh(OPTIONS);
  draft(db);
  const tags = db.openDB('tags', { dupSort: true });
  for (const value of [3, 1, 2]) tags.put('key', value);
  const count = draft(db, 'second draft');
  await tags.put('key', 0);
  expect(journalHolds(db, 'drafted')).toBe(false);
  expect(afterCrash(db).openDB('tags').getValues('key').asArray).toEqual([0, 1, 2, 3]);
  expect(db.get(['filler', count - 1]).trim()).toBe('second draft');
});

test('a block that is undone after it was drafted leaves nothing, whatever takes its place', async () => {
  const db = openFresh(OPTIONS);
  let count;
  db.batch(() => ((count = draft(db)), ABORT));
  await db.put('large', 'x'.repeat(count * 1000));
  expect(afterCrash(db).getKeys().asArray).toEqual(['large']);
});

test('a synchronous call in the middle stores all that came before it', () => {
  const db = openFresh(OPTIONS);
  const count = draft(db);
  db.putSync('sync', 1);
  db.put('later', 1);
  expect(afterCrash(db).getCount()).toBe(count + 1);
});

test("another opener's commit in the middle comes before it, and does not show in the turn", async () => {
  const db = openFresh(OPTIONS);
  const second = openSecond(db);
  await db.put('other', 0);
  expect(db.get('other')).toBe(0);
  second.putSync('other', 1);
  for (let i = 0; i < 100; i++) db.put(i, 'x'.repeat(500));
  expect(db.get('other')).toBe(0);
  await db.committed;

  draft(db);
  second.putSync(['filler', 0], 'earlier');
  await db.committed;
  for (const reader of [db, second, afterCrash(db)])
    expect(reader.get(['filler', 0]).trim()).toBe('drafted');
});

/** Opens the store, writes, closes it, and leaves a file to say so. */
const VISITOR = `import { open } from '${ENTRY}';
  import { writeFileSync } from 'node:fs';
  const db = open(process.argv[1]);
  await db.put('visitor', db.getCount());
  await db.close();
  writeFileSync(process.argv[1] + '.visited', '');`;

test('a draft gives way to a process that opens, writes and closes while its caller goes on', async () => {
  const db = openFresh(OPTIONS);
  let count = draft(db);
  const visitor = startNode(['--input-type=module', '-e', VISITOR, db.path]);
  for (const limit = count + 4000; !existsSync(`${db.path}.visited`); sleepSync(5)) {
    expect(count).toBeLessThan(limit);
    db.put(['filler', count++], 'x'.repeat(1000));
  }
  await Promise.all([db.committed, outputOf(visitor)]);
  expect([db.get('visitor'), db.getCount(FILLERS)]).toEqual([0, count]);
});

test('a watcher that begins in the middle is told of every entry', async () => {
  const db = openFresh(OPTIONS);
  const second = openSecond(db);
  const count = draft(db);
  const changes = second.watch();
  await db.committed;
  for (let i = 0; i < count; i++) expect((await changes.next()).value.key).toEqual(['filler', i]);
});

test.for(['transaction', 'transactionSync'])(
  'a large %s is drafted, without its children that are undone',
  async (method) => {
    const db = openFresh({ cache: true, ...OPTIONS });
    await db.put('counter', 1);
    const count = await db[method](() => {
      db.put('counter', db.get('counter') + 1);
      let undone;
      db.childTransaction(() => ((undone = draft(db, 'undone')), db.put('undone', 1), ABORT));
      db.put('large', 'x'.repeat(undone * 1000));
      return draft(db);
    });
    expect(journalHolds(db, 'drafted')).toBe(false);
    for (const reader of [db, afterCrash(db)]) {
      expect([reader.get('counter'), reader.getCount()]).toEqual([2, count + 2]);
      expect(reader.get(['filler', 0]).trim()).toBe('drafted');
    }
  },
);

test('a drafted transaction that throws leaves nothing', async () => {
  const db = openFresh(OPTIONS);
  const failing = db.transaction(() => {
    draft(db);
    throw new Error('undone');
  });
  await expect(failing).rejects.toThrow('undone');
  await db.put('large', 'x'.repeat(100_000));
  expect(afterCrash(db).getKeys().asArray).toEqual(['large']);
});

test('a drafted transaction that empties its database goes through the journal', () => {
  const db = openFresh(OPTIONS);
  db.transactionSync(() => {
    draft(db);
    db.clearSync();
    db.put('only', 1);
  });
  expect(afterCrash(db).getKeys().asArray).toEqual(['only']);
});

test('a run of commits gives way to the direct commits and checkpoints of another opener', async () => {
  const db = openFresh(OPTIONS);
  const second = other.open(db.path, OPTIONS);
  let isDone = false;
  const visit = second.put('visitor', 'x'.repeat(50_000)).then(() => second.close());
  void visit.finally(() => (isDone = true));
  let count = 0;
  while (!isDone || count < 80) await db.put(count++, 'in a run'.padEnd(20_000));
  await visit;
  expect(afterCrash(db).getCount()).toBe(count + 1);
});

test('a run of drafts does not keep what it has compressed', { tags: 'slow' }, async () => {
  const output = await runProcess(async ({ open }, path) => {
    const db = open(path, { compression: true, encoding: 'binary' });
    const noise = require('node:crypto').randomBytes(2 ** 18);
    let highest = 0;
    for (let commit = 0; commit < 100; commit++) {
      for (let i = 0; i < 16; i++) db.put([commit, i], noise);
      await db.committed;
      highest = Math.max(highest, process.memoryUsage.rss());
    }
    await db.close();
    console.log(highest / 2 ** 20);
  }, storePath());
  // 400 MiB were written.
  expect(Number(output)).toBeLessThan(330);
});
