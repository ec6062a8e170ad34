import { expect, onTestFinished, test } from 'vitest';
import { EVERYTHING } from '../../build/base/byte-range.js';
import { Tree } from '../../build/tree/tree.js';
import { KEY, randomFrom, withStore } from '../support/data-files.js';
import { storePath } from '../support/stores.js';

const SEED = Number(process.env.SEED ?? 1);
const SCALE = Number(process.env.SCALE ?? 1);

const TABLES = [
  { name: null },
  { name: 'empty' },
  { name: 'plain' },
  { name: 'numbers', keyEncoding: 'uint32' },
  { name: 'sets', dupSort: true },
  { name: 'number sets', dupSort: true, keyEncoding: 'uint32' },
];

const hex = ({ bytes, start, end }) => bytes.toString('hex', start, end);
const someBytes = (random) =>
  Buffer.from(Array.from({ length: 1 + random(4) }, () => random(4) * 85));
const someNumber = (random) => (random(12) << (random(4) * 8)) >>> 0;

async function makeTree(encryptionKey) {
  const path = storePath();
  const random = randomFrom(SEED);
  const binary = { encoding: 'binary', keyEncoding: 'binary' };
  await withStore(path, { ...binary, encryptionKey, pageSize: 512 }, (root) => {
    const databases = TABLES.map((options) => root.openDB({ ...binary, ...options }));
    for (const [i, { name, keyEncoding, dupSort }] of TABLES.entries()) {
      for (let count = name === 'empty' ? 0 : dupSort ? 1500 : 300; count > 0; count--) {
        const key = keyEncoding ? someNumber(random) : someBytes(random);
        const large = !dupSort && random(10) === 0;
        databases[i].put(key, large ? Buffer.alloc(random(2000), count) : someBytes(random));
      }
    }
  });
  const engine = { encryptionKey: encryptionKey && Buffer.from(encryptionKey) };
  const tree = new Tree({ path, singleFile: false }, engine);
  onTestFinished(() => tree.close());
  return tree;
}

function observe(reader, table, range, selection) {
  const cursor = reader.cursor(table, range, selection);
  const entries = [];
  while (cursor.next()) {
    // The record of a table has page numbers, in which the two files may differ.
    const { key, value } = cursor;
    entries.push(range.values && selection === 'own' ? `${hex(key)}=${hex(value)}` : hex(key));
  }
  cursor.close();
  const probe = range.key ?? range.start;
  const found = probe && !table.layout.dupSort && reader.get(table, probe, 0, probe.length);
  return { entries, count: reader.count(table, range), found: found && hex(found) };
}

test("the page reader gives what the engine's cursors, counts and lookups give", async () => {
  const trees = [await makeTree(undefined), await makeTree(KEY)];
  const random = randomFrom(SEED + 1);
  const maybe = (make) => (random(3) ? make() : undefined);
  let seen = 0;
  for (const { name, keyEncoding, dupSort } of TABLES) {
    const tables = trees.map((tree) => tree.openTable(name));
    const readers = trees.map((tree) => tree.read());
    expect(readers[1].stat(tables[1])).toEqual(readers[0].stat(tables[0]));
    const someKey = () => {
      if (!keyEncoding) return someBytes(random);
      const key = Buffer.alloc(4);
      key.writeUInt32BE(someNumber(random) + random(2));
      return key;
    };
    for (let i = 0; i < 400 * SCALE; i++) {
      const key = dupSort && random(2) ? someKey() : undefined;
      const bound = key ? () => someBytes(random) : someKey;
      const range = {
        ...EVERYTHING,
        key,
        start: maybe(bound),
        end: maybe(bound),
        exclusiveStart: !random(2),
        inclusiveEnd: !random(2),
        reverse: !random(2),
        values: Boolean(key) || random(3) > 0,
      };
      const selection = name === null ? ['own', 'names', 'all'][random(3)] : 'own';
      const [engine, pages] = [0, 1].map((j) => observe(readers[j], tables[j], range, selection));
      expect(pages, JSON.stringify({ name, range })).toEqual(engine);
      seen += engine.entries.length;
    }
  }
  expect(seen).toBeGreaterThan(10_000);
});
