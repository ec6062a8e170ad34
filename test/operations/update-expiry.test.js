import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { openFresh, withCode } from '../support/stores.js';

const NOW = 1_800_000_000_000;
const increment = (count = 0) => count + 1;

beforeEach(() => vi.useFakeTimers({ toFake: ['Date'], now: NOW }));
afterEach(() => vi.useRealTimers());

test.for([
  [undefined, { ttl: 50 }, NOW + 50],
  [undefined, { expires: NOW + 7, keepExpiry: true }, NOW + 7],
  [100, { ttl: 50 }, NOW + 50],
  [100, { ttl: 50, keepExpiry: true }, NOW + 100],
  [100, { ttl: Infinity }, undefined],
  [100, {}, NOW + 100],
])('update of an entry with the ttl %s, given %j, expires at %s', async ([ttl, options, at]) => {
  const db = openFresh({ expiry: true });
  await db.put('k', 1, { ttl });
  await db.update('k', increment, options);
  expect(db.getEntry('k')).toEqual({ value: 2, expires: at });
});

test('a counter with keepExpiry lapses at the end of its window, and starts a new one', async () => {
  const db = openFresh({ expiry: true });
  const counts = [];
  for (const elapsed of [0, 40, 80, 120, 160, 220]) {
    vi.setSystemTime(NOW + elapsed);
    counts.push(await db.update('hits', increment, { ttl: 100, keepExpiry: true }));
  }
  expect(counts).toEqual([1, 2, 3, 1, 2, 1]);
});

test('update refuses at the call what put refuses', () => {
  const db = openFresh();
  const expiring = db.openDB('expiring', { expiry: true });
  expect(() => db.update('k', increment, { ttl: 1 })).toThrow(withCode('SLUICE_INVALID_OPTION'));
  for (const options of [{ ttl: -1 }, { ttl: '5' }, 5]) {
    expect(() => expiring.update('k', increment, options)).toThrow(
      withCode('SLUICE_INVALID_ARGUMENT'),
    );
  }
});
