import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PageFile } from '../../build/tree/pages/page-file.js';
import * as built from '../../build/index.js';
import { ABORT, keyValueToBuffer } from '../../dist/index.js';
import { KEY, randomFrom } from '../support/data-files.js';
import { runProcess } from '../support/processes.js';
import { sized } from '../support/scale.js';
import { openAt, openFresh, reopen, storePath, tuning, withCode } from '../support/stores.js';

const SEED = Number(process.env.SEED ?? 14);
const COUNT = sized(3_000, 40_000) * Number(process.env.SCALE ?? 1);
const TEXT = { encoding: 'string', ...tuning({ idleDelay: 2 ** 30 }) };

const text = (size) => 'v'.repeat(size);

function putAll(db, count, entryAt) {
  for (let i = 0; i < count; i++) db.put(...entryAt(i));
  return db.committed;
}

function truthOf(db, range) {
  const sum = { count: 0, bytes: 0 };
  for (const { key, value } of db.getRange({ ...range, binaryKeys: true })) {
    sum.count++;
    sum.bytes += (key.length ?? 4) + value.length;
  }
  return sum;
}

function expectClose(db, range) {
  const [estimate, truth] = [db.estimate(range), truthOf(db, range)];
  for (const measure of ['count', 'bytes']) {
    const error = Math.abs(estimate[measure] - truth[measure]);
    expect(error, JSON.stringify({ range, estimate, truth })).toBeLessThanOrEqual(
      truth[measure] / 4,
    );
  }
}

/** Tries the whole database, and ranges of every order of magnitude between some of `keys`. */
function expectCloseEverywhere(db, keys, more) {
  const random = randomFrom(SEED);
  expectClose(db, { ...more });
  for (let span = Math.floor(keys.length * 0.8); span > 0; span = Math.floor(span / 3)) {
    const first = random(keys.length - span);
    const [start, end] = [keys[first], keys[first + span]];
    expectClose(db, {
      ...more,
      ...(random(2) ? { start, end } : { start: end, end: start, reverse: true }),
    });
  }
}

const numbers = (count) => Array.from({ length: count }, (_, i) => i);

/** For each kind of data: its options, and its entry `i` of `COUNT`. */
const SHAPES = {
  'even entries': [{}, (i) => [i, text(100)]],
  'uint32 keys and versions': [
    { keyEncoding: 'uint32', useVersions: true },
    (i, random) => [random(2 ** 32), text(20)],
  ],
  'keys that crowd together, of any length': [
    {},
    (i, random) => [i % 20 ? `common/prefix/${i}` : `${random(1e9)}${text(random(1500))}`, 'v'],
  ],
  'stretches of small and of large values': [
    {},
    (i) => [i, text(Math.floor((i * 23) / COUNT) % 5 ? 1 : 1900)],
  ],
  'a few values that have most of the bytes': [
    {},
    (i, random) => [i, text(random(COUNT / 6) ? 100 : 100 * COUNT)],
  ],
  'compressed values of all sizes': [
    { compression: true, expiry: true },
    (i, random) => [
      i,
      i % 9
        ? text(random(1200))
        : numbers(random(1500))
            .map(() => random(99))
            .join(),
    ],
  ],
  'dupSort keys with few and with very many values': [
    { dupSort: true },
    (i, random) => [
      Math.floor(COUNT / (1 + random(COUNT))) * (i % 3) + (i % 3 ? 0 : i),
      `${i}${text(random(60))}`,
    ],
  ],
  'an encryptionKey': [
    { encryptionKey: KEY },
    (i, random) => [i, text(random(50) ? random(200) : 9000)],
  ],
};

