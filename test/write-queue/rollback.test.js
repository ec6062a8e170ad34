import { expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { openFresh } from '../support/stores.js';
import { contents } from '../support/writes.js';

test('a clear that was read and then undone hides nothing from the parent', async () => {
  const db = openFresh();
  await db.put('committed', 1);
  db.transactionSync(() => {
    db.put('before', 2);
    db.transactionSync(() => {
      db.clearSync();
      expect(contents(db)).toEqual({});
      return ABORT;
    });
    expect(db.get('committed')).toBe(1);
    expect(contents(db)).toEqual({ committed: 1, before: 2 });
  });
});

test('a range in a transaction notices that a write was undone and one of its size made', async () => {
  const db = openFresh();
  await db.batch(() => ['a', 'b', 'd', 'f'].forEach((key) => db.put(key, 1)));
  db.transactionSync(() => {
    const keys = db.getKeys()[Symbol.iterator]();
    db.transactionSync(() => {
      db.put('e', 1);
      expect(keys.next().value).toBe('a');
      return ABORT;
    });
    db.put('0', 1);
    expect([...{ [Symbol.iterator]: () => keys }]).toEqual(['b', 'd', 'f']);
  });
});
