/* Reads take shortcuts while the overlay is empty, and must give what they give above one. */
import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { nextTurn, openFresh, reopen, withCode } from '../support/stores.js';
import { suspend } from '../support/writes.js';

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

test('an offset counts the few entries that the overlay adds, changes or removes', async () => {
  const first = openFresh();
  for (let key = 0; key < 1000; key++) first.put(key, 'old');
  const db = await reopen(first);
  for (const key of [-1, 10.5, 300, 490.5, 497, 700.5, 2000]) db.put(key, 'new');
  for (const key of [0, 11, 12, 13, 493, 501, 999, 3000]) db.remove(key);
  await db.committed;
  for (const range of [{}, { reverse: true }, { start: 10, exclusiveStart: true, end: 900 }]) {
    const all = [...db.getRange(range)];
    for (let offset = 0; offset < 1020; offset++) {
      expect([...db.getRange({ ...range, offset, limit: 2 })]).toEqual(
        all.slice(offset, offset + 2),
      );
    }
  }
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

describe('a lookup that has gone straight to the engine', () => {
  const look = (db, key) => [db.doesExist(key), db.doesExist(key), db.get(key)];
  const ABSENT = [false, false, undefined];

  async function openLookedUp() {
    const first = openFresh();
    await Promise.all(['a', 'b', 'c'].map((key) => first.put(key, 1)));
    const db = await reopen(first);
    expect(look(db, 'a')).toEqual([true, true, 1]);
    return db;
  }

  test('is followed by ones that see a commit of the same turn', async () => {
    const db = await openLookedUp();
    db.removeSync('a');
    expect(look(db, 'a')).toEqual(ABSENT);
  });

  test('is followed by ones that see the writes of their transaction, and no others', async () => {
    const db = await openLookedUp();
    let inside;
    const suspended = await suspend(db, () => db.remove('a'));
    expect(look(db, 'a')).toEqual([true, true, 1]);
    await suspended.resume(() => ((inside = look(db, 'a')), ABORT));
    expect([inside, look(db, 'a')]).toEqual([ABSENT, [true, true, 1]]);
  });

  test('is followed by ones that see what another process has checkpointed', async () => {
    const db = await openLookedUp();
    const held = db.useReadTransaction();
    await runProcess(({ open }, path) => void open(path).put('a', 2), db.path);
    // The first refresh reads the other's segment, and the second drops it.
    db.resetReadTxn();
    await nextTurn();
    expect([db.get('a'), db.get('a', { transaction: held })]).toEqual([2, 1]);
    held.done();
  });

  test('leaves a range in its place, also with a key that is refused', async () => {
    const db = await openLookedUp();
    const keys = db.getRange().map(({ key }) => {
      expect(look(db, 'x'.repeat(100))).toEqual(ABSENT);
      expect(() => db.get('x'.repeat(5000))).toThrow(withCode('SLUICE_KEY_TOO_LARGE'));
      return key;
    });
    expect([...keys]).toEqual(['a', 'b', 'c']);
  });

  test('does not find the name of a database', async () => {
    const first = openFresh({ keyEncoding: 'binary' });
    await first.openDB('name').put(Buffer.of(1), 1);
    const db = await reopen(first, { keyEncoding: 'binary' });
    expect(look(db, Buffer.from('name\0'))).toEqual(ABSENT);
  });
});
