const { addExtension } = require('msgpackr');
const lmdb = require('lmdb');
const { KeyvSluice } = require('lmdb/keyv');
const { freshPath } = require('./exercise.cjs');

test('a subpath loads, and shares the error class', () => {
  expect(() => new KeyvSluice({})).toThrow(lmdb.SluiceError);
});

test("msgpackr's extensions apply", async () => {
  class Point {}
  addExtension({ Class: Point, type: 11, write: () => 0, read: () => new Point() });
  const db = lmdb.open(freshPath());
  await db.put('key', new Point());
  expect(db.get('key')).toBeInstanceOf(Point);
  await db.close();
});

test('the process of verify starts', async () => {
  const path = freshPath();
  await lmdb.open(path).close();
  expect((await lmdb.verify(path)).ok).toBe(true);
});
