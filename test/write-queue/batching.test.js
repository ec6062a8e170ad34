import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ABORT, asBinary } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { gate, nextTurn, openAt, openFresh, reopen, withCode } from '../support/stores.js';
import {
  contents,
  holdWriterLock,
  openCountingFlushes,
  recordCommits,
  suspend,
} from '../support/writes.js';

describe('one event turn', () => {
  test('is one commit and one flush, whatever it holds and over all databases', async () => {
    const { db, flushes } = await openCountingFlushes({ useVersions: true });
    const other = db.openDB('other');
    const commits = recordCommits(db);
    for (let i = 0; i < 1000; i++) db.put(i, i);
    other.put('a', 1);
    db.remove(0);
    await null;
    db.put(1, 'changed', 5, 0);
    db.transaction(async () => {
      await nextTurn();
      other.put('b', 2);
    });
    db.removeRange({ start: 2 });
    await db.batch(() => other.put('c', 3));
    expect([flushes.count, commits.length]).toEqual([1, 1]);
    expect([contents(db), contents(other)]).toEqual([{ 1: 'changed' }, { a: 1, b: 2, c: 3 }]);
  });

  test('has one promise for its plain writes', async () => {
    const db = openFresh();
    const first = db.put('a', 1);
    expect(db.remove('b')).toBe(first);
    expect(db.openDB('other').put('c', 1)).toBe(first);
    expect(await first).toBe(true);
    expect(db.put('a', 2)).not.toBe(first);
  });

  test('is not readable before its commit', async () => {
    const db = openFresh();
    const stored = db.put('a', 1);
    expect([db.get('a'), db.doesExist('a'), db.getCount()]).toEqual([undefined, false, 0]);
    await stored;
    expect(db.get('a')).toBe(1);
  });

  test('resolves only after its flush, and what arrives meanwhile is the next commit', async () => {
    const { db, flushes } = await openCountingFlushes();
    const held = gate();
    flushes.before = () => held;
    const settled = vi.fn();
    const promises = [db.put('a', 1), db.committed, db.flushed];
    for (let turn = 0; turn < 5; turn++) {
      await nextTurn();
      promises.push(db.put(turn, turn));
    }
    for (const promise of promises) promise.then(settled);
    await nextTurn();
    expect([settled.mock.calls.length, flushes.count]).toEqual([0, 1]);
    held.open();
    expect(new Set(await Promise.all(promises))).toEqual(new Set([true]));
    expect(flushes.count).toBe(2);
  });

  test('starts no flush beside one that a synchronous flush has overtaken', async () => {
    const { db, flushes } = await openCountingFlushes();
    const held = gate();
    flushes.before = () => held;
    const first = db.put('a', 1);
    await nextTurn();
    db.putSync('b', 2);
    await first;
    const third = db.put('c', 3);
    await nextTurn();
    expect(flushes.count).toBe(2);
    held.open();
    expect([await third, flushes.count]).toEqual([true, 3]);
  });

  test('waits for the lock of another process without blocking', async () => {
    const db = openFresh();
    const release = await holdWriterLock(db.path);
    const stored = db.put('a', 1);
    await nextTurn();
    expect(db.get('a')).toBeUndefined();
    await release();
    expect([await stored, db.get('a')]).toEqual([true, 1]);
  });
});

describe('committed and flushed', () => {
  test('resolve at once when nothing is queued', async () => {
    const db = openFresh();
    expect([await db.committed, await db.flushed]).toEqual([true, true]);
  });

  test('cover the writes behind a callback, even if it fails or a *Sync call splits them', async () => {
    const db = openFresh();
    db.put('a', 1);
    const failed = db.transaction(() => Promise.reject(new Error('no'))).catch((error) => error);
    db.put('b', 2);
    const { committed } = db;
    db.putSync('c', 3);
    await committed;
    expect([contents(db), (await failed).message]).toEqual([{ a: 1, b: 2, c: 3 }, 'no']);
  });

  test('reject when the flush fails', async () => {
    const { db, flushes } = await openCountingFlushes();
    flushes.before = () => Promise.reject(new Error('EIO'));
    db.put('a', 1);
    await expect(db.flushed).rejects.toThrow(withCode('SLUICE_OUTCOME_UNKNOWN', /EIO/));
  });
});

