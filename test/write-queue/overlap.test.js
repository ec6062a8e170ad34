// The store overlaps commits by its own timings, so these tests move the clock that it reads.
import { performance } from 'node:perf_hooks';
import { expect, onTestFinished, test, vi } from 'vitest';
import { gate, nextTurn, openAt, withCode } from '../support/stores.js';
import { openCountingFlushes } from '../support/writes.js';

const CALLERS = 32;
const HOUR = 3_600_000;
const callers = (start) => Array.from({ length: CALLERS }, (_, i) => start(i));

/** `increment()` is a transaction that seems to take an hour, and so far longer than any flush. */
async function openWithSlowCallers(options) {
  const { db, flushes } = await openCountingFlushes(options);
  const now = performance.now.bind(performance);
  const clock = { ahead: 0 };
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => now() + clock.ahead);
  onTestFinished(() => spy.mockRestore());
  const increment = () =>
    db.transaction(() => {
      clock.ahead += HOUR;
      const count = (db.get('count') ?? 0) + 1;
      db.put('count', count);
      return count;
    });
  return { db, flushes, clock, increment };
}

/** Leaves one commit in its flush, and the next appended behind it. Each flush waits for a gate. */
async function goAhead({ db, flushes, increment }) {
  const gates = [gate(), gate()];
  let started = 0;
  flushes.before = () => gates[started++];
  const first = increment();
  await nextTurn();
  const second = Promise.all(callers(increment));
  await nextTurn();
  expect([db.get('count'), flushes.count]).toEqual([1 + CALLERS, 1]);
  return { first, second, gates };
}

test('callers whose work outlasts a flush form two convoys, and are told in commit order', async () => {
  const { db, flushes, increment } = await openWithSlowCallers();
  const told = [];
  const sizes = [];
  let counted = 0;
  flushes.before = () => {
    sizes.push(db.get('count') - counted);
    counted = db.get('count');
  };
  await Promise.all(
    callers(async () => {
      for (let i = 0; i < 10; i++) told.push(await increment());
    }),
  );
  expect(told).toEqual(Array.from({ length: 10 * CALLERS }, (_, i) => i + 1));
  expect(sizes.slice(0, 3)).toEqual([CALLERS, CALLERS / 2, CALLERS / 2]);
});

test('callers whose flush outlasts their work stay one convoy', async () => {
  const { flushes, clock, increment } = await openWithSlowCallers();
  flushes.before = () => nextTurn().then(() => (clock.ahead += 10 * CALLERS * HOUR));
  await Promise.all(
    callers(async () => {
      for (let i = 0; i < 10; i++) await increment();
    }),
  );
  expect(flushes.count).toBe(10);
});

test('a commit that is appended during a flush waits for a flush of its own', async () => {
  const store = await openWithSlowCallers();
  const { first, second, gates } = await goAhead(store);
  const settled = vi.fn();
  for (const promise of [second, store.db.flushed]) promise.then(settled);
  gates[0].open();
  await first;
  for (let turn = 0; turn < 5; turn++) await nextTurn();
  expect([store.flushes.count, settled.mock.calls.length]).toEqual([2, 0]);
  gates[1].open();
  expect(await second).toEqual(callers((i) => i + 2));
});

test('if that flush fails, its frames are written again before the next one counts', async () => {
  const store = await openWithSlowCallers();
  const { first, second, gates } = await goAhead(store);
  const [firstFrame, secondFrame] = store.flushes.positions.slice(-2);
  store.flushes.positions.length = 0;
  gates[0].open(Promise.reject(new Error('EIO')));
  await expect(first).rejects.toThrow(withCode('SLUICE_OUTCOME_UNKNOWN'));
  expect(store.flushes.positions).toEqual([firstFrame, secondFrame]);
  gates[1].open();
  expect(await second).toEqual(callers((i) => i + 2));
});

test('a synchronous write settles both commits, in order', async () => {
  const store = await openWithSlowCallers();
  const txnIds = [];
  store.db.on('aftercommit', ({ txnId }) => txnIds.push(txnId));
  const { first, second, gates } = await goAhead(store);
  store.db.putSync('other', 1);
  expect([await first, await second]).toEqual([1, callers((i) => i + 2)]);
  gates[0].open();
  gates[1].open();
  await store.db.put('last', 1);
  expect(txnIds).toEqual([0, 1, 2, 3].map((step) => txnIds[0] + step));
});

test.each(['putSync', 'close', 'committed'])(
  'the second half is told too if the first goes on to %s',
  async (what) => {
    const { db, increment } = await openWithSlowCallers();
    const events = [];
    db.on('aftercommit', () => events.push('aftercommit'));
    const promises = callers(increment);
    for (const promise of promises) promise.then((count) => events.push(count));
    await promises[0];
    await Promise.resolve();
    expect(events).toEqual(['aftercommit', ...callers((i) => i + 1).slice(0, CALLERS / 2)]);
    await (what === 'committed' ? db.committed : db[what]('other', 1));
    expect(events.filter(Number.isInteger)).toEqual(callers((i) => i + 1));
    expect(events.filter((event) => event === 'aftercommit')).toHaveLength(
      what === 'putSync' ? 2 : 1,
    );
    expect(openAt(db.path).get('count')).toBe(CALLERS);
  },
);

test('with a beforecommit listener, each commit is durable before the next begins', async () => {
  const { db, increment } = await openWithSlowCallers();
  const events = [];
  for (const event of ['beforecommit', 'aftercommit']) db.on(event, () => events.push(event));
  await Promise.all(
    callers(async (caller) => {
      if (caller % 2) await nextTurn();
      for (let i = 0; i < 10; i++) await increment();
    }),
  );
  expect(events).toEqual(events.map((_, i) => (i % 2 ? 'aftercommit' : 'beforecommit')));
});
