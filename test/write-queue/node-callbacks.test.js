import { expect, test, vi } from 'vitest';
import { runProcess } from '../support/processes.js';
import { openFresh, storePath, withCode } from '../support/stores.js';
import { failureOf, openCountingFlushes } from '../support/writes.js';

test.for([
  ['put', (db, callback) => db.put('k', 1, callback)],
  ['remove', (db, callback) => db.remove('k', callback)],
  ['batch', (db, callback) => db.batch([{ type: 'put', key: 'k', value: 1 }], callback)],
  ['a chained batch', (db, callback) => db.batch().put('k', 1).write(callback)],
  ['clearAsync', (db, callback) => db.clearAsync(callback)],
  ['getMany', (db, callback) => db.getMany(['k'], callback)],
  ['close', (db, callback) => db.close(callback)],
])('the callback of %s has run when its promise is awaited', async ([, call]) => {
  const callback = vi.fn();
  const result = await call(openFresh(), callback);
  expect(callback.mock.calls).toEqual([[null, result]]);
});

test('a callback has the error before the promise rejects with it', async () => {
  const { db, flushes } = await openCountingFlushes();
  flushes.before = () => Promise.reject(new Error('EIO'));
  const callback = vi.fn();
  const error = await failureOf(() => db.put('k', 1, callback));
  expect([error, callback.mock.calls]).toEqual([withCode('SLUICE_OUTCOME_UNKNOWN'), [[error]]]);
});

test('what a callback throws is an uncaught exception, and the promise still resolves', async () => {
  const printed = await runProcess(async ({ open }, path) => {
    process.on('uncaughtException', (error, origin) => console.log(origin, error.message));
    const stored = await open(path).put('k', 1, () => {
      throw new Error('thrown');
    });
    console.log(stored);
  }, storePath());
  expect(printed.split('\n').sort()).toEqual(['true', 'uncaughtException thrown']);
});