describe('a *Sync call', () => {
  test.for([
    ['putSync', (db) => db.putSync('k', 'second'), 'second'],
    ['removeSync', (db) => db.removeSync('k'), undefined],
    ['clearSync', (db) => db.clearSync(), undefined],
    ['transactionSync', (db) => db.transactionSync(() => db.put('k', `${db.get('k')}!`)), 'first!'],
  ])('comes after the queued writes, in their commit: %s', async ([, call, expected]) => {
    const { db, flushes } = await openCountingFlushes();
    const queued = db.put('k', 'first');
    call(db);
    expect([db.get('k'), flushes.count]).toEqual([expected, 1]);
    expect([await queued, db.get('k'), flushes.count]).toEqual([true, expected, 1]);
  });

  test('comes after queued conditions, and before later writes', async () => {
    const db = openFresh({ useVersions: true });
    const results = [db.put('k', 'a', 1), db.put('k', 'b', 2, 1), db.put('k', 'x', 9, 1)];
    expect([db.putSync('k', 'y', 9, 1), db.putSync('k', 'c', 3, 2)]).toEqual([false, true]);
    results.push(db.put('k', 'd', 4, 3));
    expect(await Promise.all(results)).toEqual([true, true, false, true]);
    expect(db.getEntry('k')).toEqual({ value: 'd', version: 4 });
  });

  test('overtakes a callback that has not started, and what is queued behind it', async () => {
    const db = openFresh({ cache: true });
    db.put('before', 1);
    const seen = db.transaction(() => contents(db));
    const behind = db.put('k', 'behind');
    db.putSync('k', 'sync');
    expect(contents(db)).toEqual({ before: 1, k: 'sync' });
    expect(await seen).toEqual({ before: 1, k: 'sync' });
    expect([await behind, db.get('k')]).toEqual([true, 'behind']);
  });

  test('leaves a condition around a callback in one piece', async () => {
    const db = openFresh();
    const block = db.ifNoExists('k', () => {
      db.put('a', 1);
      db.transaction(() => db.put('b', 2));
    });
    db.putSync('k', 'sync');
    expect([await block, contents(db)]).toEqual([false, { k: 'sync' }]);
  });

  test('ends a batch block so far', async () => {
    const db = openFresh();
    await db.batch(() => {
      db.put('a', 1);
      db.putSync('b', 2);
      db.put('c', 3);
      return ABORT;
    });
    expect(contents(db)).toEqual({ a: 1, b: 2 });
  });

  test('is refused inside a queued condition', async () => {
    const db = openFresh();
    const nested = () => db.ifNoExists('k', () => db.putSync('a', 1));
    expect(nested).toThrow(withCode('SLUICE_TRANSACTION_BUSY', /ifNoExists/));
    await db.put('b', 2);
    expect(contents(db)).toEqual({ b: 2 });
  });
});

