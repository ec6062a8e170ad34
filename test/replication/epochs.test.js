import { expect, test } from 'vitest';
import {
  commitsBetween,
  firstEpoch,
  lastKept,
  withNewEpoch,
} from '../../build/replication/epochs.js';

test('lag counts commits, and not the txnIds that failovers leap over', () => {
  const second = withNewEpoch([firstEpoch()], 10);
  const { first } = second[1];
  expect(commitsBetween(second, 7, first + 5)).toBe(3 + 1 + 5);
  // The second primary published nothing, and the third must not use its numbers.
  const third = withNewEpoch(second, 10);
  expect(third[2].first).toBeGreaterThan(first + 1e9);
  expect(commitsBetween(third, 7, third[2].first)).toBe(3 + 1);
});

test('a commit counts only if every later epoch has kept it', () => {
  const epochs = withNewEpoch(withNewEpoch([firstEpoch()], 10), 8);
  expect(epochs.map(({ token }) => lastKept(epochs, token))).toEqual([8, 8, Infinity]);
  expect(lastKept(epochs, firstEpoch().token)).toBe(-1);
});
