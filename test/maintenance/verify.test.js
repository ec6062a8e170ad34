import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import sluicedb, { asBinary, verify } from '../../dist/index.js';
import {
  dataFile,
  fill,
  KEY,
  metaOf,
  overwrite,
  tamper,
  withLmdb,
  withPages,
  withStore,
  zeroPage,
} from '../support/data-files.js';
import { openAt, storePath, tuning, withCode } from '../support/stores.js';
import { crashAfter, digestsOf, makeSample, SAMPLE_ENTRIES, segmentOf, stateOf } from './sample.js';

const problem = (database, code, pattern) =>
  expect.objectContaining({ database, code, message: expect.stringMatching(pattern) });

test.for([{}, { encryptionKey: KEY }])(
  'a sound store is counted and left as it is: %o',
  async (options) => {
    const path = await makeSample(options);
    const content = () =>
      digestsOf(path).filter(([file]) => !/lock|turn/.test(file.slice(path.length)));
    const before = content();
    const progress = [];
    const result = await sluicedb.verify(path, { ...options, onProgress: (p) => progress.push(p) });
    expect(result).toEqual({ ok: true, entries: SAMPLE_ENTRIES, problems: [] });
    expect(progress.at(-1)).toEqual({ entries: SAMPLE_ENTRIES });
    expect(content()).toEqual(before);
  },
);

test('a store that is being written is found sound', { tags: 'slow' }, async () => {
  const path = storePath();
  const db = openAt(path, tuning({ segmentSize: 20_000, idleDelay: 1 }));
  await fill(db, 5000);
  let done = false;
  const verified = verify(path).finally(() => (done = true));
  for (let round = 0; !done; round++) await fill(db, 500, (i) => `${i} ${round}`);
  expect(await verified).toEqual({ ok: true, entries: 5000, problems: [] });
});

test('each value that cannot be decoded is reported with its key, up to a limit', async () => {
  const path = storePath();
  await withStore(path, {}, async (root) => {
    root.put('good', 1);
    root.put(['bad', 1], asBinary(Buffer.of(0xd9)));
    await fill(root.openDB('json', { encoding: 'json' }), 1100, () => asBinary(Buffer.from('{')));
  });
  const { ok, entries, problems } = await verify(path);
  expect([ok, entries, problems.length]).toEqual([false, 1, 1001]);
  expect(problems[0]).toMatchObject({
    database: null,
    key: ['bad', 1],
    code: 'SLUICE_DECODE_FAILED',
  });
  expect(problems[1]).toMatchObject({ database: 'json', key: 0 });
  expect(problems.at(-1).message).toBe('There are 101 more problems');
});

test('a compressed value that lacks only its last byte is reported', async () => {
  const path = storePath();
  await withStore(path, { encoding: 'binary', compression: true }, async (db) => {
    await db.openDB('first').put(1, Buffer.alloc(5000, 'abc'));
  });
  await withStore(path, {}, (db) => db.openDB('last').put(1, randomBytes(99_000)));
  const file = readFileSync(dataFile(path));
  const header = Buffer.of(254, 0, 5000 >> 8, 5000 & 255);
  for (let at = 0; (at = file.indexOf(header, at + 1)) > 0;) {
    overwrite(dataFile(path), at + 3, Buffer.of(header[3] + 1));
  }
  expect((await verify(path)).problems).toMatchObject([{ key: 1, code: 'SLUICE_DECODE_FAILED' }]);
});

test(
  'a store from lmdb-js is read with the options given, and gets no files of ours',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    const own = { encoding: 'string', keyEncoding: 'uint32' };
    const options = { sharedStructuresKey: Symbol.for('shapes'), compression: true };
    await withLmdb(path, options, async (root) => {
      for (let i = 0; i < 10; i++) await root.put(i, { text: 'x'.repeat(2000) });
      await fill(root.openDB('text', own), 5);
    });
    const result = await verify(path, { ...options, databases: { text: own } });
    expect(result).toEqual({ ok: true, entries: 15, problems: [] });
    expect((await verify(path, options)).problems[0].database).toBe('text');
    expect(existsSync(`${dataFile(path)}-sluice`)).toBe(false);
  },
);

test('databases with custom encoders are read as bytes', { tags: 'slow' }, async () => {
  const path = storePath();
  const encoder = { encode: () => Buffer.of(0xd9), decode: () => 1 };
  const keyEncoder = {
    writeKey: (key, bytes, at) => bytes.writeUInt16BE(key, at),
    readKey: () => 1,
  };
  await withStore(path, { encoder }, async (root) => {
    await fill(root, 3);
    await fill(root.openDB('keys', { keyEncoder }), 3);
    await fill(root.openDB('both', { keyEncoder, encoder }), 3);
  });
  for (const options of [undefined, { encoder }]) {
    expect(await verify(path, options)).toEqual({ ok: true, entries: 9, problems: [] });
  }
});

