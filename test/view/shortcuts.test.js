/* Reads take shortcuts while the overlay is empty, and must give what they give above one. */
import { expect, test } from 'vitest';
import { openFresh, reopen } from '../support/stores.js';

const IDS = Array.from({ length: 30 }, (_, id) => id);
const KINDS = {
  plain: {},
  compressed: { compression: { threshold: 10 } },
  versioned: { useVersions: true },
  uint32: { keyEncoding: 'uint32' },
  shared: { sharedStructuresKey: 7.5 },
  dupSort: { dupSort: true, encoding: 'ordered-binary' },
  encrypted: { dupSort: true, encoding: 'ordered-binary', encryptionKey: 'k'.repeat(32) },
};

function readings(db) {
  const ranges = [{}, { reverse: true }, { start: 4, end: 12 }, { start: 5, exclusiveStart: true }];
  return {
    exist: [...IDS, 99].map((id) => db.doesExist(id)),
    values: [...IDS, 99].map((id) => db.get(id)),
    ranges: ranges.flatMap((range) =>
      [1, 7, 20, 100].flatMap((offset) => [
        [...db.getRange({ ...range, offset })],
        [...db.getKeys({ ...range, offset, limit: 3 })],
        [...db.getValues(4, { offset })],
      ]),
    ),
  };
}

test.for(Object.keys(KINDS))('a %s root reads the same once it is checkpointed', async (kind) => {
  const options = KINDS[kind];
  const db = openFresh(options);
  for (const id of IDS.filter((id) => id % 10 !== 3)) {
    if (options.dupSort) for (const value of ['b', 'a', 'c']) db.put(id, value + id);
    else db.put(id, { text: 'x'.repeat(id === 4 ? 100_000 : id) });
  }
  await db.committed;
  const expected = readings(db);
  expect(readings(await reopen(db, options))).toEqual(expected);
});

test('an offset does not count the names of databases', async () => {
  const first = openFresh();
  first.openDB('b');
  await Promise.all(['a', 'c', 'd'].map((key) => first.put(key, 0)));
  expect([...(await reopen(first)).getKeys({ offset: 2 })]).toEqual(['d']);
});

test.for(['msgpack', 'string', 'json'])('texts of any length come back as %s', async (encoding) => {
  const db = openFresh({ encoding });
  const texts = IDS.flatMap((length) =>
    ['', 'é', '\0', '😀'].map((end) => 'x'.repeat(length) + end),
  );
  await Promise.all(texts.map((text, id) => db.put(id, text)));
  expect(texts.map((_, id) => db.get(id))).toEqual(texts);
  const later = await reopen(db, { encoding });
  expect(texts.map((_, id) => later.get(id))).toEqual(texts);
});
