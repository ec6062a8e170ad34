import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { dataFile, fill, KEY, overwrite, withLmdb, withStore } from '../support/data-files.js';
import { startProcess } from '../support/processes.js';
import { openAt, storePath } from '../support/stores.js';

const MiB = 2 ** 20;

test.for([{}, { compression: true, useVersions: true }, { encryptionKey: KEY, compression: true }])(
  'values of 16 MiB and up come back whole, by key and in a range: %o',
  { tags: 'slow' },
  async (own) => {
    const path = storePath();
    const options = { encoding: 'binary', ...own };
    const values = [16 * MiB - 1, 16 * MiB, 100, 17 * MiB].map((size, i) =>
      Buffer.alloc(size, `${i}abcdef`),
    );
    await withStore(path, options, (db) => fill(db, 4, (i) => values[i]));
    const same = (found) => found.map((value, i) => value.equals(values[i]));
    const byKey = (db) => same(values.map((_, i) => db.get(i)));
    const inRange = (db) => same([...db.getRange().map(({ value }) => value)]);
    for (const read of [byKey, inRange]) {
      expect(await withStore(path, options, read)).toEqual([true, true, true, true]);
    }
    expect(await withLmdb(path, options, byKey)).toEqual([true, true, true, true]);
  },
);

test('a value that is full of the byte that marks unwritten space is read', async () => {
  const path = storePath();
  const options = { encoding: 'binary', compression: { threshold: 50 } };
  const values = [1, 49, 256, 257, 5000, 70_000, 10].flatMap((size) =>
    [0xc1, 0xc2].map((byte) => Buffer.alloc(size, byte)),
  );
  await withStore(path, options, (db) => fill(db, values.length, (i) => values[i]));
  const db = openAt(path);
  expect(values.filter((value, i) => !value.equals(db.get(i)))).toEqual([]);
});

// In a process of its own, since the engine prints what it cannot decompress.
test.for([
  ['an unknown marker', (stored) => stored.fill(251, 0, 1)],
  ['a length beyond its block', (stored) => stored.writeUIntBE(6000, 1, 3)],
  ['an absurd length', (stored) => stored.fill(255, 1, 4)],
  ['a block that fails at once', (stored) => stored.fill(255, 4, 200)],
  ['a block that fails part-way', (stored) => stored.fill(255, 1000, 1200)],
])(
  'a stored value with %s is an error, not the bytes of the one before',
  { tags: 'slow' },
  async ([, damage]) => {
    const path = storePath();
    const text = (word) => Array.from({ length: 500 }, (_, i) => `${word}${i}`.padEnd(10)).join('');
    const options = { encoding: 'string', compression: true };
    await withStore(path, options, async (db) => {
      await db.put(1, text('damage'));
      await db.put(2, text('before') + text('before'));
      await db.put(
        3,
        Buffer.alloc(40_000)
          .map(() => 32 + Math.random() * 90)
          .toString(),
      );
    });
    const file = readFileSync(dataFile(path));
    const at = file.indexOf(Buffer.of(254, 0, 5000 >> 8, 5000 & 255));
    const stored = file.subarray(at, at + 1200);
    damage(stored);
    overwrite(dataFile(path), at, stored);
    const main = ({ open }, { path, options }) => {
      const db = open(path, options);
      for (const key of [2, 1, 1, 2]) {
        try {
          console.log(db.get(key).length);
        } catch ({ code }) {
          console.log(code);
        }
      }
    };
    const { stdout } = await startProcess(main, { path, options }).finished;
    expect(stdout).toBe('10000\nSLUICE_DECODE_FAILED\nSLUICE_DECODE_FAILED\n10000\n');
  },
);
