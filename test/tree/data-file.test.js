import { cpSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { open, verify } from '../../dist/index.js';
import {
  dataFile,
  entriesOf,
  fill,
  KEY,
  metaOf,
  overwrite,
  withLmdb,
  withStore,
} from '../support/data-files.js';
import { startProcess } from '../support/processes.js';
import { storePath, withCode } from '../support/stores.js';

const BOTH = [{}, { encryptionKey: KEY }];

test.for([
  ['lmdb-js', withLmdb, BOTH[0]],
  ['lmdb-js with encryption', withLmdb, BOTH[1]],
  ['sluicedb', withStore, BOTH[0]],
  ['sluicedb with encryption', withStore, BOTH[1]],
])(
  'a file from %s that is cut short is refused and left alone',
  async ([, withLibrary, options]) => {
    const path = storePath();
    await withLibrary(path, options, (db) => fill(db, 5000));
    // On Windows the engine extends the file ahead of its last page.
    const { lastPage, pageSize } = metaOf(path);
    const size = (lastPage + 1) * pageSize;
    for (const length of [size - 1, size - 4096, size >> 1, 8192, 4200, 4096, 100]) {
      truncateSync(dataFile(path), length);
      for (const readOnly of [true, false]) {
        expect(() => open(path, { ...options, readOnly })).toThrow(withCode('SLUICE_DAMAGED'));
      }
      expect(statSync(dataFile(path)).size).toBe(length);
    }
  },
);

test('a file of another kind or format is refused by name', async () => {
  const text = storePath('notes.txt');
  writeFileSync(text, 'notes '.repeat(5000));
  expect(() => open(text)).toThrow(withCode('SLUICE_DAMAGED', /not an LMDB data file/));
  const path = storePath();
  await withLmdb(path, {}, (db) => db.put(1, 1));
  overwrite(dataFile(path), 28, Buffer.of(1));
  expect(() => open(path)).toThrow(withCode('SLUICE_DAMAGED', /format 1, not 2/));
});

test.for(BOTH)(
  'a file that ends before its last page, which is free, opens: %o',
  { tags: 'slow' },
  async (options) => {
    const path = storePath();
    await withLmdb(path, options, async (db) => {
      for (let i = 0; i < 4; i++) await db.put(i, i);
      await db.transaction(() => {
        db.put('large', Buffer.alloc(500_000));
        db.remove('large');
      });
    });
    const { lastPage, pageSize } = metaOf(path);
    expect(statSync(dataFile(path)).size).toBeLessThan(lastPage * pageSize);
    expect(await verify(path, options)).toEqual({ ok: true, entries: 4, problems: [] });
    await withStore(path, options, (db) => fill(db, 5000));
    expect(await withStore(path, options, (db) => db.getCount())).toBe(5000);
  },
);

const BOOT_ID_AT = 160;

async function killedLmdb() {
  const path = storePath();
  const main = async (_, { from, path }) => {
    const { open } = globalThis.require('node:module').createRequire(from)('lmdb');
    const db = open(path, { overlappingSync: true });
    await db.put('flushed', 1);
    await db.flushed;
    await db.put('unflushed', 2);
    process.kill(process.pid, 'SIGKILL');
  };
  await startProcess(main, { from: import.meta.url, path }).finished;
  // The flush may have won the race, so its record is put back to the commit before.
  const { pageSize, txnId } = metaOf(path);
  const earlier = readFileSync(dataFile(path)).subarray(((txnId - 1) % 2) * pageSize);
  const record = Buffer.from(earlier.subarray(40, BOOT_ID_AT + 8));
  record.writeUInt16LE(record.readUInt16LE(12) & ~0x1000, 12);
  overwrite(dataFile(path), pageSize / 2 + 40, record);
  expect(metaOf(path).unflushed).toBe(true);
  return path;
}

test('a store that lmdb-js closed with overlappingSync goes back and forth', async () => {
  const path = storePath();
  for (let round = 0; round < 3; round++) {
    await withLmdb(path, { overlappingSync: true }, (db) => db.put(2 * round, 'lmdb'));
    expect(metaOf(path)).toMatchObject({ overlapping: true, unflushed: false });
    await withStore(path, {}, (db) => db.put(2 * round + 1, 'sluice'));
    expect(metaOf(path).overlapping).toBe(false);
  }
  expect(await withLmdb(path, { safeRestore: true }, entriesOf)).toHaveLength(6);
});

test(
  'a commit that lmdb-js had not flushed is kept, unless the machine has restarted',
  { tags: 'slow' },
  async () => {
    const path = await killedLmdb();
    const [restarted, safe] = [storePath(), storePath()];
    for (const copy of [restarted, safe]) cpSync(path, copy, { recursive: true });
    const { pageSize } = metaOf(path);
    for (const head of [0, pageSize / 2, pageSize]) {
      overwrite(dataFile(restarted), head + BOOT_ID_AT, Buffer.alloc(8, 7));
    }
    const keysAfterWrite = async (store, options) => {
      await withStore(store, options, (db) => db.put('ours', 3));
      return withLmdb(store, {}, (db) => [...db.getKeys()]);
    };
    expect(await keysAfterWrite(path)).toEqual(['flushed', 'ours', 'unflushed']);
    expect(await keysAfterWrite(restarted)).toEqual(['flushed', 'ours']);
    expect(await keysAfterWrite(safe, { safeRestore: true })).toEqual(['flushed', 'ours']);
  },
);

test(
  'a commit of lmdb-js that sluicedb has seen is not undone after a restart',
  { tags: 'slow' },
  async () => {
    const path = await killedLmdb();
    await withStore(path, {}, (db) => expect(db.get('unflushed')).toBe(2));
    expect(await withStore(path, { safeRestore: true }, (db) => db.get('unflushed'))).toBe(2);
  },
);
