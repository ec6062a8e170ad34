/* global load */
import { existsSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { open } from '../../dist/index.js';
import { lmdb } from '../support/lmdb.js';
import { windows } from '../support/platforms.js';
import { nextMessage, outputOf } from '../support/processes.js';
import { openAt, storePath } from '../support/stores.js';
import { startProgram } from './programs.js';

const DELETED = { deleteOnClose: true };
const filePath = () => storePath('store.mdb');

describe('deleteOnClose', () => {
  test('removes the files of the store, and no others, when its last user closes', async () => {
    const path = filePath();
    writeFileSync(`${path}.txt`, '');
    const [first, second] = [open(path, DELETED), open(path, DELETED)];
    await first.put('key', 1);
    await first.close();
    expect(second.get('key')).toBe(1);
    await second.close();
    expect(readdirSync(dirname(path))).toEqual(['store.mdb.txt']);
  });

  test('keeps a store that this thread has also opened without it', async () => {
    const path = filePath();
    const [keeper, deleter] = [open(path), open(path, DELETED)];
    await keeper.put('key', 1);
    await keeper.close();
    await deleter.close();
    expect(openAt(path).get('key')).toBe(1);
  });

  test('keeps a store that lmdb-js has open', async () => {
    const db = open(filePath(), DELETED);
    await db.put('key', 1);
    const other = lmdb.open(db.path, { readOnly: true });
    await db.close();
    await other.close();
    expect(openAt(db.path).get('key')).toBe(1);
  });

  test('keeps a store whose open fails', async () => {
    const db = open(filePath());
    await db.put('key', 1);
    await db.close();
    expect(() => open(db.path, { ...DELETED, useVersions: true })).toThrow(/useVersions/);
    expect(openAt(db.path).get('key')).toBe(1);
  });

  test.skipIf(windows.keepsOpenFilesInPlace)('keeps a file that took its place', async () => {
    const db = open(filePath(), DELETED);
    writeFileSync(`${db.path}.new`, 'another file');
    renameSync(`${db.path}.new`, db.path);
    await Promise.allSettled([db.close()]);
    expect(existsSync(db.path)).toBe(true);
  });

  test.skipIf(windows.keepsOpenFilesInPlace)(
    'leaves the store to another process, which removes it as it exits',
    { tags: 'slow' },
    async () => {
      const db = open(filePath(), DELETED);
      const child = startProgram((path) => {
        const db = load().open(path, { deleteOnClose: true });
        process.once('message', () => (console.log(db.get('key')), process.exit(0))).send('ready');
      }, db.path);
      await nextMessage(child);
      await db.put('key', 'value');
      await db.close();
      expect(existsSync(db.path)).toBe(true);
      child.send('exit');
      expect([await outputOf(child), readdirSync(dirname(db.path))]).toEqual(['value', []]);
    },
  );
});
