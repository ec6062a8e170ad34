import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { open } from '../../dist/index.js';
import { copyStore, filesAt } from '../support/crashed-stores.js';
import { windows } from '../support/platforms.js';
import { openAt, storePath, tuning, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
import { editFile, framesOf } from './forgery.js';

const CHANGED = 'SLUICE_DATA_FILE_CHANGED';
const NO_IDLE = { idleDelay: 1e9, disk: realDisk };

/** Longer than the time for which an opener trusts its last look at the files. */
const pause = () => sleep(30);

function renameCopyOver(path) {
  fs.copyFileSync(path, `${path}.copy`);
  fs.renameSync(`${path}.copy`, path);
}

/** An open store with commits in its journal, and a copy of its files from before the last. */
async function openStore(settings = NO_IDLE) {
  const db = open(storePath(), tuning(settings));
  await db.put('a', 1);
  const earlier = copyStore(db.path);
  await db.put('b', 2);
  return { db, store: filesAt(db.path), earlier };
}

async function expectEndOfWrites(db, code) {
  const refusal = withCode(code, /opened again/);
  await expect(db.put('c', 3)).rejects.toThrow(refusal);
  await expect(db.transaction(() => db.remove('a'))).rejects.toThrow(refusal);
  expect(() => db.putSync('c', 3)).toThrow(refusal);
  expect(() => db.openDB('new')).toThrow(refusal);
  await expect(db.close()).rejects.toThrow(withCode(code));
  expect(db.status).toBe('closed');
}

async function expectChangeNoticed([, spoil]) {
  const { db, store, earlier } = await openStore();
  await spoil(store, earlier);
  await pause();
  await expectEndOfWrites(db, CHANGED);
}

describe('writes and close reject', () => {
  const movingOpenFiles = test.skipIf(windows.keepsOpenFilesInPlace);

  test.for([
    ['the state is deleted', ({ state }) => fs.rmSync(state)],
    ['the tail is deleted', ({ segments }) => fs.rmSync(segments()[0])],
    [
      "the state is another store's",
      async ({ state }) => fs.copyFileSync(filesAt(openAt(storePath()).path).state, state),
    ],
  ])('after %s', expectChangeNoticed);

  movingOpenFiles.for([
    ['the store is deleted', ({ path }) => fs.rmSync(path, { recursive: true })],
    ['the store is moved', ({ path }) => fs.renameSync(path, `${path}-moved`)],
    ['the folder is deleted', ({ folder }) => fs.rmSync(folder, { recursive: true })],
    ['a copy is renamed over the tail', ({ segments }) => renameCopyOver(segments()[0])],
    ['the data file is deleted', ({ data }) => fs.rmSync(data)],
    ['a copy is renamed over the data file', ({ data }) => renameCopyOver(data)],
    ['the writer lock is made anew', ({ folder }) => renameCopyOver(join(folder, 'writer.lock'))],
    [
      'the store is swapped for a copy',
      ({ path }, earlier) => {
        fs.renameSync(path, `${path}-old`);
        fs.renameSync(earlier.path, path);
      },
    ],
  ])('after %s', expectChangeNoticed);

  test.for([
    ['cut short', (tail) => fs.truncateSync(tail, framesOf(tail).at(-1).end - 1)],
    [
      'overwritten by an earlier copy',
      (tail, earlier) => fs.writeFileSync(tail, fs.readFileSync(earlier)),
    ],
  ])('after the tail is %s', async ([, spoil]) => {
    const { db, store, earlier } = await openStore();
    spoil(store.segments()[0], earlier.segments()[0]);
    await pause();
    await expectEndOfWrites(db, 'SLUICE_DAMAGED');
  });

  test('after the state is set back to before a checkpoint', async () => {
    const { db, store, earlier } = await openStore({ ...NO_IDLE, segmentSize: 1000 });
    for (let i = 0; i < 3; i++) await db.put(i, 'x'.repeat(1000));
    await db.put('small', 1);
    fs.copyFileSync(earlier.state, store.state);
    await pause();
    await expectEndOfWrites(db, CHANGED);
  });

  movingOpenFiles(
    'for good, though the files come back, and a new opener has all that was acknowledged',
    async () => {
      const { db } = await openStore();
      fs.renameSync(db.path, `${db.path}-away`);
      await pause();
      await expect(db.put('c', 3)).rejects.toThrow(withCode(CHANGED));
      fs.renameSync(`${db.path}-away`, db.path);
      await pause();
      expect(db.get('b')).toBe(2);
      await expectEndOfWrites(db, CHANGED);
      const again = openAt(db.path);
      await again.put('d', 4);
      expect([...again.getKeys()]).toEqual(['a', 'b', 'd']);
    },
  );

  movingOpenFiles(
    'in a run of commits without a pause, also under a clock that stands still',
    async () => {
      const { db, store } = await openStore();
      vi.useFakeTimers();
      onTestFinished(() => vi.useRealTimers());
      fs.rmSync(store.path, { recursive: true });
      expect(() => {
        // Too few to fill a segment.
        for (let i = 0; i < 200_000; i++) db.putSync(0, 0);
      }).toThrow(withCode(CHANGED));
      await expectEndOfWrites(db, CHANGED);
    },
  );
});

test('a deleted lock file that nobody has made anew stops no write', async () => {
  const { db, store } = await openStore();
  fs.unlinkSync(join(store.folder, 'writer.lock'));
  await pause();
  await db.put('c', 3);
  await db.close();
  expect(openAt(store.path).getCount()).toBe(3);
});

test('a reader is warned of unflushed commits that it cannot reach', async () => {
  const warnings = captureWarnings();
  const db = openAt(storePath(), { noSync: true, ...tuning(NO_IDLE) });
  for (const key of 'abc') await db.put(key, 1);
  const { path, segments } = copyStore(db.path);
  const { end } = framesOf(segments()[0]).at(-2);
  editFile(segments()[0], (bytes) => (bytes[end - 1] ^= 1));
  expect([...openAt(path, { readOnly: true }).getKeys()]).toEqual(['a']);
  expect(warnings).toEqual([withCode('SLUICE_TAIL_DROPPED')]);
});
