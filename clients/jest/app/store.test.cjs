const { open } = require('dependent');
const { exercise, freshPath } = require('./exercise.cjs');

test('a store is written, read and closed', () => exercise(open));

test('values come back as they went in', async () => {
  const db = open('stores/first', {});
  const value = {
    list: [1, 'two', null],
    at: new Date(5),
    map: new Map([[1, 2]]),
    nested: { big: 2n ** 40n },
  };
  await db.put(['key', 1], value);
  await db.put('bytes', { bytes: Buffer.from('abc') });
  expect(db.get(['key', 1])).toEqual(value);
  expect(db.get('bytes').bytes.toString()).toBe('abc');
  expect(db.getKeys().asArray).toEqual(['bytes', ['key', 1]]);
  await db.close();
});

test('binary keys and values are taken as Buffers and as Uint8Arrays', async () => {
  const db = open(freshPath(), { encoding: 'binary', keyEncoding: 'binary' });
  await db.put(Buffer.from([7]), Buffer.from([1]));
  await db.put(new Uint8Array([8]), new Uint8Array([2]));
  const entries = db
    .getRange({ start: Buffer.from([6]) })
    .map(({ key, value }) => [...key, ...value]);
  expect(entries.asArray).toEqual([
    [7, 1],
    [8, 2],
  ]);
  await db.close();
});
