import * as lmdb from 'lmdb';
import { expect, test } from 'vitest';
import { checkpoint } from '../../build/checkpoint/checkpoint.js';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { runSync } from '../../build/checkpoint/task.js';
import { readState } from '../../build/journal/state.js';
import { open } from '../../dist/index.js';
import { editFile, forgeState, framesOf } from '../journal/forgery.js';
import { copyStore, crashedStore, journalOf } from '../support/crashed-stores.js';
import { openAt, storePath, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

async function putEach(db, keys) {
  for (const key of keys) await db.put(key, key.repeat(1000));
}

test('a flushed commit that is unreadable is damage, though only one commit follows it', async () => {
  const store = await crashedStore((db) => putEach(db, ['a', 'b', 'c']));
  const [segment] = store.segments();
  const { start, end } = framesOf(segment).at(-2);
  editFile(segment, (bytes) => (bytes[end - 1] ^= 1));
  expect(() => open(store.path)).toThrow(withCode('SLUICE_DAMAGED', `at offset ${start}:`));
});

test('a checkpoint that is asked for less still goes as far as an interrupted one', async () => {
  captureWarnings();
  const store = await crashedStore((db) => putEach(db, ['a', 'b', 'c']), { segmentSize: 1000 });
  const files = { location: { path: store.path, singleFile: false }, engine: {} };
  const folder = openFolder(files);
  const [first, ...later] = folder.list('segment');
  const announced = later.at(-1);
  expect(announced).toBeGreaterThan(first + 1);
  // The tree may then hold later writes, which a replay of the first segment alone would undo.
  forgeState(store.state, (state) => void (state.committing = announced));

  const until = first + 1;
  const job = { kind: 'checkpoint', storeId: readState(folder).id, until, needed: until };
  runSync(checkpoint(files, folder, job, { offThread: false, sleep: () => {} }));
  expect(readState(folder).next.segment).toBe(announced);
  expect([...openAt(store.path).getKeys()]).toEqual(['a', 'b', 'c']);
});

test('a commit by lmdb-js is not taken for that of an interrupted checkpoint', async () => {
  const first = open(storePath());
  await first.put('tree', 1);
  await first.close();
  const store = await crashedStore((db) => db.put('journal', 2), {}, first.path);
  // A checkpoint announces each commit of the tree, and this one died before making it.
  forgeState(store.state, (state) => void (state.committing = state.next.segment + 1));
  expect(openAt(copyStore(store.path).path).get('journal')).toBe(2);

  const other = lmdb.open(store.path, { overlappingSync: true });
  await other.put('lmdb', 3);
  await other.close();
  const journal = journalOf(store.folder);
  expect(() => open(store.path)).toThrow(withCode('SLUICE_DATA_FILE_CHANGED'));
  expect(journalOf(store.folder)).toEqual(journal);
});
