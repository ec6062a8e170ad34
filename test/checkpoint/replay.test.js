import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkpoint } from '../../build/checkpoint/checkpoint.js';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { runSync } from '../../build/checkpoint/task.js';
import { realDisk } from '../../build/journal/disk.js';
import { readState } from '../../build/journal/state.js';
import { open } from '../../dist/index.js';
import { copyStore, crashedStore } from '../support/crashed-stores.js';
import { openAt, storePath } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

/** Checkpoints the segments before `until`. It dies after `states` replacements of the state. */
function runCheckpoint(path, until, states = Infinity) {
  const rename = (from, to) => {
    if (states-- === 0) throw new Error('interrupted');
    realDisk.rename(from, to);
  };
  const files = { location: { path, singleFile: false }, engine: {} };
  const folder = openFolder(files, { ...realDisk, rename });
  const job = { kind: 'checkpoint', storeId: readState(folder).id, until, needed: until };
  try {
    runSync(checkpoint(files, folder, job, { offThread: false, sleep: () => {} }));
    return true;
  } catch (error) {
    if (error.message !== 'interrupted') throw error;
    return false;
  }
}

/** Calls `check` with a copy of the store for each commit at which its checkpoint can die. */
async function interruptEverywhere(store, check) {
  const until = Number(/(\d+)\.segment$/.exec(store.segments().at(-1))[1]);
  for (let states = 0, done = false; !done; states++) {
    const { path } = copyStore(store.path);
    done = runCheckpoint(path, until, states);
    await check(path, until);
  }
}

/** The second of these starts a new segment, so all that came before is sealed. */
async function seal(db, key) {
  await db.put(key, 'x'.repeat(1000));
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
