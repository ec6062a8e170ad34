import { describe, expect, test } from 'vitest';
import { ABORT, getLastVersion, IF_EXISTS } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { openFresh, withCode } from '../support/stores.js';
import { contents } from '../support/writes.js';

const queued = (db, writes) => Promise.all(writes());
const inTransaction = async (db, writes) => Promise.all(await db.transaction(writes));

describe.for([
  ['queued', queued, false],
  ['queued with the cache', queued, true],
  ['in a transaction with the cache', inTransaction, true],
])('%s', ([, run, cache]) => {
  async function openVersioned() {
    const db = openFresh({ useVersions: true, cache });
    await db.put('k', 'old', 1);
    return db;
  }

  test('a conditional write sees the earlier ones, and a failed one touches nothing', async () => {
    const db = await openVersioned();
    const results = await run(db, () => [
      db.put('k', 'winner', 2, 1),
      db.put('k', 'loser', 2, 1),
      db.put('plain', 1),
      db.put('absent', 1, 1, 0),
      db.remove('k', 1),
      db.remove('plain', 0),
    ]);
    expect(results).toEqual([true, false, true, false, false, true]);
    expect(contents(db)).toEqual({ k: 'winner' });
    expect([db.get('k'), getLastVersion()]).toEqual(['winner', 2]);
  });

  test('IF_EXISTS and ifNoExists ask only whether the key is there', async () => {
    const db = await openVersioned();
    const results = await run(db, () => [
      db.put('k', 'new', 7, IF_EXISTS),
      db.put('absent', 1, 1, IF_EXISTS),
      db.remove('absent', IF_EXISTS),
      db.ifNoExists('k', () => db.put('no', 1)),
      db.ifNoExists('absent', () => db.put('absent', 1)),
      db.ifNoExists('absent', () => db.put('absent', 2)),
    ]);
    expect(results).toEqual([true, false, false, false, true, false]);
    expect(contents(db)).toEqual({ absent: 1, k: 'new' });
  });

  test('a nested condition needs every one around it, in any database', async () => {
    const db = await openVersioned();
    const other = db.openDB('other');
    const results = await run(db, () => [
      db.ifVersion('k', 1, () => {
        other.put('outer', 1);
        other.ifNoExists('outer', () => db.put('inner failed', 1));
        other.ifNoExists('free', () => db.batch(() => db.put('inner held', 1)));
        other.put('after', 1);
      }),
      db.ifVersion('k', 2, () => other.ifNoExists('free', () => db.put('outer failed', 1))),
    ]);
    expect(results).toEqual([true, false]);
    expect(contents(db)).toEqual({ k: 'old', 'inner held': 1 });
    expect(contents(other)).toEqual({ outer: 1, after: 1 });
  });

  test('a block that returns ABORT or throws is undone, and the one around it is not', async () => {
    const db = await openVersioned();
    const failing = () => {
      db.put('k', 'thrown');
      throw new Error('no');
    };
    const results = await run(db, () => [
      db.ifVersion('k', 1, () => {
        db.put('kept', 1);
        expect(() => db.batch(failing)).toThrow('no');
        db.ifNoExists('free', () => (db.remove('k'), ABORT));
      }),
      db.batch(() => (db.put('aborted', 1), ABORT)),
    ]);
    expect(results).toEqual([true, false]);
    expect([db.get('k'), contents(db)]).toEqual(['old', { k: 'old', kept: 1 }]);
  });
});

test('everything in a queued block whose condition fails resolves false and does not run', async () => {
  const db = openFresh();
  await db.put('k', 1);
  let inner;
  await db.ifNoExists('k', () => {
    const never = () => expect.unreachable();
    inner = [db.put('a', 1), db.batch(() => {}), db.transaction(never), db.clearAsync()];
  });
  expect(await Promise.all(inner)).toEqual([false, false, false, false]);
  expect(contents(db)).toEqual({ k: 1 });
});

test('a version is refused as a condition without useVersions', () => {
  const db = openFresh();
  const refusal = withCode('SLUICE_INVALID_ARGUMENT', /useVersions/);
  expect(() => db.put('k', 1, 2, 1)).toThrow(refusal);
  expect(() => db.ifVersion('k', 1, () => {})).toThrow(refusal);
});

test('processes that race on a version lose no increment', async () => {
  const db = openFresh({ useVersions: true });
  await db.put('n', 0, 0);
  const count = async ({ open }, path) => {
    const db = open(path);
    for (let won = 0; won < 50;) {
      const { value, version } = db.getEntry('n');
      if (await db.put('n', value + 1, version + 1, version)) won++;
    }
  };
  await Promise.all([runProcess(count, db.path), runProcess(count, db.path)]);
  expect(db.getEntry('n')).toEqual({ value: 100, version: 100 });
});
