/* The engine fails commits and corrupts its heap once its tree of free pages has three levels. */
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { EVERYTHING } from '../../build/base/byte-range.js';
import { PLAIN_LAYOUT } from '../../build/base/settings.js';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { readState } from '../../build/journal/state.js';
import { FairLock } from '../../build/locks/fair-lock.js';
import { mergeFreeList } from '../../build/tree/classic-free-list.js';
import { freeRecords } from '../../build/tree/pages/free-list.js';
import { freeTreeLimits } from '../../build/tree/pages/free-tree-limits.js';
import { commitsBeingRead } from '../../build/tree/reader-list.js';
import { Tree } from '../../build/tree/tree.js';
import { TreeBatch } from '../../build/tree/tree-batch.js';
import { TreeWriter } from '../../build/tree/tree-writer.js';
import { compact, repair, verify } from '../../dist/index.js';
import {
  dataFile,
  fill,
  KEY,
  metaOf,
  randomFrom,
  withLmdb,
  withPages,
  withStore,
  zeroPage,
} from '../support/data-files.js';
import { auditPages } from '../support/free-pages.js';
import { nextMessage, outputOf, runProcess, startProcess } from '../support/processes.js';
import { openAt, scratchDirectory, storePath, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

const SLOW = { tags: 'slow' };
const BINARY = { encoding: 'binary' };
const COUNT = 100;
const from = import.meta.url;
const build = new URL('../../build/', import.meta.url).href;

const locationOf = (path) => ({ path, singleFile: false });
const folderOf = (path) => openFolder({ location: locationOf(path), engine: {} });
const depthOf = (path) => metaOf(path).free.depth;
const entriesOf = (db) => db.getRange().asArray;

function openTree(path, options) {
  const tree = new Tree(locationOf(path), { temporary: true, ...options });
  onTestFinished(() => tree.close());
  return tree;
}

/** Commits values of this size under the numbered keys, or removes them, as a writer of its own. */
function commit(tree, numbers, size) {
  const batch = new TreeBatch();
  const value = Buffer.alloc(size ?? 0, 1);
  for (const number of numbers) {
    const key = Buffer.from(`key ${String(number).padStart(6, '0')}`);
    if (size === undefined) batch.remove(tree.root, key, 0, key.length);
    else batch.put(tree.root, key, 0, key.length, false).withValue(value, 0, size);
  }
  new TreeWriter(tree, false).commit(batch);
}

const range = (count, step = 1) => Array.from({ length: count }, (_, i) => i * step);

/** Returns a function that ends the snapshot. */
function holdSnapshot(tree) {
  const reader = tree.read();
  reader.pin();
  return () => reader.unpin();
}

/** Has lmdb-js commit under a snapshot until its free tree has three levels. */
async function deepStore(options = { pageSize: 512 }, path = storePath()) {
  const { pageSize } = options;
  await withLmdb(
    path,
    { ...BINARY, overlappingSync: false, noSync: true, ...options },
    async (db) => {
      await fill(db, COUNT, (key) => Buffer.alloc(key, key));
      const snapshot = db.useReadTransaction();
      // The list of so many pages takes a third of a leaf.
      while (depthOf(path) < 3)
        await fill(db, pageSize / 24, (key) => Buffer.alloc(pageSize / 2, key));
      snapshot.done();
    },
  );
  return path;
}

describe('the free tree keeps to two levels', () => {
  test.for([256, 512, 1024, 2048])(
    'under a long snapshot and after it, with pages of %i bytes',
    SLOW,
    (pageSize) => {
      const tree = openTree(scratchDirectory(), { pageSize });
      const { path } = tree.location;
      const random = randomFrom(pageSize);
      const overwrite = (times) => {
        for (let i = 0; i < times; i++) {
          commit(
            tree,
            range(1 + random(pageSize / 12)).map(() => random(500)),
            pageSize / 2,
          );
          expect(depthOf(path)).toBeLessThan(3);
        }
        auditPages(path);
      };
      overwrite(20);
      const release = holdSnapshot(tree);
      overwrite(600);
      release();
      const { lastPage } = metaOf(path);
      overwrite(300);
      expect(metaOf(path).lastPage).toBeLessThan(1.05 * lastPage);
    },
  );

  test.for([256, 512])(
    'when one commit has freed very many scattered pages of %i bytes',
    SLOW,
    (pageSize) => {
      const tree = openTree(scratchDirectory(), { pageSize });
      const { path } = tree.location;
      commit(tree, range(80_000), pageSize - 50);
      for (let i = 0; i < 400; i++) commit(tree, [1], 10);
      const release = holdSnapshot(tree);
      commit(tree, range(40_000, 2));
      // The engine has a key for each of these commits to spread that list over.
      for (let i = 0; i < 600; i++) commit(tree, [1], 10);
      release();
      for (let i = 0; i < 200; i++) {
        commit(tree, range(100, 2), pageSize - 50);
        expect(depthOf(path)).toBeLessThan(3);
      }
      auditPages(path);
    },
  );

  test('while tables are created', SLOW, () => {
    const tree = openTree(scratchDirectory(), { pageSize: 256 });
    commit(tree, range(100), 50);
    holdSnapshot(tree);
    for (let i = 0; i < 150; i++) new TreeWriter(tree, false).create(`table ${i}`, PLAIN_LAYOUT);
    expect(depthOf(tree.location.path)).toBeLessThan(3);
  });

  test.for([256, 512, 1024, 2048, 4096, 8192, 16384, 32768, 65536])(
    'since a rewrite leaves room, with pages of %i bytes',
    (pageSize) => {
      const { leaves, heldGroups, keptRecords, spareRecords, addedRecords } =
        freeTreeLimits(pageSize);
      const room = pageSize - 24;
      const bytes = ((heldGroups + 1) * room) / 2 + (keptRecords + spareRecords) * 42;
      expect(bytes / room).toBeLessThan(0.75 * leaves);
      expect(Math.min(heldGroups, keptRecords, spareRecords)).toBeGreaterThanOrEqual(2);
      expect(spareRecords).toBeLessThan(addedRecords);
    },
  );
});

describe('merging records', () => {
  test('frees the pages of a snapshot when it ends, and keeps those of a later one', () => {
    const tree = openTree(scratchDirectory());
    const { path } = tree.location;
    const overwrite = (times, size) => range(times).forEach(() => commit(tree, range(10), size));
    overwrite(3, 3000);
    const releaseFirst = holdSnapshot(tree);
    overwrite(20, 3001);
    const second = tree.read();
    second.pin();
    overwrite(20, 3002);
    mergeFreeList(tree);
    releaseFirst();

    const { lastPage } = metaOf(path);
    overwrite(10, 3003);
    expect(metaOf(path).lastPage).toBe(lastPage);
    // These use up every page that is spare.
    overwrite(40, 3004);
    const cursor = second.cursor(tree.root, EVERYTHING);
    const sizes = [];
    while (cursor.next()) sizes.push(cursor.value.end - cursor.value.start);
    cursor.close();
    expect(sizes).toEqual(Array(10).fill(3001));
  });

  test('lets overlapping snapshots reuse pages', SLOW, () => {
    const tree = openTree(scratchDirectory(), { pageSize: 512 });
    const snapshots = [];
    const sizes = range(200).map(() => {
      snapshots.push(holdSnapshot(tree));
      if (snapshots.length > 6) snapshots.shift()();
      for (let i = 0; i < 40; i++) commit(tree, range(12), 300);
      return metaOf(tree.location.path).lastPage;
    });
    expect(sizes.at(-1)).toBeLessThan(2 * sizes[7]);
    expect(metaOf(tree.location.path).txnId, 'with the commits of the gate').toBeLessThan(
      1.2 * 200 * 40,
    );
    auditPages(tree.location.path);
  });

  test('makes the file grow no faster as a snapshot gets older', SLOW, () => {
    const tree = openTree(scratchDirectory(), { pageSize: 256 });
    commit(tree, range(20), 150);
    holdSnapshot(tree);
    const sizes = range(4).map(() => {
      for (let i = 0; i < 700; i++) commit(tree, range(20), 150);
      return metaOf(tree.location.path).lastPage;
    });
    expect(sizes[3] - sizes[2]).toBeLessThan(1.5 * sizes[0]);
  });
});

describe('the gate', () => {
  test('makes one commit of its own, and says so first', async () => {
    const path = await deepStore();
    const tree = openTree(path);
    const { txnId } = metaOf(path);
    const writer = new TreeWriter(tree, true);
    const announced = [];
    writer.beforeCommit = () => announced.push(metaOf(path).txnId);
    const batch = new TreeBatch();
    batch.put(tree.root, Buffer.from('key'), 0, 3, false).withValue(Buffer.of(1), 0, 1);
    await writer.commit(batch);
    expect(announced).toEqual([txnId, txnId + 1]);
    expect(metaOf(path)).toMatchObject({
      txnId: txnId + 2,
      free: { depth: expect.toSatisfy((n) => n < 3) },
    });
    auditPages(path);
  });

  async function holdForEver(sluicedb, path) {
    globalThis.held = sluicedb.open(path, { readOnly: true }).useReadTransaction();
    process.send('holding');
    setInterval(() => {}, 1000);
  }

  test('frees the pages that a killed reader held', SLOW, async () => {
    const tree = openTree(scratchDirectory());
    const { path } = tree.location;
    const overwrite = (times) => range(times).forEach(() => commit(tree, range(20), 9000));
    overwrite(5);
    const reader = startProcess(holdForEver, path);
    await nextMessage(reader);
    overwrite(10);
    reader.kill('SIGKILL');
    await reader.finished;
    const { lastPage } = metaOf(path);
    overwrite(50);
    expect(metaOf(path).lastPage).toBeLessThan(1.2 * lastPage);
  });

  test('rewrites nothing if it cannot tell what a reader holds', async () => {
    const path = await deepStore();
    const tree = openTree(path);
    const { env } = tree.environment;
    const { free } = metaOf(path);
    holdSnapshot(tree);
    expect(commitsBeingRead(env)).toEqual([metaOf(path).txnId]);
    Object.defineProperty(env, 'readerList', { value: () => ['      1234 7f00 0x1f\n'] });
    expect(() => commit(tree, [1], 10)).toThrow(withCode('SLUICE_IO', /lists a reader as/));
    expect(metaOf(path).free.rootPage).toBe(free.rootPage);
  });

  /** Prints how many POSIX locks the process has, before and after it has mended the store. */
  async function mendWithPosixLocks(_, { build, path }) {
    const { openSync, readFileSync } = globalThis.require('node:fs');
    const { Tree } = await globalThis.importModule(`${build}tree/tree.js`);
    const { TreeWriter } = await globalThis.importModule(`${build}tree/tree-writer.js`);
    const count = () =>
      readFileSync('/proc/locks', 'utf8').match(new RegExp(`POSIX.* ${process.pid} `, 'g'))?.length;
    // Only on Linux are the engine's locks replaced.
    Object.defineProperty(process, 'platform', { value: 'darwin' });
    openSync(`${path}/lock.mdb`, 'r');
    const tree = new Tree({ path, singleFile: false }, {});
    const before = count();
    new TreeWriter(tree, false).passGate();
    console.log(before, count());
    tree.close();
  }

  test.runIf(process.platform === 'linux')(
    'keeps the POSIX locks of its process',
    SLOW,
    async () => {
      const path = await deepStore();
      expect(await runProcess(mendWithPosixLocks, { build, path }, [], { env: {} })).toBe('2 2');
      expect(depthOf(path)).toBeLessThan(3);
    },
  );

  /** Commits when it is told to, with the engine's copy of the free list in its memory. */
  async function writeWhenTold(_, { from, path, overlappingSync }) {
    const { open } = globalThis.require('node:module').createRequire(from)('lmdb');
    const db = open(path, { encoding: 'binary', pageSize: 1024, overlappingSync });
    const overwrite = (count) =>
      db.transaction(() => {
        for (let key = 0; key < count; key++) db.put(key, Buffer.alloc(1000, key));
      });
    for (const count of [1, 1, 1, 3000]) await overwrite(count);
    process.on('message', async (order) => {
      if (order === 'stop') return db.close().then(() => process.disconnect());
      for (let i = 0; i < order; i++) await overwrite(40);
      process.send('done');
    });
    process.send('ready');
  }

  test.for([false, true])(
    'is safe beside a live writer of lmdb-js, with overlappingSync: %s',
    SLOW,
    async (overlappingSync) => {
      const path = storePath();
      const other = startProcess(writeWhenTold, { from, path, overlappingSync });
      await nextMessage(other);
      const tree = openTree(path);
      const order = (commits) => (other.send(commits), nextMessage(other));
      for (let round = 0; round < 3; round++) {
        const release = holdSnapshot(tree);
        while (round === 0 ? depthOf(path) < 3 : metaOf(path).free.leafPages < 30) await order(10);
        release();
        tree.idle();
        // These commits load the list, which in a deep tree could crash the writer.
        if (round > 0) await order(2);
        mergeFreeList(tree);
        expect(metaOf(path)).toMatchObject({ overlapping: false });
        expect(depthOf(path)).toBeLessThan(3);
        await order(20);
        auditPages(path);
      }
      other.send('stop');
      await outputOf(other);
      expect(await verify(path, BINARY)).toMatchObject({ ok: true, entries: 3000 });
    },
  );
});

describe('a store that lmdb-js left with a deep free tree', () => {
  test.for([
    { pageSize: 256 },
    { pageSize: 512 },
    { pageSize: 1024, encryptionKey: KEY },
    { pageSize: 2048 },
    { pageSize: 4096 },
  ])('is named by verify until it is opened for writing, with %o', SLOW, async (created) => {
    const path = await deepStore(created);
    const { encryptionKey } = created;
    const options = { ...BINARY, encryptionKey };
    const expected = await withStore(path, { ...options, readOnly: true }, entriesOf);
    const message = expect.stringMatching(
      /free list .* 3 levels.* opening the store for writing mends/,
    );
    expect(await verify(path, options)).toEqual({
      ok: false,
      entries: expected.length,
      problems: [{ code: 'SLUICE_DAMAGED', message }],
    });
    await withStore(path, options, async (db) => {
      expect(db.getStats().free.treeDepth).toBeLessThan(3);
      expect(depthOf(path)).toBeLessThan(3);
      expect(auditPages(path, encryptionKey)).toBe(true);
      expect(entriesOf(db)).toEqual(expected);
      await fill(db, 2000, () => Buffer.alloc(900));
    });
    expect(await verify(path, options)).toEqual({ ok: true, entries: 2000, problems: [] });
  });

  test('is mended when a writer joins a reader', async () => {
    const path = await deepStore();
    const reader = openAt(path, { ...BINARY, readOnly: true });
    const expected = entriesOf(reader);
    openAt(path, BINARY);
    expect(depthOf(path)).toBeLessThan(3);
    expect(entriesOf(reader)).toEqual(expected);
    expect(readState(folderOf(path))).toMatchObject({ tree: metaOf(path).fingerprint });
    expect(readState(folderOf(path)).committing).toBeUndefined();
  });

  test('can be backed up, repaired and compacted', SLOW, async () => {
    const path = await deepStore();
    const copies = [storePath(), storePath(), storePath()];
    await withStore(path, { ...BINARY, readOnly: true }, async (db) => {
      await db.backup(copies[0]);
      await db.backup(copies[1], true);
    });
    await repair(path, copies[2], BINARY);
    expect(depthOf(path)).toBe(3);
    await compact(path, BINARY);
    for (const store of [...copies, path]) {
      expect(await verify(store, BINARY)).toEqual({ ok: true, entries: COUNT, problems: [] });
    }
  });

  test('opens while the checkpoint lock is taken, and is mended by its first checkpoint', async () => {
    const path = storePath();
    await withStore(path, { ...BINARY, pageSize: 512 }, () => undefined);
    await deepStore({ pageSize: 512 }, path);
    const lock = new FairLock(folderOf(path), 'checkpoint');
    expect(lock.tryAcquire()).toBe(true);
    await withStore(path, BINARY, (db) => {
      lock.close();
      expect(depthOf(path)).toBe(3);
      return db.put('more', Buffer.of(1));
    });
    expect(depthOf(path)).toBeLessThan(3);
    auditPages(path);
  });

  test('opens with a warning if its free list cannot be read', async () => {
    const path = await deepStore();
    const pages = [];
    withPages(path, (file) => [...freeRecords(file, metaOf(path), (page) => pages.push(page))]);
    zeroPage(path, pages.at(-1));
    const warnings = captureWarnings();
    expect(openAt(path, BINARY).getCount()).toBe(COUNT);
    expect(warnings).toEqual([withCode('SLUICE_CHECKPOINT_FAILED', /Cannot mend the free list/)]);
  });
});

describe('mending', () => {
  /** Leaves a commit in the journal, which a data file that is not recognised would lose. */
  async function writeAndDie(sluicedb, path) {
    await sluicedb.open(path, { encoding: 'binary' }).put('journalled', Buffer.of(1));
    process.kill(process.pid, 'SIGKILL');
  }

  /** Copies the store before each write to the data file, and notes what has been flushed by then. */
  async function recordMending(sluicedb, { path, images }) {
    const fs = globalThis.require('node:fs');
    const { ino } = fs.statSync(`${path}/data.mdb`);
    const { writeSync, fdatasyncSync } = fs;
    const steps = [];
    const note = (fd, step) => {
      if (fs.fstatSync(fd).ino !== ino) return;
      fs.cpSync(path, `${images}/${steps.length}`, { recursive: true });
      steps.push(step);
    };
    fs.writeSync = (fd, ...rest) => (
      note(fd, rest[3] < 1024 ? 'head' : 'page'),
      writeSync(fd, ...rest)
    );
    fs.fdatasyncSync = (fd) => (note(fd, 'flush'), fdatasyncSync(fd));
    globalThis.require('node:module').syncBuiltinESMExports();
    sluicedb.open(path, { encoding: 'binary' });
    writeSync(1, JSON.stringify(steps));
    process.kill(process.pid, 'SIGKILL');
  }

  test('survives a power cut at any instant', SLOW, async () => {
    const path = storePath();
    await withStore(path, { ...BINARY, pageSize: 512 }, () => undefined);
    await deepStore({ pageSize: 512 }, path);
    const lock = new FairLock(folderOf(path), 'checkpoint');
    lock.tryAcquire();
    await startProcess(writeAndDie, path).finished;
    lock.close();

    const images = storePath();
    const steps = JSON.parse((await startProcess(recordMending, { path, images }).finished).stdout);
    expect(steps.join(' ')).toMatch(/^flush head flush (page )+flush head/);
    const random = randomFrom(1);
    let durable;
    for (const [i, step] of steps.entries()) {
      const image = `${images}/${i}`;
      const written = readFileSync(dataFile(image));
      if (i === 0 || steps[i - 1] === 'flush') durable = written;
      if (step === 'page' && random(8) > 0) continue;
      // A sector that is not flushed may be old or new, and one of a page may be noise.
      const torn = Buffer.from(written);
      for (let at = 0; at < torn.length; at += 512) {
        const old = durable.subarray(at, at + 512);
        if (old.equals(written.subarray(at, at + 512))) continue;
        const fate = random(at < 1024 ? 2 : 3);
        if (fate === 1) old.copy(torn, at);
        if (fate === 2) torn.fill(random(256), at, at + 512);
      }
      for (const bytes of [written, torn]) {
        const copy = storePath();
        cpSync(image, copy, { recursive: true });
        writeFileSync(dataFile(copy), bytes);
        expect(await withStore(copy, BINARY, (db) => db.getCount())).toBe(COUNT + 1);
        expect(depthOf(copy)).toBeLessThan(3);
        auditPages(copy);
      }
    }
  });
});
