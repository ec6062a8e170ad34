import { expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { nextTurn, openFresh, withCode } from '../support/stores.js';
import { contents } from '../support/writes.js';

const increment = (n = 0) => n + 1;

test('500 concurrent updates from each of four processes all count', { tags: 'slow' }, async () => {
  const db = openFresh();
  const count = async ({ open }, path) => {
    const db = open(path, { cache: true });
    const updates = Array.from({ length: 500 }, () => db.update('n', (n = 0) => n + 1));
    console.log(JSON.stringify(await Promise.all(updates)));
  };
  const printed = await Promise.all([1, 2, 3, 4].map(() => runProcess(count, db.path)));
  expect(new Set(printed.flatMap((text) => JSON.parse(text))).size).toBe(2000);
  expect(db.get('n')).toBe(2000);
});

test('an update takes its place among the queued writes, even if it is async', async () => {
  const db = openFresh();
  db.put('n', 10);
  const slow = db.update('n', async (n) => (await nextTurn(), n * 2));
  const quick = db.update('n', increment);
  expect([await slow, await quick, db.get('n')]).toEqual([20, 21, 21]);
});

test('an update raises the version', async () => {
  const db = openFresh({ useVersions: true });
  db.put('old', 1, 7);
  await Promise.all([db.update('old', increment), db.update(['new', 1], increment)]);
  expect(db.getEntry('old')).toEqual({ value: 2, version: 8 });
  expect(db.getEntry(['new', 1])).toEqual({ value: 1, version: 1 });
});

test('undefined removes the entry, and ABORT leaves it', async () => {
  const db = openFresh();
  db.put('removed', 1);
  db.put('left', 2);
  const results = [db.update('removed', () => undefined), db.update('left', () => ABORT)];
  expect([await Promise.all(results), contents(db)]).toEqual([[undefined, 2], { left: 2 }]);
});

test('an update that changes its argument and fails leaves the cached object alone', async () => {
  const db = openFresh({ cache: true });
  const list = ['a'];
  await db.put('list', list);
  const throwing = db.update('list', (items) => expect.fail(String(items.push('b'))));
  const unstorable = db.update('list', (items) => (items.push(items), items));
  await expect(throwing).rejects.toThrow('2');
  await expect(unstorable).rejects.toThrow(withCode('SLUICE_INVALID_VALUE'));
  expect([list, db.get('list')]).toEqual([['a'], ['a']]);
  expect(await db.update('list', (items) => [...items, 'c'])).toBe(db.get('list'));
});

test('in a transaction an update acts at once, and is undone with it', async () => {
  const db = openFresh({ cache: true });
  const seen = await db.transaction(async () => {
    db.update('n', increment);
    const slow = async (n) => (await nextTurn(), n + 1);
    await Promise.all([db.update('n', slow), db.update('n', slow)]);
    await db.childTransaction(async () => (await db.update('n', increment), ABORT));
    return db.get('n');
  });
  expect([seen, db.get('n')]).toEqual([3, 3]);
});

test('a bad key, a missing function and dupSort are refused at the call', () => {
  const db = openFresh();
  expect(() => db.update({}, increment)).toThrow(withCode('SLUICE_INVALID_KEY'));
  expect(() => db.update('n', 1)).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  const index = db.openDB('index', { dupSort: true });
  expect(() => index.update('n', increment)).toThrow(withCode('SLUICE_INVALID_OPTION', /dupSort/));
});
