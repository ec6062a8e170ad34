import { chmodSync, cpSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { compact } from '../../dist/index.js';
import {
  dataFile,
  fill,
  KEY,
  metaOf,
  withLmdb,
  withPages,
  withStore,
  zeroPage,
} from '../support/data-files.js';
import { openAt, scratchDirectory, storePath, withCode } from '../support/stores.js';
import { contentOf, crashAfter, makeSample } from './sample.js';

async function makeWasteful(options, path) {
  path = await makeSample(options, path);
  await withStore(path, options, (root) => fill(root.openDB('waste'), 500, () => 'x'.repeat(8000)));
  await withStore(path, options, (root) => root.openDB('waste').drop());
  return path;
}

test.for([
  ['a directory', 'store', {}],
  ['an encrypted single file', 'store.mdb', { encryptionKey: KEY, pageSize: 8192 }],
])(
  '%s shrinks, and keeps its content and permissions',
  { tags: 'slow' },
  async ([, name, options]) => {
    const path = await makeWasteful(options, storePath(name));
    const file = name === 'store' ? dataFile(path) : path;
    chmodSync(file, 0o640);
    const expected = await contentOf(path, options);
    const { bytesBefore, bytesAfter } = await compact(path, {
      encryptionKey: options.encryptionKey,
    });
    expect(bytesAfter).toBeLessThan(bytesBefore / 5);
    expect(bytesAfter - statSync(file).size).toBeLessThan(100);
    expect(statSync(file).mode & 0o777).toBe(0o640);
    expect(await contentOf(path, options)).toEqual(expected);
    expect(readFileSync(file).includes('value 1999')).toBe(!options.encryptionKey);
    await withStore(path, options, (db) => fill(db, 3000, () => 'new'));
    expect(await withLmdb(path, options, (db) => db.get(2999))).toBe('new');
  },
);

test(
  'the journal that a crash left is folded in, and transaction numbers go on',
  { tags: 'slow' },
  async () => {
    let last;
    const path = await crashAfter(await makeWasteful(), {}, async (db) => {
      await db.put('late', 1);
      last = db.getStats().lastTxnId;
    });
    await compact(path);
    expect(await withLmdb(path, { readOnly: true }, (db) => db.get('late'))).toBe(1);
    expect(openAt(path).getStats().lastTxnId).toBe(last);
  },
);

test('a store from lmdb-js is compacted, and its file never grows', async () => {
  const path = storePath();
  await withLmdb(path, {}, async (db) => {
    await fill(db, 300, () => 'x'.repeat(8000));
    await fill(db, 300);
  });
  const first = await compact(path);
  expect(first.bytesAfter).toBeLessThan(first.bytesBefore / 5);
  const second = await compact(path);
  expect(second.bytesAfter).toBeLessThanOrEqual(second.bytesBefore);
  expect(await withLmdb(path, {}, (db) => db.get(299))).toBe('value 299');
});

test(
  'it is refused while the store is open, or damaged, or missing',
  { tags: 'slow' },
  async () => {
    const path = await makeWasteful();
    const refused = (code) => expect(compact(path)).rejects.toThrow(withCode(code));
    await withStore(path, { readOnly: true }, () => refused('SLUICE_IN_USE'));
    await withLmdb(path, {}, () => refused('SLUICE_IN_USE'));
    zeroPage(
      path,
      withPages(path, (file, top) => top.child(1)),
    );
    const before = readFileSync(dataFile(path));
    await refused('SLUICE_DAMAGED');
    expect(readFileSync(dataFile(path)).equals(before)).toBe(true);
    await expect(compact(storePath())).rejects.toThrow(withCode('SLUICE_NOT_FOUND'));
  },
);

/** Loaded into the compacting process: it dies before one of the calls that finish the work. */
const KILLER = `
  const fs = require('node:fs');
  let left = Number(process.env.KILL_AT);
  for (const name of ['renameSync', 'fsyncSync', 'chmodSync']) {
    const real = fs[name];
    fs[name] = (...args) => (left-- ? real(...args) : process.kill(process.pid, 'SIGKILL'));
  }
  require('node:module').syncBuiltinESMExports();`;

test('a kill at any step of the swap loses nothing', { tags: 'slow' }, async () => {
  const source = await makeWasteful();
  const expected = await contentOf(source);
  const killer = join(scratchDirectory(), 'killer.cjs');
  writeFileSync(killer, KILLER);
  const childProcess = process.getBuiltinModule('node:child_process');
  const { fork } = childProcess;
  onTestFinished(() => vi.restoreAllMocks());
  const sizes = new Set();
  for (let step = 0; ; step++) {
    const path = storePath();
    cpSync(source, path, { recursive: true });
    vi.spyOn(childProcess, 'fork').mockImplementationOnce((script, parameters, options) => {
      const env = { ...options.env, KILL_AT: String(step) };
      return fork(script, parameters, { ...options, env, execArgv: ['-r', killer] });
    });
    const result = await compact(path).catch((error) => error);
    vi.restoreAllMocks();
    if (!(result instanceof Error)) break;
    expect(result.message).toMatch(/SIGKILL/);
    sizes.add(metaOf(path).lastPage);
    await withStore(path, {}, (db) => db.put(0, 'value 0'));
    expect(await contentOf(path)).toEqual(expected);
    const draft = `${dataFile(path)}-sluice/compact.draft`;
    if (!existsSync(draft) || step > 1) continue;
    await compact(path);
    expect(existsSync(draft)).toBe(false);
  }
  expect(sizes.size, 'kills before and after the rename').toBe(2);
});

test('a kill in the middle of the copy loses nothing', { tags: 'slow' }, async () => {
  const path = storePath();
  await withStore(path, { encoding: 'string' }, (db) => fill(db, 200_000));
  const onProgress = ({ entries }) => expect(entries, 'stop').toBe(0);
  await expect(compact(path, { onProgress })).rejects.toThrow('stop');
  const read = (db) => [db.getCount(), db.get(199_999)];
  expect(await withStore(path, {}, read)).toEqual([200_000, 'value 199999']);
});
