import { expect, onTestFinished, test, vi } from 'vitest';
import { ABORT, asBinary } from '../../dist/index.js';
import { expectIndexesToMatch, NOT_UNIQUE, openUsers, putUsers, user } from '../support/indexes.js';
import { gate, openFresh, reopen, withCode } from '../support/stores.js';

const BUSY = withCode('SLUICE_TRANSACTION_BUSY');
const keysOf = (db) => [...db.getKeys()];
const outcomesOf = async (writes) =>
  (await Promise.allSettled(writes)).map(({ value, reason }) => reason?.code ?? value);

test('a put that would break a unique index rejects, and the rest of its batch commits', async () => {
  const db = openUsers({ expiry: true });
  await db.put(0, user(0));
  const writes = [
    db.put(1, user(1)),
    db.put(2, user(0), { ttl: 1e6 }),
    db.put(3, user(1)),
    db.put(0, user(0, { age: 50 })),
    db.remove(1),
    db.put(4, user(1)),
    db.put(4, user(0), { noOverwrite: true }),
  ];
  const refused = 'SLUICE_NOT_UNIQUE';
  expect(await outcomesOf(writes)).toEqual([true, refused, refused, true, true, true, false]);
  await expect(writes[1]).rejects.toMatchObject({ index: 'email' });
  await expect(writes[1]).rejects.toThrow(/2 cannot have the key 'u0@example.org': 0 has it/);
  expect(keysOf(db)).toEqual([0, 4]);
  expectIndexesToMatch(db);
  expect(() => db.putSync(9, user(0))).toThrow(NOT_UNIQUE);
  await expect(db.update(4, () => user(0))).rejects.toThrow(NOT_UNIQUE);
});

test.for([
  ['batch', (db, writes) => db.batch(writes)],
  ['ifNoExists', (db, writes) => db.ifNoExists('absent', writes)],
])('a refused put undoes all of its %s, and nothing else', async ([, block]) => {
  const db = openUsers();
  const plain = db.openDB('plain', { cache: true });
  await db.put(0, user(0));
  const inner = [];
  const outer = [
    plain.put('before', 1),
    block(db, () => {
      inner.push(plain.put('first', 1));
      inner.push(plain.ifNoExists('x', () => plain.put('x', 1)));
      inner.push(plain.transaction(() => plain.put('y', 1)));
      inner.push(db.batch(() => void inner.push(db.put(1, user(1)), db.put(2, user(0)))));
      inner.push(plain.put('last', 1));
    }),
    plain.ifNoExists('first', () => plain.put('after', 1)),
    db.put(3, user(1)),
  ];
  const [inside, outside] = await Promise.all([inner, outer].map(outcomesOf));
  expect(outside).toEqual([true, 'SLUICE_NOT_UNIQUE', true, true]);
  expect(new Set(inside)).toEqual(new Set(['SLUICE_NOT_UNIQUE']));
  expect([keysOf(plain), keysOf(db)]).toEqual([
    ['after', 'before'],
    [0, 3],
  ]);
  expect(plain.get('first')).toBeUndefined();
  expectIndexesToMatch(db);
});

test('the conditions inside a batch with a unique put guard what they did before', async () => {
  const db = openUsers();
  await db.put('there', {});
  const done = db.batch(() => {
    db.ifNoExists('there', () => db.update('no', () => ({})));
    db.remove('there');
    db.batch(() => {
      db.put(0, user(0));
      return ABORT;
    });
    db.put(1, user(0));
  });
  // It overtakes the callback, and so the whole batch.
  db.putSync('sync', {});
  expect(await done).toBe(true);
  expect(keysOf(db)).toEqual([1, 'sync']);
});

test('in a transaction a refused put throws, and the callback may go on', async () => {
  const db = openUsers();
  await db.put(0, user(0));
  const failing = db.transaction(() => [db.put(1, user(1)), db.put(2, user(0))]);
  await expect(failing).rejects.toThrow(NOT_UNIQUE);
  await db.transaction(() => {
    expect(() => db.put(3, user(0))).toThrow(NOT_UNIQUE);
    db.put(0, user(9));
    db.put(4, user(0));
  });
  expect(keysOf(db)).toEqual([0, 4]);
  expectIndexesToMatch(db);
});

