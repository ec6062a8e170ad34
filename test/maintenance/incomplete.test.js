import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { compact, open, verify } from '../../dist/index.js';
import { editFile, framesOf } from '../journal/forgery.js';
import { copyStore, crashedStore, filesAt, journalOf } from '../support/crashed-stores.js';
import { fill, withPages, withStore, zeroPage } from '../support/data-files.js';
import { windows } from '../support/platforms.js';
import { openAt, storePath, tuning, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

const [DAMAGED, CHANGED] = ['SLUICE_DAMAGED', 'SLUICE_DATA_FILE_CHANGED'];
const NO_IDLE = tuning({ idleDelay: 1e9, disk: realDisk });

async function putEach(db) {
  for (const key of 'abcd') await db.put(key, key.repeat(50));
}

/** @param index Counted from the last frame, which is -1. */
function spoilFrame({ segments }, index) {
  const { end } = framesOf(segments().at(-1)).at(index);
  editFile(segments().at(-1), (bytes) => (bytes[end - 1] ^= 1));
}

/** Opens a store that will be in no state to close cleanly. */
function openDoomed(path, options) {
  const db = open(path, { ...options, ...NO_IDLE });
  onTestFinished(() => db.close().catch((error) => expect(error.code).toMatch(/^SLUICE_/)));
  return db;
}

async function closedStore(count) {
  const path = storePath();
  await withStore(path, NO_IDLE, (db) => fill(db, count));
  return filesAt(path);
}

async function expectNoCopy(db, compacting, error) {
  const target = storePath('copy.mdb');
  await expect(db.backup(target, compacting)).rejects.toThrow(error);
  expect(fs.readdirSync(dirname(target))).toEqual([]);
}

describe('a backup rejects, and ends the writes of its opener,', () => {
  const cut = ({ segments }) =>
    fs.truncateSync(segments()[0], framesOf(segments()[0]).at(-1).start);
  test.for([
    ['an early frame is damaged', (store) => spoilFrame(store, -3), DAMAGED],
    ['the last frame is damaged', (store) => spoilFrame(store, -1), DAMAGED],
    ['the last frame is cut off', cut, DAMAGED],
    ['the segment is missing', ({ segments }) => fs.unlinkSync(segments()[0]), CHANGED],
    ['the state is missing', ({ state }) => fs.unlinkSync(state), CHANGED],
  ])('if %s', async ([, spoil, code]) => {
    const db = openDoomed(storePath());
    await putEach(db);
    spoil(filesAt(db.path));
    await expectNoCopy(db, false, withCode(code));
    await expect(db.put('later', 1)).rejects.toThrow(withCode(code));
  });

  test('if a frame is damaged that was never flushed', async () => {
    const db = openDoomed(storePath(), { noSync: true });
    await putEach(db);
    spoilFrame(filesAt(db.path), -3);
    await expectNoCopy(db, false, withCode(DAMAGED));
    await expect(db.put('later', 1)).rejects.toThrow(withCode(DAMAGED));
  });

  test('if another data file was written over its own', async () => {
    const [store, other] = [await closedStore(1), await closedStore(2)];
    const db = openDoomed(store.path);
    await putEach(db);
    fs.writeFileSync(store.data, fs.readFileSync(other.data), { flag: 'r+' });
    await expectNoCopy(db, false, withCode(CHANGED));
    await expect(db.put('later', 1)).rejects.toThrow(withCode(CHANGED));
  });
});

describe.for([false, true])('with compact %s, a backup rejects', (compacting) => {
  test('if a page of the data file is damaged, and writes go on', async () => {
    const { path, data } = await closedStore(3000);
    zeroPage(
      path,
      withPages(path, (file, top) => top.child(1)),
    );
    const db = openAt(path, NO_IDLE);
    await expectNoCopy(
      db,
      compacting,
      withCode(DAMAGED, `${data} is damaged`.replaceAll('\\', '\\\\')),
    );
    expect(await db.put('later', 1)).toBe(true);
  });

  test.skipIf(windows.keepsOpenFilesInPlace)('if the data file was truncated', async () => {
    const { path, data } = await closedStore(3000);
    const db = openAt(path, { readOnly: true, ...NO_IDLE });
    const whole = fs.readFileSync(data);
    fs.truncateSync(data, whole.length / 2);
    await expectNoCopy(db, compacting, withCode(DAMAGED, /truncated/));
    fs.writeFileSync(data, whole, { flag: 'r+' });
  });
});

test('a checkpoint that finds damage ends the writes, though the commits are still in memory', async () => {
  const warnings = captureWarnings();
  const db = open(storePath(), tuning({ idleDelay: 1e9, segmentSize: 1000, disk: realDisk }));
  await putEach(db);
  spoilFrame(filesAt(db.path), -2);
  await db.put('filler', 'x'.repeat(3000));
  await db.put('rotates', 1);
  expect(warnings).toEqual([withCode(DAMAGED)]);
  await expect(db.put('later', 1)).rejects.toThrow(withCode(DAMAGED, /opened again/));
  expect(db.get('c')).toBe('c'.repeat(50));
  await expect(db.close()).rejects.toThrow(withCode(DAMAGED));
});

test.skipIf(windows.keepsOpenFilesInPlace)(
  'close reports lost files even if the journal is empty',
  async () => {
    const db = open(storePath());
    fs.rmSync(db.path, { recursive: true });
    await expect(db.put('a', 1)).rejects.toThrow(withCode(CHANGED));
    await expect(db.close()).rejects.toThrow(withCode(CHANGED));
  },
);

test('verify finds damage in the last commit of a store that its caller has open', async () => {
  const db = openDoomed(storePath());
  await putEach(db);
  spoilFrame(filesAt(db.path), -1);
  expect(await verify(db.path)).toMatchObject({ ok: false, problems: [withCode(DAMAGED)] });
});

test('unflushed commits behind a damaged one are not left out without a word', async () => {
  captureWarnings();
  const store = await crashedStore(putEach, { noSync: true });
  spoilFrame(store, -3);
  const before = journalOf(store.folder);
  const dropped = withCode('SLUICE_TAIL_DROPPED', /repair/);
  await expectNoCopy(
    openAt(copyStore(store.path).path, { readOnly: true, ...NO_IDLE }),
    false,
    dropped,
  );
  await expect(compact(store.path)).rejects.toThrow(dropped);
  expect(await verify(store.path)).toMatchObject({ ok: false, problems: [dropped] });
  expect(journalOf(store.folder)).toEqual(before);
});
