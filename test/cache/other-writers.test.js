import { expect, test } from 'vitest';
import { runProcessSync } from '../support/blocking-process.js';
import { openAt, openFresh } from '../support/stores.js';

test('a write is noticed though its segment came and went between two reads', async () => {
  const db = openFresh({ cache: true });
  await db.put('k', 'old');
  expect(db.get('k')).toBe('old');
  // Each close folds a segment. The first is open here and stays readable, but the second does not.
  const writeInTwoSegments = async ({ open }, path) => {
    for (const key of ['other', 'k']) {
      const db = open(path);
      await db.put(key, 'new');
      await db.close();
    }
  };
  runProcessSync(writeInTwoSegments, db.path);
  db.resetReadTxn();
  expect(db.get('k')).toBe('new');
});

test('an object that is put through one cached handle is not handed out by another', async () => {
  const db = openFresh({ cache: true });
  const other = openAt(db.path, { cache: true });
  const object = { n: 1 };
  await db.transaction(() => {
    db.put('k', object);
    expect(other.get('k')).not.toBe(object);
  });
  expect(db.get('k')).toBe(object);
  expect(other.get('k')).toEqual(object);
  expect(other.get('k')).not.toBe(object);
});
