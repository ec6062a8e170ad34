/* A thread with many stores gives the later ones room for few of the engine's handles. */
import { beforeEach, expect, test } from 'vitest';
import { MAX_DATABASES } from '../../build/base/limits.js';
import { verify } from '../../dist/index.js';
import { withLmdb, withStore } from '../support/data-files.js';
import { runProcess } from '../support/processes.js';
import { openAt, openFresh, scratchDirectory, storePath, tuning } from '../support/stores.js';

const upTo = (count) => Array.from({ length: count }, (_, i) => i);
const openAll = (root, count) =>
  root.transactionSync(() => upTo(count).map((i) => root.openDB(`n${i}`)));
const putEach = (dbs, key, value) => Promise.all(dbs.map((db, i) => db.put(key, value(i))));

beforeEach(() => upTo(16).forEach(() => openFresh({ noSync: true })));

async function writeManyStores({ open }, { directory, inTurn }) {
  const { existsSync } = globalThis.require('node:fs');
  const stores = [];
  for (let i = 0; i < 200; i++) {
    stores.push(open(`${directory}/${i}`));
    if (inTurn) await stores[i].put('key', 1);
  }
  if (!inTurn) await Promise.all(stores.map((db) => db.put('key', 1)));
  const segments = stores.map(({ path }) => `${path}/data.mdb-sluice/0000000001.segment`);
  while (segments.some(existsSync)) await new Promise((resolve) => setTimeout(resolve, 200));
  await Promise.all(stores.map((db) => db.close()));
  // maxRSS may be that of the process which started this one.
  console.log(
    /VmHWM:\s*(\d+)/.exec(
      globalThis.require('node:fs').readFileSync('/proc/self/status', 'utf8'),
    )[1],
  );
}

test.runIf(process.platform === 'linux').for([false, true])(
  '200 stores with one put each stay under 200 MiB (each awaited in turn: %s)',
  async (inTurn) => {
    const peak = await runProcess(writeManyStores, { directory: scratchDirectory(), inTurn });
    expect(Number(peak)).toBeLessThan(200 * 1024);
  },
);

test('one of many stores holds the most databases, and reads them after it is reopened', async () => {
  const path = storePath();
  await withStore(path, {}, (root) => putEach(openAll(root, MAX_DATABASES), 'key', (i) => i));
  const read = (root) => openAll(root, MAX_DATABASES).map((db) => db.get('key'));
  expect(await withStore(path, {}, read)).toEqual(upTo(MAX_DATABASES));
  expect(await verify(path)).toEqual({ ok: true, entries: MAX_DATABASES, problems: [] });
});

test('it outgrows its handles under an open snapshot, and goes on writing, dropping and copying', async () => {
  const root = openFresh(tuning({ segmentSize: 20_000, bulkSize: 50_000 }));
  const [first] = openAll(root, 1);
  await first.put('key', 'old');
  const transaction = root.useReadTransaction();
  const dbs = openAll(root, 700);
  for (let round = 0; round < 6; round++) {
    // Large enough for a bulk commit, to all databases or to a few without a handle.
    const [some, size] = round % 2 ? [dbs.slice(-5), 200_000] : [dbs, 1500];
    await putEach(some, 'key', (i) => `${round} ${i}`.padEnd(size));
    expect(some.map((db) => db.get('key').trim())).toEqual(some.map((_, i) => `${round} ${i}`));
  }
  expect(first.get('key', { transaction })).toBe('old');
  transaction.done();

  await Promise.all(dbs.slice(200, 600).map((db) => db.drop()));
  const again = root.openDB('n599', { dupSort: true });
  await Promise.all([again.put('key', 'b'), again.put('key', 'a')]);
  await dbs[650].prefetch(['key']);
  const copy = storePath();
  await root.backup(copy, true);
  await root.close();
  for (const path of [root.path, copy]) {
    expect(await verify(path)).toEqual({ ok: true, entries: 302, problems: [] });
    expect(openAt(path).openDB('n599').getValues('key').asArray).toEqual(['a', 'b']);
  }
});

test('it reads the databases that another process adds', async () => {
  const root = openFresh();
  await root.put('key', 1);
  const add = async ({ open }, path) => {
    const db = open(path);
    for (let i = 0; i < 600; i++) db.openDB(`n${i}`).put('key', i);
    await db.close();
  };
  await runProcess(add, root.path);
  const dbs = openAll(root, 600);
  expect(dbs.map((db) => db.get('key'))).toEqual(upTo(600));
  await putEach(dbs, 'key', (i) => -i - 1);
  await root.close();
  expect(await withLmdb(root.path, {}, (db) => db.openDB('n599').get('key'))).toBe(-600);
});
