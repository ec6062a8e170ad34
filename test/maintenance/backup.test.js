import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { entriesOf, fill, KEY, withLmdb, withStore } from '../support/data-files.js';
import { windows } from '../support/platforms.js';
import { openFresh, storePath, tuning, withCode } from '../support/stores.js';
import { contentOf, crashAfter, filesUnder, makeSample } from './sample.js';

describe.for([false, true])('with compact %s', (compact) => {
  test.for([{}, { encryptionKey: KEY }])(
    'a readOnly opener copies tree, journal and settings: %o',
    { tags: 'slow' },
    async (options) => {
      const source = await makeSample(options);
      const path = await crashAfter(source, options, (db) => db.put('late', 'a late secret'));
      const target = join(storePath(), 'deep', 'down');
      await withStore(path, { ...options, readOnly: true }, (db) => db.backup(target, compact));
      expect(await contentOf(target, options)).toEqual(await contentOf(source, options));
      expect(await withLmdb(target, options, (db) => db.get('late'))).toBe('a late secret');
      const bytes = Buffer.concat(filesUnder(target).map((file) => readFileSync(file)));
      for (const text of ['a late secret', 'value 1999', 'member 12', 'sessions']) {
        expect(bytes.includes(text), text).toBe(!options.encryptionKey);
      }
    },
  );

  test('a copy that is made during writes has whole commits, and all the earlier ones', async () => {
    const db = openFresh(tuning({ segmentSize: 5000, idleDelay: 1 }));
    const target = storePath();
    fill(db, 200, () => 0);
    let done = false;
    const copied = db.backup(target, compact).finally(() => (done = true));
    for (let round = 1; !done; round++) await fill(db, 200, () => round);
    await copied;
    const values = (await withStore(target, {}, entriesOf)).map(([, value]) => value);
    expect(values).toEqual(Array(200).fill(values[0]));
  });

  test('a store that exists is not overwritten', async () => {
    const db = openFresh();
    const target = storePath();
    await withStore(target, {}, (other) => other.put('mine', 1));
    for (const path of [target, db.path]) {
      await expect(db.backup(path, compact)).rejects.toThrow(withCode('SLUICE_ALREADY_EXISTS'));
    }
    expect(await withStore(target, {}, entriesOf)).toEqual([['mine', 1]]);
  });

  test('the copy of a single file from lmdb-js is a single file, with its permissions', async () => {
    const [path, target] = [storePath('store.mdb'), storePath('copy')];
    await withLmdb(path, { permissionsMode: 0o600 }, (db) => fill(db, 10));
    await withStore(path, { readOnly: true }, (db) => db.backup(target, compact));
    expect(readdirSync(dirname(target))).toEqual(['copy']);
    if (!windows.hasNoFileModes) expect(statSync(target).mode & 0o777).toBe(0o600);
    expect(await withStore(target, {}, entriesOf)).toHaveLength(10);
  });
});
