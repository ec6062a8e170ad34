import { describe, expect, test } from 'vitest';
import { repair, verify } from '../../dist/index.js';
import { entriesOf, fill, KEY, metaOf, withLmdb, withStore } from '../support/data-files.js';
import { storePath } from '../support/stores.js';

const NAMES = Array.from({ length: 300 }, (_, i) => `table ${i}`);
const FEW = 8;

/** Calls `change` with each database, and returns how many commits of the tree that took. */
async function commitsOf(path, options, change, own) {
  const before = metaOf(path).txnId;
  await withStore(path, options, (root) =>
    Promise.all(NAMES.map((name) => change(root.openDB(name, own), name))),
  );
  return metaOf(path).txnId - before;
}

describe.for([
  ['a plain file', {}, 0],
  ['an encrypted file', { encryptionKey: KEY }, 0],
  ['an encrypted file that needs small commits', { encryptionKey: KEY, pageSize: 512 }, 9000],
])('in %s', ([, options, ballast]) => {
  test('hundreds of databases are made, copied, cleared, made anew and dropped in a few commits', async () => {
    const path = storePath();
    await withStore(path, options, (root) => fill(root, ballast, () => 'x'.repeat(900)));
    const commits = (change, own) => commitsOf(path, options, change, own);
    const last = () => withStore(path, options, (root) => entriesOf(root.openDB(NAMES.at(-1))));
    const limit = ballast ? 2 * FEW : FEW;

    expect(await commits((db, name) => db.put(1, name))).toBeLessThan(limit);
    expect(await last()).toEqual([[1, NAMES.at(-1)]]);
    const [backup, repaired] = [storePath(), storePath()];
    await withStore(path, options, (root) => root.backup(backup, true));
    await repair(path, repaired, options);
    for (const copy of [backup, repaired]) {
      expect(metaOf(copy).txnId).toBeLessThan(limit);
      expect((await verify(copy, options)).entries).toBe(ballast + NAMES.length);
    }
    expect(await commits((db) => db.clearAsync())).toBeLessThan(limit);
    expect(await last()).toEqual([]);
    const putTwo = (db) => Promise.all([db.put(1, 'a'), db.put(1, 'b')]);
    expect(await commits(putTwo, { dupSort: true })).toBeLessThan(limit);
    expect((await last()).join()).toBe('1,a,1,b');
    expect(await commits((db) => db.drop())).toBeLessThan(limit);
    expect(await verify(path, options)).toEqual({ ok: true, entries: ballast, problems: [] });
    expect(await withLmdb(path, options, (root) => root.getStats().entryCount)).toBe(ballast);
  });
});
