import { expect, onTestFinished, test, vi } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { nextTurn, openFresh } from '../support/stores.js';

test.each([
  ['is kept', undefined],
  ['aborts', ABORT],
])('a range that is removed beside a child that %s leaves no expiry behind', async (_, result) => {
  const db = openFresh({ expiry: true });
  const expires = Date.now() + 3_600_000;
  await Promise.all([db.put('a', 1), db.put('b', 1, { expires }), db.put('z', 1)]);
  await db.transaction(async () => {
    const child = db.childTransaction(async () => {
      for (const key of 'ab') db.put(key, 2, { expires: expires + 1 });
      await nextTurn();
      return result;
    });
    db.removeRange({ start: 'a', end: 'c' });
    await child;
  });
  const clock = vi.spyOn(Date, 'now').mockReturnValue(expires + 2);
  onTestFinished(() => clock.mockRestore());
  expect([db.getCount(), [...db.getKeys()]]).toEqual([1, ['z']]);
});
