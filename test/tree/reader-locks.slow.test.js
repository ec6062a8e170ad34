import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, cpSync, openSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { describe, expect, test } from 'vitest';
import { fill, KEY, withStore } from '../support/data-files.js';
import { ENTRY, runProcess } from '../support/processes.js';
import { nextTurn, openAt, storePath } from '../support/stores.js';

const COUNT = 500;
const NEW_PID_NAMESPACE = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child'];
const isLinux = process.platform === 'linux';
const hasNamespaces = isLinux && spawnSync('unshare', [...NEW_PID_NAMESPACE, 'true']).status === 0;

async function overwrite({ open }, { path, options, count }) {
  for (let round = 0; round < 5; round++) {
    const db = open(path, options);
    for (let i = 0; i < count; i++) db.put(i, 'new'.padEnd(200));
    await db.close();
  }
}

async function filledStore(options) {
  const path = storePath();
  await withStore(path, options, (db) => fill(db, COUNT, () => 'old'.padEnd(200)));
  return path;
}

/** Takes a snapshot, copies the store's folder, and lets another process overwrite every entry. */
async function expectSnapshotToSurvive(db, options) {
  const transaction = db.useReadTransaction();
  db.get(0, { transaction });
  cpSync(db.path, storePath(), { recursive: true });
  await runProcess(overwrite, { path: db.path, options, count: COUNT });
  const valuesIn = (range) => new Set(db.getRange(range).map(({ value }) => value.trim()));
  expect(valuesIn({ transaction })).toEqual(new Set(['old']));
  transaction.done();
  await nextTurn();
  expect(valuesIn({})).toEqual(new Set(['new']));
  await db.put(0, 'last');
  await db.close();
  expect(await withStore(db.path, options, (reopened) => reopened.get(0))).toBe('last');
}

describe.runIf(isLinux)('a snapshot stays as it is after its process has copied the store', () => {
  test.for([{}, { encryptionKey: KEY }])('with %o', async (options) => {
    await expectSnapshotToSurvive(openAt(await filledStore(options), options), options);
  });

  test('when the thread that opened the store first has ended', async () => {
    const path = await filledStore({});
    const source = `import(${JSON.stringify(ENTRY)}).then(({ open }) => {
      globalThis.db = open(${JSON.stringify(path)});
      const { parentPort } = require('node:worker_threads');
      parentPort.on('message', () => {}).postMessage('open');
    })`;
    const worker = new Worker(source, { eval: true });
    await once(worker, 'message');
    const db = openAt(path);
    await worker.terminate();
    await expectSnapshotToSurvive(db, {});
  });

  test('when the free descriptors are scattered', async () => {
    const path = await filledStore({});
    const descriptors = Array.from({ length: 200 }, () => openSync('/dev/null', 'r'));
    const isGap = (_, i) => i % 20 === 0;
    descriptors.filter(isGap).forEach((fd) => closeSync(fd));
    const db = openAt(path);
    descriptors.filter((fd, i) => !isGap(fd, i)).forEach((fd) => closeSync(fd));
    await expectSnapshotToSurvive(db, {});
  });
});

test.runIf(hasNamespaces)('a second process with the same id is told so, and harms nothing', () => {
  const prelude = `const { open } = await import(${JSON.stringify(ENTRY)});
    const path = ${JSON.stringify(storePath())};`;
  const inNamespace = (source) => [
    ...NEW_PID_NAMESPACE,
    process.execPath,
    '--input-type=module',
    '-e',
    prelude + source,
  ];
  const second = `try { open(path); } catch (error) { console.log(error.code, error.message); }`;
  const first = `const db = open(path);
    await db.put('a', 1);
    const { spawnSync } = await import('node:child_process');
    spawnSync('unshare', ${JSON.stringify(inNamespace(second))}, { stdio: 'inherit' });
    await db.put('b', 2);
    await db.close();
    console.log(open(path).getCount());`;
  const { stdout, stderr } = spawnSync('unshare', inNamespace(first), { encoding: 'utf8' });
  expect(stderr).toBe('');
  expect(stdout).toMatch(/^SLUICE_IN_USE .* same process id \(1\).*\n2\n$/);
});