describe('bad input', () => {
  const cycle = {};
  cycle.self = cycle;
  const cases = [
    ['SLUICE_INVALID_KEY', (db, put) => db[put](undefined, 1)],
    ['SLUICE_INVALID_KEY', (db, put) => db[put]({}, 1, 2, 1)],
    ['SLUICE_KEY_TOO_LARGE', (db, put) => db[put]('k'.repeat(3000), 1)],
    ['SLUICE_KEY_TOO_LARGE', (db) => db.remove('k'.repeat(3000))],
    ['SLUICE_INVALID_VALUE', (db, put) => db[put]('k', cycle)],
    ['SLUICE_INVALID_VALUE', (db, put) => db[put]('k', () => 1, { noOverwrite: true })],
    ['SLUICE_INVALID_ARGUMENT', (db, put) => db[put]('k', 1, 'one')],
    ['SLUICE_INVALID_ARGUMENT', (db, put) => db[put]('k', 1, { ifVersion: 'one' })],
    ['SLUICE_INVALID_ARGUMENT', (db) => db.transaction('no function')],
    ['SLUICE_INVALID_OPTION', (db, put) => db[put]('k', 1, { ttl: 5 })],
  ];

  test.for([
    ['queued', 'put', (db, writes) => writes()],
    ['synchronous', 'putSync', (db, writes) => writes()],
    ['in a batch', 'put', (db, writes) => db.batch(writes)],
    ['in a transaction', 'put', (db, writes) => db.transaction(writes)],
  ])('throws at the call, and the other writes commit: %s', async ([, method, run]) => {
    const db = openFresh({ useVersions: true, cache: true });
    await run(db, () => {
      for (const [i, [code, write]] of cases.entries()) {
        db.put(i, i);
        expect(() => write(db, method)).toThrow(withCode(code));
      }
      return db.put(cases.length, 'last');
    });
    expect([db.get('k'), db.getCount()]).toEqual([undefined, cases.length + 1]);
  });

  test('carries its cause', () => {
    const cause = new Error('from toJSON');
    const toJSON = () => {
      throw cause;
    };
    expect(() => openFresh({ encoding: 'json' }).put('k', { toJSON })).toThrow(
      expect.objectContaining({ code: 'SLUICE_INVALID_VALUE', cause }),
    );
  });
});

describe('what the caller changes after the call', () => {
  test.for([{}, { compression: { threshold: 1 } }, { dupSort: true }, { expiry: true }])(
    'is not stored, with %j',
    async (options) => {
      const db = openFresh().openDB('named', options);
      const [key, bytes, raw] = [['k', 1], Buffer.from('bytes'), Buffer.of(7)];
      const object = { list: [1] };
      db.put(key, object, { noOverwrite: true });
      db.put('bytes', bytes);
      const stored = db.put('raw', asBinary(raw));
      key[1] = object.list[0] = bytes[0] = raw[0] = 2;
      await stored;
      expect(contents(db)).toEqual({ 'k,1': { list: [1] }, bytes: Buffer.from('bytes'), raw: 7 });
    },
  );

  test('does not move a condition, an update or a range to another key', async () => {
    const db = openFresh({ keyEncoding: 'binary' });
    const key = Buffer.of(1);
    db.put(key, 1);
    const results = Promise.all([
      db.ifNoExists(key, () => {}),
      db.update(key, (n) => n + 1),
      db.removeRange({ prefix: key }),
    ]);
    key[0] = 2;
    expect(await results).toEqual([false, 2, 1]);
  });
});

describe('code that runs while a value is encoded', () => {
  test.for(['put', 'putSync'])('may read and write from toJSON, during %s', async (method) => {
    const db = openFresh({ encoding: 'json', cache: true });
    await db.put('old', 'read');
    const toJSON = () => {
      db.put('queued', 1);
      db.putSync('sync', 2);
      db.transactionSync(() => db.put('inner', 3));
      return [db.get('old'), db.get('sync')];
    };
    await db[method]('outer', { toJSON });
    const expected = { old: 'read', queued: 1, sync: 2, inner: 3, outer: ['read', 2] };
    expect(contents(db)).toEqual(expected);
  });

  test.for(['msgpack', 'cbor'])('is refused a write from a getter, with %s', async (encoding) => {
    const db = openFresh({ encoding });
    await db.put('outer', {
      before: 1,
      get writes() {
        expect(() => db.put('inner', { n: 1 })).toThrow(withCode('SLUICE_INVALID_VALUE'));
        return 2;
      },
      after: 3,
    });
    expect(contents(db)).toEqual({ outer: { before: 1, writes: 2, after: 3 } });
  });

  test('may read from a getter', async () => {
    const options = { sharedStructuresKey: Symbol.for('structures') };
    const first = openFresh(options);
    await first.put('old', { name: 'read' });
    const db = await reopen(first, options);
    await db.put('outer', {
      before: { n: 1 },
      get copy() {
        return [db.get('old'), ...db.getKeys()];
      },
      after: { m: 2 },
    });
    const outer = { before: { n: 1 }, copy: [{ name: 'read' }, 'old'], after: { m: 2 } };
    expect((await reopen(db, options)).get('outer')).toEqual(outer);
  });
});

