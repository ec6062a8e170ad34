import { mkdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { verify } from '../../dist/index.js';
import { fill, KEY, metaOf, withLmdb, withStore } from '../support/data-files.js';
import { runProcess, startProcess } from '../support/processes.js';
import { storePath } from '../support/stores.js';

const PAGE_SIZES = [512, 1024, 2048, 4096, 8192, 16384, 32768, 65536];
/** Where lmdb-js can be required from. */
const LMDB = import.meta.url;

/** So many entries of half a page that the numbers of their pages fill more than a node. */
const bulk = (pageSize) => ({ count: Math.ceil(pageSize / 12), size: pageSize / 2 + 100 });

/** Overwrites everything in one commit. It runs in a process of its own, which it may crash. */
async function overwriteAll(sluicedb, { library, path, count, size, options, clear }) {
  const { open } = library
    ? globalThis.require('node:module').createRequire(library)('lmdb')
    : sluicedb;
  const db = open(path, { encoding: 'binary', ...options });
  if (clear) await db.clearAsync();
  await db.transaction(() => {
    for (let i = 0; i < count; i++) db.put(i, Buffer.alloc(size, i + 1));
  });
  await db.close();
}

async function compactedByLmdb(pageSize, { count, size }) {
  const [path, copy] = [storePath(), storePath()];
  mkdirSync(copy);
  await withLmdb(path, { pageSize, encoding: 'binary' }, async (db) => {
    // The engine looks into its free list only after the first commits.
    for (let i = 0; i < 3; i++) await db.put(0, Buffer.of(i));
    await fill(db, count, () => Buffer.alloc(size));
    await db.backup(copy, true);
  });
  expect(metaOf(copy).free.entries).toBe(0);
  return copy;
}

test(
  'the engine still crashes if a commit frees many pages while its free list is empty',
  { tags: 'slow' },
  async () => {
    const shape = { count: 2000, size: 2148 };
    const path = await compactedByLmdb(4096, shape);
    const { signal } = await startProcess(overwriteAll, { library: LMDB, path, ...shape }).finished;
    expect(['SIGSEGV', 'SIGABRT', 'SIGBUS']).toContain(signal);
  },
);

// The largest pages need hundreds of megabytes to fill a node.
const tried = PAGE_SIZES.filter((size) => size <= 8192 * Number(process.env.SCALE ?? 1));

test.for(tried)(
  'a compacted copy from lmdb-js with pages of %i bytes takes a bulk write',
  { tags: 'slow' },
  async (pageSize) => {
    const shape = bulk(pageSize);
    const path = await compactedByLmdb(pageSize, shape);
    await runProcess(overwriteAll, { path, ...shape, clear: true });
    const read = (db) => [db.getCount(), db.get(1)[0]];
    expect(await withStore(path, { encoding: 'binary' }, read)).toEqual([shape.count, 2]);
  },
);

test.for(PAGE_SIZES)(
  'with pages of %i bytes, no file is left without a free list',
  { tags: 'slow' },
  async (pageSize) => {
    const [path, copy] = [storePath(), storePath()];
    await withStore(path, { pageSize }, async (db) => {
      await fill(db, 20, () => Buffer.alloc(pageSize));
      await db.backup(copy, true);
    });
    for (const store of [path, copy]) expect(metaOf(store).free.entries).toBeGreaterThan(0);
  },
);

test.for([
  ['sluicedb', undefined, {}],
  ['lmdb-js', LMDB, {}],
  ['sluicedb with encryption', undefined, { encryptionKey: KEY }],
])(
  '%s can overwrite a new store and a compact backup in bulk',
  { tags: 'slow' },
  async ([, library, options]) => {
    const [path, copy] = [storePath(), storePath()];
    const shape = { count: 2000, size: 2148 };
    await withStore(path, { encoding: 'binary', ...options }, async (db) => {
      await fill(db, shape.count, () => Buffer.alloc(shape.size));
      await db.backup(copy, true);
    });
    for (const store of [path, copy]) {
      await runProcess(overwriteAll, { library, path: store, options, ...shape });
    }
    expect(await verify(copy, options)).toEqual({ ok: true, entries: shape.count, problems: [] });
  },
);

test(
  'a program that clears, writes 30,000 entries and exits can run again and again',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    for (let run = 0; run < 4; run++) {
      await runProcess(overwriteAll, { path, count: 30_000, size: 100, clear: true });
    }
    expect(await withStore(path, {}, (db) => db.getCount())).toBe(30_000);
  },
);

test.for([{ dupSort: true }, { keyEncoding: 'uint32' }, { useVersions: true }])(
  'seeding the free list leaves no trace in a root with %o',
  async (options) => {
    const path = storePath();
    await withStore(path, options, async (db) => {
      db.put(0xffffffff, 'last');
      await fill(db, 5000);
    });
    expect(metaOf(path).free.entries).toBeGreaterThan(0);
    const read = (db) => [db.getCount(), db.get(256), db.get(0xffffffff)];
    expect(await withLmdb(path, options, read)).toEqual([5001, 'value 256', 'last']);
    await withStore(path, {}, (db) => db.remove(256));
    expect(await withStore(path, {}, read)).toEqual([5000, undefined, 'last']);
  },
);
