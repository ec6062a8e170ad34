import { copyFileSync, rmSync, truncateSync } from 'node:fs';
import { beforeEach, describe, expect, test } from 'vitest';
import { open } from '../../dist/index.js';
import { copyStore, crashedStore, journalOf } from '../support/crashed-stores.js';
import { runProcess } from '../support/processes.js';
import { openAt, reopen, storePath, tuning, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
import { editFile, forgeFrames, forgeState, FRAME_HEADER, framesOf, record } from './forgery.js';

const KEYS = [0, 1, 2, 3, 4, 5, 6, 7];
const keysOf = (db) => [...db.getKeys()];
const flip = (path, at) => editFile(path, (bytes) => (bytes[at] ^= 0x10));

async function putEach(db) {
  for (const key of KEYS) await db.put(key, `value ${key}`.repeat(20));
}

/** The open is refused, by readers and writers alike, and the journal is left as it was. */
function expectRefusal({ path, folder }, code, text) {
  const before = journalOf(folder);
  for (const readOnly of [false, true]) {
    expect(() => open(path, { readOnly })).toThrow(
      expect.objectContaining({ code, message: expect.stringContaining(text) }),
    );
  }
  expect(journalOf(folder)).toEqual(before);
}

const expectDamage = (store, file, offset) =>
  expectRefusal(store, 'SLUICE_DAMAGED', `${file} is damaged at offset ${offset}:`);

let warnings;
beforeEach(() => void (warnings = captureWarnings()));

describe('a torn tail', () => {
  test.for([
    ['cut in its header', (path, { start }) => truncateSync(path, start + 20)],
    ['cut in its payload', (path, { end }) => truncateSync(path, end - 1)],
    ['with a wrong byte in its header', (path, { start }) => flip(path, start + 24)],
    ['with a wrong byte in its payload', (path, { end }) => flip(path, end - 1)],
    ['without its start', (path, { start }) => editFile(path, (b) => b.fill(0, start, start + 60))],
  ])('%s is dropped quietly, and writing goes on', async ([, tear]) => {
    const store = await crashedStore(putEach);
    const [segment] = store.segments();
    tear(segment, framesOf(segment).at(-1));
    const db = openAt(store.path);
    expect(keysOf(db)).toEqual(KEYS.slice(0, -1));
    await db.put('next', 1);
    expect(keysOf(openAt(copyStore(store.path).path))).toEqual([...KEYS.slice(0, -1), 'next']);
    expect(keysOf(await reopen(db))).toEqual([...KEYS.slice(0, -1), 'next']);
    expect(warnings).toEqual([]);
  });

  test('takes the unflushed commits after it along, with a warning', async () => {
    const store = await crashedStore(putEach, { noSync: true });
    const [segment] = store.segments();
    const { start, end } = framesOf(segment).at(-3);
    flip(segment, end - 1);
    const db = openAt(store.path);
    await db.put('next', 1);
    expect(keysOf(db)).toEqual([...KEYS.slice(0, -3), 'next']);
    expect(warnings).toEqual([withCode('SLUICE_TAIL_DROPPED', `segment at offset ${start} `)]);
  });

  test('is not mistaken for damage when a value holds the frames of another store', async () => {
    const frames = framesOf((await crashedStore(putEach)).segments()[0]);
    const value = Buffer.concat(frames.flatMap(({ header, payload }) => [header, payload]));
    const store = await crashedStore((db) => db.put('frames', value));
    const [segment] = store.segments();
    flip(segment, framesOf(segment).at(-1).start + 8);
    expect(keysOf(openAt(store.path))).toEqual([]);
  });
});

describe('damage before later acknowledged commits', () => {
  test('is reported with file and offset, whichever byte of a frame it hits', async () => {
    const store = await crashedStore(putEach);
    const [segment] = store.segments();
    const { start, end } = framesOf(segment)[3];
    for (let at = start; at < end; at += at < start + FRAME_HEADER ? 1 : 17) {
      flip(segment, at);
      expectDamage(store, segment, start);
      flip(segment, at);
    }
    expect(keysOf(openAt(store.path))).toEqual(KEYS);
  });

  test('is reported when it looks like unwritten space', async () => {
    const store = await crashedStore(putEach);
    const [segment] = store.segments();
    const frames = framesOf(segment);
    editFile(segment, (bytes) => bytes.fill(0, frames[2].start, frames[5].end));
    expectDamage(store, segment, frames[2].start);
  });

  test('is reported when those commits are in a later segment', async () => {
    const store = await crashedStore(putEach, { segmentSize: 800 });
    const [segment] = store.segments();
    const { start } = framesOf(segment).at(-1);
    truncateSync(segment, start);
    expectDamage(store, segment, start);
  });

  test('fails the checkpoint of a store that is open, which keeps the journal', async () => {
    const store = await crashedStore(putEach);
    const [segment] = store.segments();
    const { start, end } = framesOf(segment)[3];
    const db = open(store.path);
    flip(segment, end - 1);
    expect(keysOf(db)).toEqual(KEYS);
    await expect(db.close()).rejects.toThrow(withCode('SLUICE_DAMAGED', `offset ${start}:`));
    flip(segment, end - 1);
    expect(keysOf(openAt(store.path))).toEqual(KEYS);
  });
});

describe('a missing or foreign file', () => {
  test.for([0, 1])('segment %i of several is reported', async (index) => {
    const store = await crashedStore(putEach, { segmentSize: 600 });
    const segment = store.segments()[index];
    rmSync(segment);
    expectRefusal(store, 'SLUICE_DAMAGED', `${segment} is damaged`);
  });

  test('a journal without any of its segments is not taken for an empty one', async () => {
    const first = await crashedStore(putEach);
    const checkpointed = copyStore(first.path);
    await open(checkpointed.path).close();
    for (const store of [first, await crashedStore(putEach, {}, checkpointed.path)]) {
      const [segment] = store.segments();
      rmSync(segment);
      expectDamage(store, segment, 0);
    }
  });

  test('a missing state is reported while there are commits', async () => {
    const store = await crashedStore(putEach);
    rmSync(store.state);
    expectDamage(store, store.state, 0);
  });

  test('a closed store needs neither its state nor its folder', async () => {
    const store = await crashedStore(putEach);
    await open(store.path).close();
    for (const path of [store.state, store.folder]) {
      rmSync(path, { recursive: true });
      const db = open(store.path);
      expect(keysOf(db)).toEqual(KEYS);
      await db.close();
      expect(store.segments()).toHaveLength(1);
    }
  });

  test("another store's segment is refused", async () => {
    const [store, other] = [await crashedStore(putEach), await crashedStore(putEach)];
    copyFileSync(other.segments()[0], store.segments()[0]);
    expectRefusal(store, 'SLUICE_DAMAGED', 'it is not this segment of this store');
  });
});

test.for(['state', 'segment'])('a %s of a newer format is refused by name', async (kind) => {
  const store = await crashedStore(putEach);
  const file = kind === 'state' ? store.state : store.segments()[0];
  editFile(file, (bytes) => bytes.writeUInt32LE(3, 8));
  expectRefusal(store, 'SLUICE_NEWER_FORMAT', `${file} has format version 3`);
});

test('a state with a wrong byte, or cut short, is reported', async () => {
  const store = await crashedStore(putEach);
  // A digit of the store's id, so that the content still makes sense.
  editFile(store.state, (bytes) => bytes.write(bytes[25] === 0x30 ? '1' : '0', 25));
  expectDamage(store, store.state, 16);
  truncateSync(store.state, 5);
  expectDamage(store, store.state, 0);
});

describe('nonsense under a right checksum is reported', () => {
  const withLength = (length) => {
    const bytes = record(1, 0, 'k', 'v');
    bytes.writeInt32LE(length, 3);
    return bytes;
  };
  const addTable = (catalog, name) =>
    catalog.tables.push({ ...catalog.tables[0], id: catalog.nextId++, name });
  const define = (table, json) => record(7, table, '', json);
  test.for([
    ['a record that points back at itself', withLength(-12)],
    ['a record that runs past its frame', withLength(2 ** 31 - 1)],
    ['half a record', record(1, 0, 'k', 'v').subarray(0, 6)],
    ['an unknown operation', record(9, 0, 'k', 'v')],
    ['an overlong key', record(1, 0, 'k'.repeat(5000), 'v')],
    ['a definition that is not JSON', define(1, '{')],
    ['a definition without its fields', define(1, '{"id":1}')],
    ['a drop of the root', record(8, 0, '', '')],
  ])('%s', async ([, payload]) => {
    const store = await crashedStore(putEach);
    const [segment] = store.segments();
    forgeFrames(segment, (frames) => (frames[0].payload = payload));
    expectDamage(store, segment, 32);
  });

  test.for([
    ['a state that is not JSON', () => '{'],
    ['a state that is null', () => 'null'],
    ['a state without a position', (state) => delete state.next],
    ['a catalog without a root', (state) => (state.catalog.tables = [])],
    ['an overlong name', ({ catalog }) => addTable(catalog, 'x'.repeat(5000))],
    ['a negative segment', (state) => (state.next.segment = -1)],
  ])('%s', async ([, change]) => {
    const store = await crashedStore(putEach);
    forgeState(store.state, change);
    expectDamage(store, store.state, 16);
  });
});

test('an opener whose last frame was lost does not write over the commits of a later one', async () => {
  const reader = open(storePath(), tuning({ idleDelay: 60_000 }));
  await reader.put('first', 1);
  const putAndDie = async ({ open }, { path, noSync, keys }) => {
    const db = open(path, { noSync });
    for (const key of keys) await db.put(key, key.repeat(9));
    // This skips the exit listeners, which would empty the journal.
    process.reallyExit(0);
  };
  await runProcess(putAndDie, { path: reader.path, noSync: true, keys: ['lost'] });
  expect(keysOf(reader)).toEqual(['first', 'lost']);
  // What the kernel does when it evicts pages whose flush has failed.
  const segment = `${reader.path}/data.mdb-sluice/0000000001.segment`;
  const { start, end } = framesOf(segment).at(-1);
  editFile(segment, (bytes) => bytes.fill(0, start, end));
  await runProcess(putAndDie, { path: reader.path, keys: ['newcomer'] });

  await expect(reader.put('late', 1)).rejects.toThrow(withCode('SLUICE_OUTCOME_UNKNOWN', /reopen/));
  await expect(reader.close()).rejects.toThrow(withCode('SLUICE_OUTCOME_UNKNOWN'));
  expect(keysOf(openAt(reader.path))).toEqual(['first', 'newcomer']);
});
