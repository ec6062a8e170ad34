/* What the code relies on in the engine, and an upgrade of the `lmdb` package could change. */
import { mkdirSync, readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { EVERYTHING } from '../../build/base/byte-range.js';
import { PLAIN_LAYOUT } from '../../build/base/settings.js';
import { Tree } from '../../build/tree/tree.js';
import { TreeBatch } from '../../build/tree/tree-batch.js';
import { TreeWriter } from '../../build/tree/tree-writer.js';
import { dataFile, KEY, metaOf, withLmdb } from '../support/data-files.js';
import { storePath, withCode } from '../support/stores.js';

function openTree(options = {}, path = storePath()) {
  mkdirSync(path, { recursive: true });
  const tree = new Tree({ path, singleFile: false }, options);
  onTestFinished(() => tree.close());
  return Object.assign(tree, { path });
}

function write(tree, table, entries, { append = false, offThread = false } = {}) {
  const batch = new TreeBatch();
  for (const [key, value] of entries.map((entry) => entry.map((each) => Buffer.from(each)))) {
    batch.put(table, key, 0, key.length, append).withValue(value, 0, value.length);
  }
  return new TreeWriter(tree, offThread).commit(batch);
}

function create(tree, name, layout) {
  new TreeWriter(tree, false).create(name, { ...PLAIN_LAYOUT, ...layout });
  return tree.openTable(name);
}

function keysOf(reader, table, range, encoding = 'hex') {
  const cursor = reader.cursor(table, { ...EVERYTHING, ...range });
  const keys = [];
  while (cursor.next())
    keys.push(cursor.key.bytes.toString(encoding, cursor.key.start, cursor.key.end));
  cursor.close();
  return keys;
}

function valueOf(reader, table, key) {
  const found = reader.get(table, Buffer.from(key), 0, key.length);
  return found?.bytes.toString('latin1', found.start, found.end);
}

test('the head of the file says what the engine says', () => {
  const tree = openTree({ pageSize: 2048 });
  for (let i = 0; i < 3; i++) write(tree, tree.root, [[`key ${i}`, 'x'.repeat(5000)]]);
  tree.read();
  const { lastTxnId, lastPageNumber, root, free } = tree.stats(tree.root);
  expect(metaOf(tree.path)).toMatchObject({
    pageSize: 2048,
    txnId: lastTxnId,
    lastPage: lastPageNumber,
    root: { entries: 3, depth: root.treeDepth, overflowPages: root.overflowPages },
    free: { entries: free.entryCount },
    overlapping: false,
  });
});

test('keys sort as bytes, the shorter first, and uint32 keys as numbers', () => {
  const tree = openTree();
  const sorted = ['00', '0000', '0001', '01', '7f', '80', 'ff'];
  const numbers = ['00000000', '000000ff', '00000100', '80000000'];
  for (const [table, keys] of [
    [create(tree, 'a'), sorted],
    [create(tree, 'b', { uint32: true }), numbers],
  ]) {
    write(
      tree,
      table,
      keys.toReversed().map((key) => [Buffer.from(key, 'hex'), '']),
    );
    expect(keysOf(tree.read(), table)).toEqual(keys);
    expect(keysOf(tree.read(), table, { reverse: true })).toEqual(keys.toReversed());
  }
});

test("lmdb-js's comparator finds keys that were sorted as bytes", async () => {
  const keys = ['a', 'ab', 'abc', 'abcd', 'abcde', 'abcdefgh', 'abcdefghi', 'é', 'ü'];
  const path = storePath();
  mkdirSync(path);
  const tree = new Tree({ path, singleFile: false }, {});
  write(
    tree,
    create(tree, 'a'),
    keys.map((key) => [key, key]),
  );
  tree.close();
  const read = (root) => keys.map((key) => root.openDB('a', { encoding: 'string' }).get(key));
  expect(await withLmdb(path, {}, read)).toEqual(keys);
});

test.for([false, true])('an append out of order is noticed (off-thread: %s)', async (offThread) => {
  const tree = openTree();
  const attempt = async () =>
    write(
      tree,
      tree.root,
      [
        ['b', '1'],
        ['a', '2'],
      ],
      { append: true, offThread },
    );
  await expect(attempt()).rejects.toThrow(withCode('SLUICE_DAMAGED', /out of order/));
});

test.for([false, true])(
  'a key that is too long fails its whole commit (off-thread: %s)',
  async (offThread) => {
    const tree = openTree();
    const longest = 'k'.repeat(tree.maxKeySize);
    await write(tree, tree.root, [[longest, '1']], { offThread });
    const attempt = async () =>
      write(
        tree,
        tree.root,
        [
          ['a', '2'],
          [`${longest}k`, '3'],
        ],
        { offThread },
      );
    await expect(attempt()).rejects.toThrow(/MDB_BAD_VALSIZE/);
    expect(keysOf(tree.read(), tree.root, {}, 'latin1')).toEqual([longest]);
  },
);

test.for([{}, { encryptionKey: Buffer.from(KEY) }])(
  'a pinned reader keeps its commit (%#)',
  (options) => {
    const tree = openTree(options);
    write(tree, tree.root, [['a', 'first']]);
    const old = tree.read();
    old.pin();
    for (let i = 0; i < 10; i++) write(tree, tree.root, [['a', `later ${i}`]]);
    expect(valueOf(tree.read(), tree.root, 'a')).toBe('later 9');
    expect(valueOf(old, tree.root, 'a')).toBe('first');
  },
);

test('an idle reader lets its pages be reused, and a cursor follows it to the next commit', () => {
  const tree = openTree();
  for (let i = 0; i < 40; i++) {
    write(tree, tree.root, [[`key ${i}`, '']]);
    expect(keysOf(tree.read(), tree.root)).toHaveLength(i + 1);
  }
  expect(metaOf(tree.path).lastPage).toBeLessThan(20);
});

test('two trees on one file in a process share their handles', () => {
  const first = openTree();
  const second = openTree({}, first.path);
  const table = create(first, 'a');
  expect(second.handleOf(second.openTable('a')).dbi).toBe(first.handleOf(table).dbi);
});

test('a table is an entry of the root, with flags that lmdb-js knows', () => {
  const tree = openTree();
  const layout = { dupSort: false, uint32: true, versions: true };
  create(tree, 'é', layout);
  expect(valueOf(tree.read(), tree.root, Buffer.from('é\0'))).toHaveLength(48);
  expect([...tree.listTables(tree.read())]).toEqual([['é', layout]]);
  expect(keysOf(tree.read(), tree.root)).toEqual([]);
  expect(tree.openTable('missing')).toBeUndefined();
});

test('a root with dupSort or uint32 keys keeps that flag and can hold no tables', () => {
  for (const layout of [{ dupSort: true }, { uint32: true }]) {
    const tree = openTree();
    create(tree, null, layout);
    expect(create(tree, null, {}).layout).toMatchObject(layout);
    expect(() => create(tree, 'a')).toThrow(/MDB_INCOMPATIBLE/);
  }
});

test('the map grows by itself, for the writer and for another tree', () => {
  const tree = openTree({ mapSize: 2 ** 18 });
  const other = openTree({}, tree.path);
  other.read();
  other.idle();
  write(tree, tree.root, [['a', 'x'.repeat(2 ** 21)]]);
  expect(valueOf(other.read(), other.root, 'a')).toHaveLength(2 ** 21);
});

test('prefetch takes keys of every length, present or not', async () => {
  const tree = openTree();
  write(tree, tree.root, [['aaaa', 'x'.repeat(9000)]]);
  const keys = Array.from({ length: 20 }, (_, i) => Buffer.alloc(i + 1, 'a'));
  await expect(tree.prefetch(tree.root, keys)).resolves.toBeUndefined();
});

test('an encrypted page keeps only its number and its commit in the clear', () => {
  const tree = openTree({ encryptionKey: Buffer.from(KEY) });
  write(tree, tree.root, [['a secret', 'a secret']]);
  const { root, pageSize, txnId, encrypted } = metaOf(tree.path);
  const page = readFileSync(dataFile(tree.path)).subarray(root.rootPage * pageSize);
  expect([page.readUInt32LE(0), page.readUInt32LE(8), encrypted]).toEqual([
    root.rootPage,
    txnId,
    true,
  ]);
  expect(page.includes('a secret')).toBe(false);
});