const inLeaf =
  (offset, ...bytes) =>
  (path, leaf) =>
    overwrite(dataFile(path), leaf * metaOf(path).pageSize + offset, Buffer.from(bytes));

test.for([
  ['a page of zeros', /page \d+: it does not carry/, (path, leaf) => zeroPage(path, leaf)],
  ['a wild offset', /no branch or leaf/, inLeaf(26, 255, 255)],
  ['a missing entry', /should have 2000 entries/, inLeaf(20, 4, 0)],
  [
    'a key out of order',
    /out of order/,
    (path) => tamper(dataFile(path), 'value 1234', -3, [0xff]),
  ],
  [
    'a file cut short',
    /truncated/,
    (path) => truncateSync(dataFile(path), statSync(dataFile(path)).size / 2),
  ],
  [
    'a changed value in the last pages',
    /damaged or was replaced/,
    (path) =>
      overwrite(
        dataFile(path),
        readFileSync(dataFile(path)).lastIndexOf('value 1999'),
        Buffer.from('V'),
      ),
  ],
  ['a lost head', /not an LMDB data file/, (path) => zeroPage(path, 0)],
  ['a lost second head', /page 1/, (path) => zeroPage(path, 1)],
  ['a damaged state', /checksum/, (path) => overwrite(stateOf(path), 30, Buffer.from('?'))],
])('%s is reported', { tags: 'slow' }, async ([, pattern, damage]) => {
  const path = storePath();
  await withStore(path, {}, (db) => fill(db, 2000));
  damage(
    path,
    withPages(path, (file, top) => top.child(1)),
  );
  const { ok, problems } = await verify(path);
  expect(ok).toBe(false);
  expect(problems[0]).toMatchObject({
    code: 'SLUICE_DAMAGED',
    message: expect.stringMatching(pattern),
  });
});

test('a damaged database does not keep the others from being read', { tags: 'slow' }, async () => {
  const path = await makeSample();
  await withStore(path, {}, (root) => fill(root.openDB('last'), 1, () => 'x'.repeat(99_000)));
  const { pageSize } = metaOf(path);
  zeroPage(path, Math.floor(readFileSync(dataFile(path)).indexOf('"value 7"') / pageSize));
  const { entries, problems } = await verify(path);
  expect(problems).toEqual([problem('numbers', 'SLUICE_DAMAGED', /page/)]);
  expect(entries).toBe(SAMPLE_ENTRIES + 1 - 50);
});

test('the journal is read too, and its damage reported', { tags: 'slow' }, async () => {
  const path = await crashAfter(storePath(), {}, async (db) => {
    for (const word of ['first', 'second', 'third']) await db.put(word.length, word);
  });
  expect(await verify(path)).toEqual({ ok: true, entries: 2, problems: [] });
  tamper(segmentOf(path), 'first', 0, 'F');
  expect((await verify(path)).problems).toEqual([problem(undefined, 'SLUICE_DAMAGED', /offset/)]);
});

test.runIf(process.platform === 'linux').for([
  ['SIGSEGV', /ended with SIGSEGV/, 60_000],
  ['SIGSTOP', /made no progress for 300 ms/, 300],
])(
  'a reading process that gets %s is reported as a problem',
  { tags: 'slow' },
  async ([signal, pattern, timeout]) => {
    const path = await makeSample();
    const childProcess = process.getBuiltinModule('node:child_process');
    const { fork } = childProcess;
    vi.spyOn(childProcess, 'fork').mockImplementationOnce((...args) => {
      const child = fork(...args);
      // Its first message says that it has started to read.
      child.once('message', () => process.kill(child.pid, signal));
      return child;
    });
    const result = verify(path, { timeout });
    vi.restoreAllMocks();
    expect(await result).toMatchObject({
      ok: false,
      problems: [problem(undefined, 'SLUICE_DAMAGED', pattern)],
    });
  },
);

test('what says nothing about the store is a rejection', { tags: 'slow' }, async () => {
  const path = storePath();
  await expect(verify(path)).rejects.toThrow(withCode('SLUICE_NOT_FOUND'));
  expect(existsSync(path)).toBe(false);
  await withStore(path, { encryptionKey: KEY }, (db) => db.put(1, 1));
  await expect(verify(path)).rejects.toThrow(withCode('SLUICE_WRONG_ENCRYPTION_KEY'));
  await expect(verify(7)).rejects.toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  for (const options of [
    { timeout: -1 },
    { onProgress: 1 },
    { databases: { a: { encoding: 1 } } },
  ]) {
    await expect(verify(path, options)).rejects.toThrow(withCode('SLUICE_INVALID_OPTION'));
  }
  const onProgress = () => expect.fail('stop');
  await expect(verify(path, { encryptionKey: KEY, onProgress })).rejects.toThrow('stop');
});