test('the cache never shows a put that is refused, even of the cached object', async () => {
  const db = openUsers({ cache: true });
  await putUsers(db, 2);
  const change = () => Object.assign(db.get(1), user(0));
  const written = db.put(1, change());
  expect(db.get(1)).toEqual(user(1));
  await expect(written).rejects.toThrow(NOT_UNIQUE);
  expect(() => db.putSync(1, change())).toThrow(NOT_UNIQUE);
  expect(db.get(1)).toEqual(user(1));
});

test('a unique index with multi lets no two entries share an element', async () => {
  const db = openFresh({ indexes: { email: { field: 'emails', unique: true, multi: true } } });
  await db.put(1, { emails: ['a', 'b', 'a'] });
  await expect(db.put(2, { emails: ['c', 'b'] })).rejects.toThrow(NOT_UNIQUE);
  await Promise.all([db.put(1, { emails: ['a', 'c'] }), db.put(2, { emails: ['b'] })]);
  expect([...db.index('email').getKeys()]).toEqual([1, 2, 1]);
});

test.for([undefined, ABORT])(
  'a parent writes beside a suspended child that ends with %s',
  async (end) => {
    const db = openUsers();
    await putUsers(db, 4);
    await db.transaction(async () => {
      const resumed = gate();
      const child = db.childTransaction(async () => {
        db.put(0, user(0, { tags: ['child'], age: 70 }));
        db.put(1, user(11));
        db.put(5, user(1));
        db.put(3, user(3, { tags: ['child'] }));
        await resumed;
        expectIndexesToMatch(db);
        return end;
      });
      db.put(0, user(10));
      db.removeRange({ start: 2, end: 4 });
      // Whether these keys are free depends on how the child ends.
      expect(() => db.put(6, user(11))).toThrow(BUSY);
      expect(() => db.remove(1)).toThrow(BUSY);
      expectIndexesToMatch(db);
      resumed.open();
      await child;
    });
    expect(keysOf(db)).toEqual(end ? [0, 1] : [0, 1, 5]);
    expectIndexesToMatch(db);
  },
);

test.for([
  [{ email: { at: 1 } }, 'SLUICE_INVALID_KEY', /"email"/],
  [{ email: new Date() }, 'SLUICE_INVALID_KEY', /"email"/],
  [{ tags: ['a', {}] }, 'SLUICE_INVALID_KEY', /"tags"/],
  [{ address: { country: ['FR'] }, age: 1 }, 'SLUICE_INVALID_KEY', /"place"/],
  [asBinary(Buffer.of(0x92, 1)), 'SLUICE_INVALID_VALUE', /readable/],
])('a put of %o is refused at the call', async ([value, code, message]) => {
  const db = openUsers();
  db.put(0, user(0));
  expect(() => db.put(1, value)).toThrow(withCode(code, message));
  await db.committed;
  expect(keysOf(db)).toEqual([0]);
  expectIndexesToMatch(db);
});

test('an expired entry is not found or counted, and holds no unique key', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const db = openUsers({ expiry: true, cache: true });
  await Promise.all([0, 1, 2].map((n) => db.put(n, user(n), n < 2 ? { ttl: 10 } : {})));
  await expect(db.put(3, user(0))).rejects.toThrow(NOT_UNIQUE);
  vi.advanceTimersByTime(20);
  expect(db.index('email').get(user(0).email)).toBeUndefined();
  expect(db.index('tags').get('all')).toEqual(user(2));
  expect([...db.index('email').getKeys({ start: user(0).email, exactMatch: true })]).toEqual([]);
  expect([...db.index('tags').getKeys({ offset: 1 })]).toEqual([2]);
  expectIndexesToMatch(db);
  db.putSync(3, user(0));
  // The entry that gave way is gone for good, or the key would now be there twice.
  vi.setSystemTime(Date.now() - 20);
  expect(keysOf(db)).toEqual([1, 2, 3]);
  expectIndexesToMatch(db);
});

test('a sweep takes an entry out of the indexes', async () => {
  let db = openUsers({ expiry: true });
  db.transactionSync(() => [db.put(0, user(0), { expires: 1 }), db.put(1, user(1))]);
  // The first sweep comes at once.
  db = await reopen(db);
  expect((await db.watch().next()).value).toMatchObject({ key: 0, value: undefined });
  expect([...db.index('tags').getKeys()]).toEqual([1, 1]);
  expectIndexesToMatch(db);
});
