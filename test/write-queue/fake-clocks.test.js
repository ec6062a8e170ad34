import { expect, onTestFinished, test, vi } from 'vitest';
import { gate, openFresh, withCode } from '../support/stores.js';

function fakeEverything() {
  const timers = ['Timeout', 'Interval', 'Immediate'].flatMap((x) => [`set${x}`, `clear${x}`]);
  const others = ['Date', 'performance', 'hrtime', 'queueMicrotask'];
  vi.useFakeTimers({ toFake: [...timers, ...others] });
  const held = [];
  const nextTick = vi.spyOn(process, 'nextTick').mockImplementation((...call) => held.push(call));
  onTestFinished(() => {
    nextTick.mockRestore();
    vi.useRealTimers();
    // Some deliver the test runner's messages, for which it would otherwise wait for ever.
    for (const call of held) process.nextTick(...call);
  });
}

test('writes, callbacks and events need no fake clock to advance', async () => {
  const db = openFresh();
  fakeEverything();
  const [called, heard] = [gate(), gate()];
  db.on('committed', heard.open);
  db.put('a', 1, called.open);
  await db.transaction(async () => db.put('b', await db.put('c', 1)));
  await Promise.all([called, heard]);
  expect([...db.getKeys()]).toEqual(['a', 'b', 'c']);
});

test('transactionTimeout follows the real clock', async () => {
  const db = openFresh({ transactionTimeout: 20 });
  fakeEverything();
  const [stuck, behind] = [db.transaction(gate), db.put('behind', 1)];
  await expect(stuck).rejects.toThrow(withCode('SLUICE_TRANSACTION_TIMEOUT'));
  expect(await behind).toBe(true);
});

test.for([
  ['advances', () => vi.advanceTimersByTime(3_600_000)],
  ['is removed', () => vi.useRealTimers()],
])('a commitDelay on a fake clock ends when that %s', async ([, end]) => {
  const db = openFresh({ commitDelay: 3_600_000 });
  fakeEverything();
  const stored = db.put('k', 1);
  end();
  expect(await stored).toBe(true);
});
