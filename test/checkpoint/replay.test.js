import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { checkpoint } from '../../build/checkpoint/checkpoint.js';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { runSync } from '../../build/checkpoint/task.js';
import { realDisk } from '../../build/journal/disk.js';
import { readState } from '../../build/journal/state.js';
import { open } from '../../dist/index.js';
import { copyStore, crashedStore } from '../support/crashed-stores.js';
import { openAt, storePath } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

const numberOf = (segment) => Number(/(\d+)\.segment$/.exec(segment)[1]);

/** Checkpoints the segments before `until`. It dies after `states` replacements of the state. */
function runCheckpoint(path, until, states = Infinity, host = {}) {
  const rename = (from, to) => {
    if (states-- === 0) throw new Error('interrupted');
    realDisk.rename(from, to);
  };
  const files = { location: { path, singleFile: false }, engine: {} };
  const folder = openFolder(files, { ...realDisk, rename });
  const job = { kind: 'checkpoint', storeId: readState(folder).id, until, needed: until };
  try {
    runSync(checkpoint(files, folder, job, { offThread: false, sleep: () => {}, ...host }));
    return true;
  } catch (error) {
    if (error.message !== 'interrupted') throw error;
    return false;
  }
}

/** Calls `check` with a copy of the store for each commit at which its checkpoint can die. */
async function interruptEverywhere(store, check) {
  const until = numberOf(store.segments().at(-1));
  for (let states = 0, done = false; !done; states++) {
    const { path } = copyStore(store.path);
    done = runCheckpoint(path, until, states);
    await check(path, until);
  }
}

/** The second of these starts a new segment, so all that came before is sealed. */
async function seal(db, key, segmentSize = 1000) {
  await db.put(key, 'x'.repeat(segmentSize));
  await db.remove(key);
}

test('a checkpoint that takes over from another never stops short of it', async () => {
  captureWarnings();
  const first = open(storePath());
  await first.openDB('doomed').put('a', 1);
  await first.close();
  const write = async (db) => {
    await db.openDB('doomed').put('b', 2);
    await seal(db, 'filler');
    await db.openDB('doomed').drop();
    await seal(db, 'filler');
  };
  const store = await crashedStore(write, { segmentSize: 1000 }, first.path);
  await interruptEverywhere(store, async (path, until) => {
    expect(runCheckpoint(path, until - 1)).toBe(true);
    const db = open(path);
    expect(db.openDB('doomed', { create: false })).toBeUndefined();
    await db.close();
  });
});

test('a database can take the place of a root entry that the same checkpoint removes', async () => {
  captureWarnings();
  const key = Buffer.from('name\0');
  const first = open(storePath(), { keyEncoding: 'binary' });
  await first.put(key, 'entry');
  await first.close();
  const write = async (db) => {
    await db.remove(key);
    await db.openDB('name').put('a', 1);
    await seal(db, Buffer.from('filler'));
  };
  const store = await crashedStore(write, { segmentSize: 1000 }, first.path);
  await interruptEverywhere(store, async (path) => {
    await open(path).close();
    const db = open(path);
    expect(db.openDB('name').get('a')).toBe(1);
    expect([...db.getKeys()]).toEqual([]);
    await db.close();
  });
});

test('a root entry can take the place of a database that the same checkpoint drops', async () => {
  captureWarnings();
  const key = Buffer.from('name\0');
  const first = open(storePath(), { keyEncoding: 'binary' });
  await first.openDB('name').put('a', 1);
  await first.close();
  const write = async (db) => {
    await db.openDB('name').drop();
    await db.put(key, 'entry');
    await seal(db, Buffer.from('filler'));
  };
  const store = await crashedStore(write, { segmentSize: 1000 }, first.path);
  await interruptEverywhere(store, async (path) => {
    await open(path).close();
    const db = open(path);
    expect(db.get(key)).toBe('entry');
    await db.close();
  });
});

test('an old segment that a power cut brings back is deleted, and not replayed', async () => {
  const store = await crashedStore((db) => db.put('key', 'old'));
  const [segment] = store.segments();
  const bytes = readFileSync(segment);
  for (const value of ['newer', 'newest']) {
    const db = open(store.path);
    await db.put('key', value);
    await db.close();
  }
  writeFileSync(segment, bytes);
  await open(store.path).close();
  expect(existsSync(segment)).toBe(false);
  expect(openAt(store.path).get('key')).toBe('newest');
});

