import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { openAt, openFresh, reopen, withCode } from '../support/stores.js';
import { contents, failureOf, holdWriterLock, suspend } from '../support/writes.js';

const sharedStructuresKey = Symbol.for('structures');
const shape = (name, value = 1) => ({ [`field ${name}`]: value, id: name });

describe.for([
  { encoding: 'msgpack' },
  { encoding: 'cbor' },
  { useVersions: true, expiry: true, compression: { threshold: 1 } },
  { dupSort: true },
])('shared structures with %j', (settings) => {
  const options = { ...settings, sharedStructuresKey };

  /** A new shape is stored first: it would take the number of a structure that was lost. */
  async function expectAfterReopening(db, expected) {
    const again = await reopen(db, options);
    await again.put('other', { price: 1, qty: 2 });
    expect(contents(again)).toEqual({ ...expected, other: { price: 1, qty: 2 } });
    expect(again.getCount()).toBe(Object.keys(expected).length + 1);
  }

  test('keep field names out of the values', async () => {
    const db = openFresh(options);
    await db.put('k', shape('a'));
    expect([db.get('k'), db.getBinary('k').includes('field')]).toEqual([shape('a'), false]);
  });

  test('survive every rollback of their first use', async () => {
    const db = openFresh(options);
    await db.put('taken', 1);
    const rollbacks = [
      (write) => db.transactionSync(() => (write(), ABORT)),
      (write) => db.transaction(async () => expect.fail(await write())),
      (write) => db.transaction(() => void db.childTransaction(() => (write(), ABORT))),
      (write) => db.transaction(() => (db.clearSync(), write(), ABORT)),
      (write) => db.batch(() => (write(), ABORT)),
      (write) => db.ifNoExists('taken', write),
    ];
    const expected = { taken: 1 };
    for (const [i, rollBack] of rollbacks.entries()) {
      await failureOf(() => rollBack(() => db.put('undone', shape(i))));
      await db.put(i, (expected[i] = shape(i, 2)));
    }
    await expectAfterReopening(db, expected);
  });

  test('survive a clear and removeRange, with writes queued behind them', async () => {
    const db = openFresh(options);
    await db.put('old', shape('a'));
    db.removeRange({ start: undefined });
    db.clearAsync();
    db.put('a', shape('a'));
    db.put('b', shape('b'));
    await db.transaction(() => db.put('c', shape('c')));
    await expectAfterReopening(db, { a: shape('a'), b: shape('b'), c: shape('c') });
  });

  test('survive a clear in a suspended transaction while an outsider adds one', async () => {
    const db = openFresh(options);
    await db.put('old', shape('old'));
    const transaction = await suspend(db, () => db.clearSync());
    db.put('outside', shape('outside'));
    await transaction.resume();
    await expectAfterReopening(db, { outside: shape('outside') });
  });

  test('are shared by two handles that add them in turn', async () => {
    const a = openFresh(options);
    const b = openAt(a.path, options);
    const expected = {};
    for (let i = 0; i < 10; i++) [a, b][i % 2].put(i, (expected[i] = shape(i % 7)));
    await b.committed;
    expect([contents(a), contents(b)]).toEqual([expected, expected]);
    await b.close();
    await expectAfterReopening(a, expected);
  });

  test('are not harmed by a value that fails to encode after its new shape', async () => {
    const db = openFresh(options);
    const bad = Object.defineProperty({}, 'no', { enumerable: true, get: expect.fail });
    expect(() => db.put('bad', shape('a', bad))).toThrow(withCode('SLUICE_INVALID_VALUE'));
    db.put('a', shape('a'));
    await expectAfterReopening(db, { a: shape('a') });
  });

  test('run out without harm, and later shapes are stored inline', async () => {
    const db = openFresh(options);
    const expected = {};
    for (let i = 0; i < 400; i++) db.put(i, (expected[i] = shape(i % 200, shape(i % 3))));
    await expectAfterReopening(db, expected);
  });
});

test('a put does not wait for the lock of another process to save a structure', async () => {
  const db = openFresh({ sharedStructuresKey });
  await db.put('first', shape('first'));
  const release = await holdWriterLock(db.path);
  db.put('inline', shape('new', shape('first')));
  await release();
  await db.put('shared', shape('new'));
  expect(['inline', 'shared'].map((key) => db.getBinary(key).includes('field'))).toEqual([
    true,
    false,
  ]);
  expect(contents(await reopen(db))).toEqual({
    first: shape('first'),
    inline: shape('new', shape('first')),
    shared: shape('new'),
  });
});

test('processes that add structures at the same time agree on them', { tags: 'slow' }, async () => {
  const db = openFresh({ sharedStructuresKey });
  await db.put('first', shape('first'));
  const write = async ({ open }, [path, name]) => {
    const db = open(path);
    for (let i = 0; i < 30; i++) {
      const id = name + (i % 12);
      await db.put([id, i], { [`field ${id}`]: 1, id });
    }
  };
  await Promise.all([...'abc'].map((name) => runProcess(write, [db.path, name])));
  const entries = [...db.getRange()];
  expect(entries.map(({ value }) => value)).toEqual(
    entries.map(({ key }) => shape([key].flat()[0])),
  );
  expect(entries).toHaveLength(91);
});

test('a refused write of another handle does not take the settings from queued ones', async () => {
  const db = openFresh({ sharedStructuresKey });
  const other = openAt(db.path, { sharedStructuresKey, useVersions: true });
  const stored = db.put('a', shape('a'));
  expect(() => other.put('b', shape('b'))).toThrow(withCode('SLUICE_SETTINGS_MISMATCH'));
  expect([await stored, contents(db)]).toEqual([true, { a: shape('a') }]);
});

test('the key of the structures cannot be written', () => {
  const db = openFresh({ sharedStructuresKey });
  expect(() => db.put(sharedStructuresKey, 1)).toThrow(withCode('SLUICE_RESERVED_KEY'));
  expect(() => db.remove(sharedStructuresKey)).toThrow(withCode('SLUICE_RESERVED_KEY'));
});
