import { cpSync, existsSync, readdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { expect, test } from 'vitest';
import { open, repair, verify } from '../../dist/index.js';
import {
  dataFile,
  fill,
  KEY,
  metaOf,
  overwrite,
  randomFrom,
  tamper,
  withLmdb,
  withPages,
  withStore,
  zeroPage,
} from '../support/data-files.js';
import { openFresh, storePath, withCode } from '../support/stores.js';
import {
  contentOf,
  crashAfter,
  digestsOf,
  makeSample,
  SAMPLE_ENTRIES,
  segmentOf,
  stateOf,
} from './sample.js';

const SEED = Number(process.env.SEED ?? 1);
const SCALE = Number(process.env.SCALE ?? 1);
const BOTH = [{}, { encryptionKey: KEY }];

/** Repairs a store, and checks that it is left as it was. */
async function repaired(path, options) {
  const before = digestsOf(path);
  const target = storePath();
  const result = await repair(path, target, options);
  expect(digestsOf(path)).toEqual(before);
  return { ...result, target, content: () => contentOf(target, options) };
}

const messagesOf = ({ problems }) => problems.map(({ message }) => message).join('\n');

test.for(BOTH)(
  'a sound store is copied with its settings and its journal: %o',
  { tags: 'slow' },
  async (options) => {
    const source = await makeSample(options);
    const path = await crashAfter(source, options, async (root) => {
      root.remove(5);
      root.openDB('late', { encoding: 'string' }).put('a', 'b');
      await root.openDB('empty').drop();
    });
    const result = await repaired(path, options);
    expect(result).toMatchObject({ entries: SAMPLE_ENTRIES, problems: [] });
    expect(await result.content()).toEqual(await contentOf(source, options));
  },
);

test.for(BOTH)(
  'a damaged leaf loses only its own entries: %o',
  { tags: 'slow' },
  async (options) => {
    const path = storePath();
    await withStore(path, options, (db) => fill(db, 2000));
    const find = (file, top) => [top.child(2), file.page(top.child(2)).count];
    const [leaf, lost] = withPages(path, find, options.encryptionKey);
    zeroPage(path, leaf);
    const result = await repaired(path, options);
    expect(result.problems).toMatchObject([{ database: null, code: 'SLUICE_DAMAGED' }]);
    expect(result.entries).toBe(2000 - lost);
    expect(await verify(result.target, options)).toMatchObject({ ok: true });
  },
);

test(
  'the leaves under a damaged branch are found again, and no outdated ones',
  { tags: 'slow' },
  async () => {
    const path = await makeSample({ pageSize: 1024 });
    await withStore(path, {}, (db) => db.removeRange({ start: 100, end: 900 }));
    await withStore(path, {}, (db) => fill(db, 50, () => 'newer'));
    const expected = await contentOf(path);
    zeroPage(path, metaOf(path).root.rootPage);
    expect(() => open(path)).toThrow(withCode('SLUICE_DAMAGED'));
    const result = await repaired(path);
    expect(result.problems).toHaveLength(1);
    expect(await result.content()).toEqual(expected);
  },
);

test('when the page with the names is lost, the commit before still gives the databases', async () => {
  const path = storePath();
  await withStore(path, {}, (root) => fill(root.openDB('users'), 500));
  await withStore(path, {}, (root) => root.openDB('users').put(500, 'last'));
  zeroPage(path, metaOf(path).root.rootPage);
  const result = await repaired(path);
  expect(messagesOf(result)).toMatch(/"users" was copied as it was one commit/);
  expect(result.entries).toBe(500);
});

test(
  'a large value whose first page is lost is reported with its key',
  { tags: 'slow' },
  async () => {
    const path = storePath();
    await withStore(path, {}, (db) => fill(db, 3, (i) => `${i}`.repeat(20_000)));
    zeroPage(
      path,
      withPages(path, (file, top) => top.overflowPage(1)),
    );
    expect(await repaired(path)).toMatchObject({
      entries: 2,
      problems: [{ database: null, key: 1 }],
    });
  },
);

test.for([
  ['its first head', (path) => zeroPage(path, 0), 2000],
  ['its second head', (path) => zeroPage(path, 1), 2000],
  ['its second half', (path) => truncateSync(dataFile(path), statSync(dataFile(path)).size / 2), 0],
])('a file that has lost %s gives a sound store', { tags: 'slow' }, async ([, damage, atLeast]) => {
  const path = await makeSample();
  await withStore(path, {}, (db) => db.put('one more', 'commit'));
  damage(path);
  const result = await repaired(path);
  expect(result.problems[0].code).toBe('SLUICE_DAMAGED');
  expect(result.entries).toBeGreaterThanOrEqual(atLeast);
  expect(await verify(result.target)).toMatchObject({ ok: true, entries: result.entries });
});

async function threeCommits(options) {
  const source = storePath();
  await withStore(source, options, (root) => root.openDB('old').put('tree', 0));
  return crashAfter(source, options, async (root) => {
    for (const word of ['first', 'second', 'third'])
      await root.openDB('old').put(word, word.length);
  });
}
const keysOf = async (result, name = 'old') => (await result.content())[name].map(([key]) => key);

test('the commits after a damaged frame are kept', async () => {
  const path = await threeCommits();
  tamper(segmentOf(path), 'second', 0, 'S');
  const result = await repaired(path);
  expect(messagesOf(result)).toMatch(
    /^\S+segment is damaged at offset \d+: 1 of its frames are lost$/,
  );
  expect(await keysOf(result)).toEqual(['first', 'third', 'tree']);
});

test('an unreadable last frame is reported', { tags: 'slow' }, async () => {
  const path = await threeCommits();
  tamper(segmentOf(path), 'third', 0, 'T');
  const result = await repaired(path);
  expect(result.problems).toMatchObject([{ code: 'SLUICE_TAIL_DROPPED' }]);
  expect(await keysOf(result)).toEqual(['first', 'second', 'tree']);
});

test.for([
  ['missing', {}, (path) => rmSync(stateOf(path))],
  ['damaged', BOTH[1], (path) => overwrite(stateOf(path), 40, Buffer.from('?'))],
])(
  'the journal is merged although the state is %s',
  { tags: 'slow' },
  async ([, options, damage]) => {
    const path = await threeCommits(options);
    damage(path);
    const result = await repaired(path, options);
    expect(messagesOf(result)).toMatch(/^\S+state is damaged.*$/);
    expect(await keysOf(result)).toEqual(['first', 'second', 'third', 'tree']);
  },
);

test('writes whose database cannot be told go to one of their own', { tags: 'slow' }, async () => {
  const path = await crashAfter(await makeSample(), {}, (root) =>
    root.openDB('sets').put('x', 'y'),
  );
  rmSync(stateOf(path));
  const { problems, target } = await repaired(path);
  const { database } = problems.find(({ message }) => message.includes('name of a database'));
  const read = (root) => [...root.openDB(database, { encoding: 'ordered-binary' }).getValues('x')];
  expect(await withStore(target, {}, read)).toEqual(['y']);
});

test('the journal is merged with what lmdb-js wrote after a crash', { tags: 'slow' }, async () => {
  const path = await threeCommits();
  await withLmdb(path, {}, async (root) => {
    await root.openDB('old').put('lmdb', 1);
    await root.openDB('new').put('lmdb', 2);
  });
  expect(() => open(path)).toThrow(withCode('SLUICE_DATA_FILE_CHANGED'));
  const result = await repaired(path);
  expect(result.problems).toEqual([]);
  expect(await keysOf(result)).toEqual(['first', 'lmdb', 'second', 'third', 'tree']);
  expect(await keysOf(result, 'new')).toEqual(['lmdb']);
});

test('the journal alone is copied when the data file is gone', { tags: 'slow' }, async () => {
  const path = await threeCommits();
  rmSync(dataFile(path));
  const result = await repaired(path);
  expect(messagesOf(result)).toMatch(/data.mdb is missing/);
  expect(await keysOf(result)).toEqual(['first', 'second', 'third']);
});

test(
  'random damage crashes neither verify nor repair',
  { tags: 'slow', timeout: 60_000 * SCALE },
  async () => {
    const sound = await makeSample({ pageSize: 1024 });
    const random = randomFrom(SEED);
    for (let round = 0; round < 2 * SCALE; round++) {
      const path = storePath();
      cpSync(sound, path, { recursive: true });
      for (let i = 0; i < 40; i++) {
        const page = 2 + random(metaOf(sound).lastPage - 1);
        overwrite(dataFile(path), page * 1024 + random(i % 2 ? 1024 : 48), Buffer.of(random(256)));
      }
      expect(messagesOf(await verify(path))).toMatch(/^(?![^]*The process)[^]*is damaged/);
      const { target } = await repaired(path);
      const left = (await verify(target)).problems;
      expect(left.filter(({ code }) => code !== 'SLUICE_DECODE_FAILED')).toEqual([]);
    }
  },
);

test('a refusal leaves no target', { tags: 'slow' }, async () => {
  const path = storePath();
  const target = storePath();
  await expect(repair(path, target)).rejects.toThrow(withCode('SLUICE_NOT_FOUND'));
  await expect(repair(openFresh().path, target)).rejects.toThrow(withCode('SLUICE_IN_USE'));
  await withLmdb(path, BOTH[1], (db) => db.put(1, 1));
  const wrong = { encryptionKey: 'x'.repeat(32) };
  await expect(repair(path, target, wrong)).rejects.toThrow(
    withCode('SLUICE_WRONG_ENCRYPTION_KEY'),
  );
  await expect(repair(path, path, BOTH[1])).rejects.toThrow(withCode('SLUICE_ALREADY_EXISTS'));
  await expect(repair(path)).rejects.toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  expect(existsSync(target)).toBe(false);
  expect(readdirSync(path)).toEqual(['data.mdb', 'lock.mdb']);
});