test.each([
  ['ascending keys', (i) => 5000 + i, true],
  ['scattered keys', (i) => i * 50, false],
])(
  'a checkpoint of %s says whether waiting for more would save work',
  async (_, keyOf, clustered) => {
    captureWarnings();
    const first = open(storePath());
    for (let key = 0; key < 5000; key++) first.put(key, 'x'.repeat(100));
    await first.close();
    const write = async (db) => {
      for (let i = 0; i < 100; i++) db.put(keyOf(i), 'y'.repeat(100));
      await seal(db, 'filler', 10_000);
    };
    const store = await crashedStore(write, { segmentSize: 10_000 }, first.path);
    const until = numberOf(store.segments().at(-1));
    const noted = [];
    runCheckpoint(store.path, until, Infinity, { noteClustered: (value) => noted.push(value) });
    expect(noted).toEqual([clustered]);
  },
);

describe('a checkpoint that a later job is waiting for takes its segments in', () => {
  const COUNT = 2400;
  const SEGMENT_SIZE = 1_000_000;
  const padded = (text) => text.padEnd(500);
  const eachKey = (step, write) => {
    for (let key = 0; key < COUNT; key += step) write(key);
  };
  const contentOf = (db) =>
    ['kept', 'cleared', 'dropped', 'new'].map((name) => {
      const entries = db.openDB(name, { create: false })?.getRange();
      return entries && [...entries].map(({ key, value }) => `${key} ${value.trim()}`);
    });

  /** Scattered writes that take several commits of the tree, and a later segment that spoils many. */
  async function prepare() {
    captureWarnings();
    const first = open(storePath());
    const tablesOf = (db) => ['kept', 'cleared', 'dropped'].map((name) => db.openDB(name));
    for (const table of tablesOf(first)) eachKey(1, (key) => table.put(key, padded('tree')));
    await first.close();
    let wanted;
    const write = async (db) => {
      const [kept, cleared, dropped] = tablesOf(db);
      for (const table of tablesOf(db)) eachKey(2, (key) => table.put(key, padded('early')));
      await db.committed;
      eachKey(3, (key) => kept.put(key, padded('late')));
      eachKey(5, (key) => kept.remove(key));
      cleared.clearAsync();
      cleared.put(2, 'late');
      await dropped.drop();
      await db.openDB('new').put(1, 'late');
      await seal(db, 'filler', SEGMENT_SIZE);
      wanted = contentOf(db);
    };
    const store = await crashedStore(write, { segmentSize: SEGMENT_SIZE }, first.path);
    const numbers = store.segments().map(numberOf);
    return { store, wanted, early: numbers[0] + 1, late: numbers.at(-1) };
  }

  async function expectContent(path, wanted) {
    await open(path).close();
    const db = open(path);
    expect(contentOf(db)).toEqual(wanted);
    await db.close();
  }

  test('wherever it has got to', { tags: 'slow' }, async () => {
    const { store, wanted, early, late } = await prepare();
    let commits = 1;
    for (; ; commits++) {
      const { path } = copyStore(store.path);
      let asked = 0;
      runCheckpoint(path, early, Infinity, { wantedUntil: () => (asked++ < commits ? 0 : late) });
      const { next } = readState(openFolder({ location: { path, singleFile: false }, engine: {} }));
      expect(next.segment).toBe(asked > commits ? late : early);
      await expectContent(path, wanted);
      if (asked <= commits) break;
    }
    expect(commits).toBeGreaterThan(6);
  });

  test('and can die at any commit', { tags: 'slow' }, async () => {
    const { store, wanted, early, late } = await prepare();
    for (let states = 0, done = false; !done; states++) {
      const { path } = copyStore(store.path);
      let asked = 0;
      done = runCheckpoint(path, early, states, { wantedUntil: () => (asked++ < 2 ? 0 : late) });
      await expectContent(path, wanted);
    }
  });
});

test(
  'each of the commits that the worker overlaps gets its own values',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    const valueOf = (key, round) => `${key} ${round}`.padEnd(200 + (key % 1000), round);
    const keys = Array.from({ length: 20_000 }, (_, i) => i);
    for (const round of ['a', 'b']) {
      const db = open(path);
      for (const key of keys) db.put(key, valueOf(key, round));
      await db.close();
    }
    const db = openAt(path);
    expect(keys.filter((key) => db.get(key) !== valueOf(key, 'b'))).toEqual([]);
  },
);
