/* lmdb-js 2, on which Parcel and Gatsby depend, reads only sorted lists of single free pages. */
import { cpSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { neutralBatch } from '../../build/tree/neutral-commit.js';
import { Tree } from '../../build/tree/tree.js';
import { TreeWriter } from '../../build/tree/tree-writer.js';
import { compact, verify } from '../../dist/index.js';
import {
  dataFile,
  fill,
  KEY,
  metaOf,
  randomFrom,
  withLmdb,
  withStore,
} from '../support/data-files.js';
import { auditPages } from '../support/free-pages.js';
import { nextMessage, outputOf, runProcess, startProcess } from '../support/processes.js';
import { sized } from '../support/scale.js';
import { openAt, storePath } from '../support/stores.js';

const SEED = Number(process.env.SEED ?? 1);
const SCALE = Number(process.env.SCALE ?? 1);
const SLOW = { tags: 'slow' };
const BINARY = { encoding: 'binary' };
const SECTOR = 512;
const COUNT = 300;
const from = import.meta.url;

/** Rewrites a third of the entries in each of four commits, and checks all of them. */
async function churn(sluicedb, { from, library, path, round, options, exit }) {
  const { open } = library
    ? globalThis.require('node:module').createRequire(from)(library)
    : sluicedb;
  const db = open(path, { encoding: 'binary', ...options });
  for (let step = round; step < round + 4; step++) {
    await db.transaction(() => {
      for (let key = step % 3; key < 300; key += 3) {
        db.put(key, Buffer.alloc(1 + (((key + step) * 977) % 12_000), key));
      }
    });
  }
  const sound = db.getRange().filter(({ key, value }) => value.every((byte) => byte === key % 256));
  console.log(String([...sound].length));
  if (exit) process.exit(0);
  await db.close();
}

async function churnWith(library, path, round, more) {
  expect(await runProcess(churn, { from, library, path, round, ...more })).toBe(String(COUNT));
}

/** Leaves a free list as the engine writes it. A snapshot makes each commit keep its own record. */
async function writtenByLmdb(options, commits = 6, duringSnapshot = undefined) {
  const path = storePath();
  await withLmdb(path, { ...BINARY, noSync: true, ...options }, async (db) => {
    await fill(db, COUNT, (key) => Buffer.alloc(key * 10, key));
    const snapshot = db.useReadTransaction();
    for (let i = 0; i < commits; i++)
      await fill(db, i % 50 ? 3 : COUNT, () => Buffer.alloc(5000 + i));
    expect(auditPages(path, options?.encryptionKey)).toBe(false);
    duringSnapshot?.(path);
    snapshot.done();
  });
  return path;
}

/** Calls `use` with a writer that has made the last commit. */
function afterOwnCommit(path, encryptionKey, use) {
  const options = { encryptionKey: encryptionKey && Buffer.from(encryptionKey) };
  const tree = new Tree({ path, singleFile: false }, options);
  try {
    const writer = new TreeWriter(tree, false);
    writer.commit(neutralBatch(tree));
    return use(writer);
  } finally {
    tree.close();
  }
}

const rewrite = (path) => afterOwnCommit(path, undefined, (writer) => writer.makeFreeListClassic());

describe('lmdb-js 2 can write to a store', () => {
  test.for([
    ['after close()', {}],
    ['after process.exit()', { exit: true }],
    ['that is encrypted', { options: { encryptionKey: KEY } }],
  ])('%s, turn and turn about', SLOW, async ([, more]) => {
    const path = storePath();
    const key = more.options?.encryptionKey;
    await churnWith(undefined, path, 0, more);
    for (let round = 0; round < SCALE; round++) {
      await churnWith(undefined, path, 2 * round + 1, more);
      expect(auditPages(path, key)).toBe(true);
      await churnWith('lmdb-2', path, 2 * round + 2, { options: more.options });
      expect(auditPages(path, key)).toBe(true);
    }
    await churnWith(undefined, path, 0, more);
  });

  test('that lmdb-js 3 wrote, once sluicedb has', SLOW, async () => {
    const path = await writtenByLmdb();
    await withStore(path, BINARY, (db) => db.remove('absent'));
    expect(auditPages(path)).toBe(true);
    await churnWith('lmdb-2', path, 0);
    expect(await verify(path, BINARY)).toMatchObject({ ok: true, entries: COUNT });
  });
});

describe('the free list is classic', () => {
  test('after direct commits', SLOW, async () => {
    const path = await writtenByLmdb();
    const db = openAt(path, BINARY);
    for (let at = 1000; at < 9000; at += 1000) {
      await Promise.all(Array.from({ length: 1000 }, (_, i) => db.put(at + i, Buffer.alloc(1500))));
    }
    await db.close();
    expect(auditPages(path)).toBe(true);
  });

  test('in backups and after compaction', SLOW, async () => {
    const path = await writtenByLmdb();
    const copies = [storePath(), storePath()];
    await withStore(path, BINARY, (db) => Promise.all(copies.map((to, i) => db.backup(to, i > 0))));
    await compact(path);
    for (const store of [...copies, path]) expect(auditPages(store)).toBe(true);
  });

  test('in a tree that had three levels, which lmdb-js 2 goes on with', SLOW, async () => {
    const path = await writtenByLmdb({ pageSize: 256 }, 150, (store) => {
      expect(metaOf(store).free.depth).toBeGreaterThanOrEqual(3);
      rewrite(store);
    });
    expect(metaOf(path).free.depth).toBeLessThan(3);
    expect(auditPages(path)).toBe(true);
    // Its third head does not fit into such small pages.
    await churnWith('lmdb-2', path, 0, { options: { overlappingSync: false } });
    expect(auditPages(path)).toBe(true);
  });

  test('and has few records again once a long snapshot has ended', SLOW, async () => {
    const path = await writtenByLmdb({ pageSize: 512 }, 400);
    expect(metaOf(path).free.entries).toBe(400);
    rewrite(path);
    expect(metaOf(path).free.entries).toBeLessThan(80);
    await churnWith('lmdb', path, 1);
    auditPages(path);
  });

  test('without making the file grow', { tags: 'scaled' }, async () => {
    const path = await writtenByLmdb();
    const sizes = [];
    for (let round = 0; round < sized(6, 25); round++) {
      await withStore(path, BINARY, (db) => fill(db, 20, () => Buffer.alloc(5000, round)));
      sizes.push(statSync(dataFile(path)).size);
    }
    expect(auditPages(path)).toBe(true);
    expect(sizes.at(-1)).toBe(sizes[2]);
  });
});

describe('a rewrite of the free list', () => {
  test.for([undefined, KEY])(
    'survives a power cut at any instant, with the key %s',
    { tags: 'scaled' },
    async (encryptionKey) => {
      const options = encryptionKey && { encryptionKey };
      const path = await writtenByLmdb(options);
      const [before, after] = afterOwnCommit(path, encryptionKey, (writer) => {
        const image = readFileSync(dataFile(path));
        expect(writer.makeFreeListClassic()).toBe(true);
        return [image, readFileSync(dataFile(path))];
      });
      const sectorOf = (image, at) => image.subarray(at, at + SECTOR);
      const changed = Array.from({ length: after.length / SECTOR }, (_, i) => i * SECTOR).filter(
        (at) => !sectorOf(before, at).equals(sectorOf(after, at)),
      );
      const { pageSize } = metaOf(path);
      const pages = changed.filter((at) => at >= 2 * pageSize);
      expect(changed.length - pages.length, 'sectors of the heads').toBe(1);
      const entries = (db) => db.getRange().asArray;
      const expected = await withLmdb(path, { ...BINARY, ...options }, entries);
      expect(auditPages(path, encryptionKey)).toBe(true);

      // Until the head is written, any of the other sectors may be old, new or noise.
      const random = randomFrom(SEED);
      for (let cut = 0; cut < sized(2, 6 * SCALE); cut++) {
        const torn = Buffer.concat([before], after.length);
        for (const at of pages) {
          const fate = random(3);
          if (fate === 0) sectorOf(after, at).copy(torn, at);
          if (fate === 1) torn.fill(random(256), at, at + SECTOR);
        }
        const copy = storePath();
        cpSync(path, copy, { recursive: true });
        writeFileSync(dataFile(copy), torn);
        expect(auditPages(copy, encryptionKey)).toBe(false);
        await withStore(copy, { ...BINARY, ...options }, async (db) => {
          expect(entries(db).every(({ value }, i) => value.equals(expected[i].value))).toBe(true);
          await db.put('more', Buffer.of(1));
        });
        expect(auditPages(copy, encryptionKey)).toBe(true);
      }
    },
  );

  test('leaves alone the pages that a snapshot reads', async () => {
    const path = storePath();
    await withStore(path, BINARY, (db) => fill(db, COUNT, (key) => Buffer.alloc(3000, key)));
    await withLmdb(path, BINARY, async (db) => {
      const transaction = db.useReadTransaction();
      for (let round = 0; round < 4; round++) {
        await fill(db, COUNT, () => Buffer.alloc(3000));
        rewrite(path);
      }
      const kept = db
        .getRange({ transaction })
        .map(({ key, value }) => value.equals(Buffer.alloc(3000, key)));
      expect(kept.asArray).toEqual(Array(COUNT).fill(true));
      transaction.done();
    });
    expect(auditPages(path)).toBe(true);
  });

  /** Commits for as long as it is let, with the engine's copy of the free list in its memory. */
  async function keepWriting(_, { from, path }) {
    const { open } = globalThis.require('node:module').createRequire(from)('lmdb');
    const db = open(path, { encoding: 'binary', overlappingSync: false });
    let stopped = false;
    process.once('message', () => (stopped = true));
    for (let i = 0; !stopped; i++) {
      await db.put(i % 300, Buffer.alloc((i * 977) % 9000));
      if (i === 0) process.send('writing');
      await new Promise((resolve) => setTimeout(resolve, i % 4));
    }
    await db.close();
    process.disconnect();
  }

  test('is safe beside a process that writes through lmdb-js', SLOW, async () => {
    const path = await writtenByLmdb();
    const tree = new Tree({ path, singleFile: false }, {});
    const other = startProcess(keepWriting, { from, path });
    await nextMessage(other);
    const writer = new TreeWriter(tree, false);
    for (let rewrites = 0; rewrites < 60 * SCALE;) {
      writer.commit(neutralBatch(tree));
      await new Promise((resolve) => setTimeout(resolve, 1));
      if (writer.makeFreeListClassic()) rewrites++;
    }
    other.send('stop');
    await outputOf(other);
    tree.close();
    auditPages(path);
    expect(await verify(path, BINARY)).toMatchObject({ ok: true, entries: COUNT });
  });

  async function terminateRewriters(_, { path, build }) {
    const { Worker } = globalThis.require('node:worker_threads');
    const source = `(async () => {
      const { Tree } = await import('${build}tree.js');
      const { TreeWriter } = await import('${build}tree-writer.js');
      const { PageFile } = await import('${build}pages/page-file.js');
      const { parentPort, workerData: path } = require('node:worker_threads');
      const { neutralBatch } = await import('${build}neutral-commit.js');
      const tree = new Tree({ path, singleFile: false }, {});
      const writer = new TreeWriter(tree, false);
      writer.commit(neutralBatch(tree));
      PageFile.prototype.crypt = () => {
        parentPort.postMessage('inside');
        for (;;);
      };
      writer.makeFreeListClassic();
    })()`;
    for (let i = 0; i < 2; i++) {
      const worker = new Worker(source, { eval: true, execArgv: [], workerData: path });
      await new Promise((resolve, reject) => worker.on('message', resolve).on('error', reject));
      await worker.terminate();
    }
  }

  test('holds up nobody if its thread is terminated', SLOW, async () => {
    const path = await writtenByLmdb();
    const build = new URL('../../build/tree/', import.meta.url).href;
    await withLmdb(path, BINARY, async (db) => {
      await runProcess(terminateRewriters, { path, build });
      await db.put('more', Buffer.of(1));
    });
    auditPages(path);
  });
});
