import { expect, onTestFinished, test } from 'vitest';
import { SluiceLevel } from '../../dist/level.js';
import { storePath, withCode } from '../support/stores.js';

function freshLevel(options) {
  const db = new SluiceLevel(storePath(), options);
  onTestFinished(() => db.close());
  return db;
}

test('approximateSize gives the bytes from its start up to its end, in any key encoding', async () => {
  const db = freshLevel();
  expect(db.supports.additionalMethods.approximateSize).toBe(true);
  expect(await db.approximateSize('a', 'z')).toBe(0);
  await db.batch(['', 'a', 'b', 'c'].map((key) => ({ type: 'put', key, value: 'x'.repeat(99) })));
  expect(await db.approximateSize('', 'c')).toBe(300);
  expect(await db.approximateSize('62', 'ff', { keyEncoding: 'hex' })).toBe(200);
  expect(await db.approximateSize('z', 'a')).toBe(0);
});

test('approximateSize refuses a missing bound, and a closed database', async () => {
  const db = freshLevel();
  await expect(db.approximateSize('a')).rejects.toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  await db.close();
  await expect(db.approximateSize('a', 'z')).rejects.toThrow(withCode('LEVEL_DATABASE_NOT_OPEN'));
});