describe('an estimate is within a quarter of the truth', () => {
  it.for(Object.keys(SHAPES))('for %s', { tags: 'scaled' }, async (shape) => {
    const [own, entryAt] = SHAPES[shape];
    const options = { ...TEXT, ...own };
    const random = randomFrom(SEED);
    let db = openFresh(options);
    // In small commits, which go to the overlay and not straight to the tree.
    for (let first = 0; first < COUNT; first += 1000) {
      await putAll(db, 1000, (i) => entryAt(first + i, random));
    }
    const keys = db.getKeys().asArray;
    expectCloseEverywhere(db, keys);
    db = await reopen(db, options);
    expectCloseEverywhere(db, keys);
  });

  it.for([
    ['overwrites with other sizes', (db) => putAll(db, COUNT / 2, (i) => [2 * i, 'v'])],
    ['the removal of nearly all from the front', (db) => db.removeRange({ end: COUNT * 0.98 })],
    [
      'the removal of nearly all throughout',
      (db) => numbers(COUNT).map((i) => i % 50 && db.remove(i)),
    ],
    ['a clear and new puts', (db) => [db.clearAsync(), putAll(db, 100, (i) => [i * 7, text(5)])]],
    [
      'puts that later segments remove',
      async (db) => {
        await putAll(db, COUNT / 2, (i) => [i + 0.5, text(10)]);
        await db.removeRange({ start: COUNT / 50 });
      },
    ],
  ])('while the overlay holds %s', { tags: 'scaled' }, async ([, change]) => {
    const filled = openFresh(TEXT);
    await putAll(filled.openDB('named'), COUNT, (i) => [i, text(100)]);
    const root = await reopen(filled, { ...TEXT, ...tuning({ segmentSize: 8 * COUNT }) });
    const db = root.openDB('named');
    const transaction = db.useReadTransaction();
    await change(db);
    await db.committed;
    expectCloseEverywhere(db, numbers(COUNT));
    expectCloseEverywhere(db, numbers(COUNT), { transaction });
  });

  it('when the overlay removes most values of a dupSort key', async () => {
    const filled = openFresh({ ...TEXT, dupSort: true });
    await putAll(filled, 5000, (i) => ['key', `${i}${text(80)}`]);
    const db = await reopen(filled, TEXT);
    await db.removeRange({ limit: 4950 });
    expectClose(db);
  });

  it.for([
    ['the root', null, {}],
    ['a named database', 'named', {}],
    ['an encrypted root', null, { encryptionKey: KEY }],
  ])(
    'in a snapshot of %s that checkpoints have passed',
    { tags: 'slow' },
    async ([, name, own]) => {
      const options = { ...TEXT, ...own, compression: true };
      const path = storePath();
      const write = (work) => runProcess(work, { path, name, options });
      await write(({ open }, { path, name, options }) => {
        const db = open(path, { ...options, name });
        for (let i = 0; i < 5000; i++) db.put(i, 'v'.repeat(i % 2000));
      });
      const db = openAt(path, { ...options, name, readOnly: true });
      const transaction = db.useReadTransaction();
      for (let round = 0; round < 2; round++) {
        await write(({ open }, { path, name, options }) =>
          open(path, { ...options, name }).removeRange({ limit: 2000 }),
        );
      }
      expect(db.estimate().count).toBeLessThan(1250);
      expectCloseEverywhere(db, numbers(5000), { transaction });
    },
  );
});

describe('an estimate', () => {
  it('is exact for a small range, with every option of a range', async () => {
    let db = openFresh(TEXT);
    await putAll(db, 3000, (i) => [[i % 30, i], text(100)]);
    for (let pass = 0; pass < 2; pass++, db = await reopen(db, TEXT)) {
      for (const range of [
        { prefix: [7] },
        { prefix: [31] },
        { start: [3, 3], end: [4, 4], exclusiveStart: true, inclusiveEnd: true },
        { start: [4], end: [3] },
        { start: [3], end: [5], offset: 30, limit: 100 },
        { start: [3], end: [5], exactMatch: true },
      ]) {
        expect(db.estimate(range)).toEqual(truthOf(db, range));
      }
    }
    expect(() => db.estimate({ start: {} })).toThrow(withCode('SLUICE_INVALID_KEY'));
  });

  it('leaves out named databases, shared structures and expired entries', async () => {
    const options = { sharedStructuresKey: 'structures', expiry: true };
    let db = openFresh(options);
    db.openDB('named').put(1, 1);
    db.put('expiring', Buffer.alloc(10_000), { ttl: 60_000 });
    await db.put('kept', { a: 1 });
    const bytes = keyValueToBuffer('kept').length + db.getBinary('kept').length;
    onTestFinished(() => vi.useRealTimers());
    for (let pass = 0; pass < 2; pass++, db = await reopen(db, options)) {
      expect(db.estimate().count).toBe(2);
      vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 61_000 });
      expect(db.estimate()).toEqual({ count: 1, bytes });
      vi.useRealTimers();
    }
  });

  it('sees the writes of its transaction', async () => {
    const db = openFresh(TEXT);
    await db.put('a', 'xx');
    db.transactionSync(() => {
      db.put('b', 'yyy');
      db.remove('a');
      expect(db.estimate()).toEqual({ count: 1, bytes: 4 });
      return ABORT;
    });
    expect(db.estimate()).toEqual({ count: 1, bytes: 3 });
  });

  it('reads few of the pages of a large range', async () => {
    const filled = openFresh(TEXT);
    await putAll(filled, 4000, (i) => [i, text(1500)]);
    await filled.close();
    const db = built.open(filled.path);
    onTestFinished(() => db.close());
    const pagesRead = vi.spyOn(PageFile.prototype, 'page');
    onTestFinished(() => pagesRead.mockRestore());
    expect(db.estimate({ start: 500 }).count / 3500).toBeCloseTo(1, 1);
    expect(pagesRead.mock.calls.length).toBeLessThan(db.getStats().treeLeafPageCount / 10);
  });
});
