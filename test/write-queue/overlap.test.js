// The store overlaps commits by its own timings, so these tests move the clock that it reads.
import { performance } from 'node:perf_hooks';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { gate, nextTurn, openAt, withCode } from '../support/stores.js';
import { openCountingFlushes } from '../support/writes.js';

const CALLERS = 32;
const HOUR = 3_600_000;
const callers = (start) => Array.from({ length: CALLERS }, (_, i) => start(i));

/** `increment()` adds the next key by a conditional put, and seems to take far longer than a flush. */
async function openWithSlowCallers(options) {
  const { db, flushes } = await openCountingFlushes(options);
  const now = performance.now.bind(performance);
  const clock = { ahead: 0 };
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => now() + clock.ahead);
  onTestFinished(() => spy.mockRestore());
  let count = 0;
  const increment = () => {
    clock.ahead += HOUR;
    const key = ++count;
    return db.put(key, key, { noOverwrite: true }).then((stored) => stored && key);
  };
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
  expect([db.getCount(), flushes.count]).toEqual([1 + CALLERS, 1]);
  return { first, second, gates };
}

test('callers whose work outlasts a flush form two convoys, and are told in commit order', async () => {
  const { db, flushes, increment } = await openWithSlowCallers();
  const told = [];
  const sizes = [];
  let counted = 0;
  flushes.before = () => {
    sizes.push(db.getCount() - counted);
    counted = db.getCount();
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
    // This lets pending reactions run, and not the event loop.
    await new Promise(process.nextTick);
    expect(events.filter(Number.isInteger)).toEqual(callers((i) => i + 1));
    expect(events.filter((event) => event === 'aftercommit')).toHaveLength(
      what === 'putSync' ? 2 : 1,
    );
    expect(openAt(db.path).getCount({ end: 'a' })).toBe(CALLERS);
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

describe('a callback does not begin before earlier callers are told', () => {
  const suspending = (db) => db.transaction(() => nextTurn().then(nextTurn));

  test('during a flush', async () => {
    const { db, flushes, increment } = await openWithSlowCallers();
    const held = gate();
    flushes.before = () => held;
    const first = increment().then(() => db.putSync('sync', 1));
    await nextTurn();
    const later = callers(() => suspending(db));
    await nextTurn();
    held.open();
    expect(await first).toBe(true);
    await Promise.all(later);
  });

  test('between two halves', async () => {
    const { db, increment } = await openWithSlowCallers();
    const next = (i) => (i < CALLERS / 2 ? suspending(db) : db.putSync('sync', i));
    await Promise.all(callers((i) => increment().then(() => next(i))));
    expect(db.get('sync')).toBe(CALLERS - 1);
  });
});

test('one step of fake timers is enough for all callers, and the store works on afterwards', async () => {
  const { increment } = await openWithSlowCallers();
  vi.useFakeTimers({ toFake: ['setImmediate'] });
  onTestFinished(() => vi.useRealTimers());
  const all = Promise.all(callers(increment));
  vi.runOnlyPendingTimers();
  expect(await all).toEqual(callers((i) => i + 1));
  vi.useRealTimers();
  expect(await increment()).toBe(CALLERS + 1);
});