describe('options', () => {
  test('commitDelay gathers the writes of several turns, and a *Sync call does not wait', async () => {
    const { db, flushes } = await openCountingFlushes({ commitDelay: 20 });
    vi.useFakeTimers({ toFake: ['setTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const first = db.put('a', 1);
    await nextTurn();
    vi.advanceTimersByTime(19);
    expect(db.put('b', 2)).toBe(first);
    vi.advanceTimersByTime(1);
    await first;
    expect(flushes.count).toBe(1);
    db.putSync('c', 3);
    expect(contents(db)).toEqual({ a: 1, b: 2, c: 3 });
  });

  test('commitDelay holds up neither close nor the exit after a *Sync call', async () => {
    const db = openFresh({ commitDelay: 600_000 });
    db.put('closed', 1);
    await db.close();
    await runProcess(({ open }, path) => {
      const db = open(path, { commitDelay: 600_000 });
      db.put('queued', 2);
      db.putSync('sync', 3);
    }, db.path);
    expect(contents(openAt(db.path))).toEqual({ closed: 1, queued: 2, sync: 3 });
  });

  test('noSync commits without a flush, until an opener asks for flushes', async () => {
    const { db, flushes } = await openCountingFlushes({ noSync: true });
    await db.put('a', 1);
    db.putSync('b', 2);
    expect([flushes.count, contents(db)]).toEqual([0, { a: 1, b: 2 }]);
    await openAt(db.path).put('c', 3);
    expect(flushes.count).toBe(1);
  });

  test('separateFlushed gives the promise of each write a flushed promise', async () => {
    const db = openFresh({ separateFlushed: true });
    const writes = [
      db.put('a', 1),
      db.remove('b'),
      db.ifNoExists('b', () => {}),
      db.transaction(() => true),
    ];
    expect(await Promise.all(writes.map(({ flushed }) => flushed))).toEqual(writes.map(() => true));
  });
});

describe('close', () => {
  test('commits what is queued or suspended, and refuses what comes later', async () => {
    const db = openFresh();
    const named = db.openDB('named');
    const transaction = await suspend(db, () => db.put('a', 1));
    const queued = [named.put('b', 2), db.update('c', () => 3), named.removeRange({ end: 'b' })];
    const closed = db.close();
    expect(() => named.put('late', 1)).toThrow(withCode('SLUICE_CLOSED'));
    expect(() => db.transaction(() => {})).toThrow(withCode('SLUICE_CLOSED'));
    await transaction.resume(() => db.put('resumed', db.get('a')));
    await closed;
    expect(await Promise.all(queued)).toEqual([true, 3, 0]);
    const again = openAt(db.path);
    expect(contents(again)).toEqual({ a: 1, c: 3, resumed: 1 });
    expect(contents(again.openDB('named'))).toEqual({ b: 2 });
  });

  test.for(['transaction', 'transactionSync', 'batch'])('may be called in %s', async (method) => {
    const db = openFresh();
    let closed;
    await db[method](() => {
      db.put('a', 1);
      closed = db.close();
    });
    await closed;
    expect(contents(openAt(db.path))).toEqual({ a: 1 });
  });

  test('of a named database leaves the others open', async () => {
    const db = openFresh();
    const named = db.openDB('named');
    named.put('a', 1);
    await named.close();
    expect(() => named.get('a')).toThrow(withCode('SLUICE_CLOSED'));
    expect(db.openDB('named').get('a')).toBe(1);
  });
});
