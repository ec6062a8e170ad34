import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { gate, nextTurn, openAt, openFresh, storePath, withCode } from '../support/stores.js';
import { contents, failureOf, recordCommits, suspend } from '../support/writes.js';

const METHODS = ['transaction', 'childTransaction', 'transactionSync'];
const THROWN = new Error('thrown by the callback');
const BUSY = withCode('SLUICE_TRANSACTION_BUSY');
const TIMEOUT = withCode('SLUICE_TRANSACTION_TIMEOUT');

describe.for(METHODS)('%s', (method) => {
  test('reads earlier writes and its own, in every database, and gives its result', async () => {
    const db = openFresh();
    const other = db.openDB('other');
    db.put('queued', 1);
    const result = await db[method](() => {
      other.put('own', db.get('queued') + 1);
      return [contents(other), other.removeSync('absent'), db.getWriteTxnId()];
    });
    expect(result).toEqual([{ own: 2 }, false, db.getStats().lastTxnId]);
    expect(other.get('own')).toBe(2);
  });

  test.for([
    ['ABORT', () => ABORT, undefined],
    ['a late ABORT', () => nextTurn().then(() => ABORT), undefined],
    ['a rejection', () => Promise.reject(THROWN), THROWN],
    ['a throw', () => expect.fail('no'), expect.any(Error)],
    ['a result whose then throws', () => new Proxy({}, { get: expect.fail }), expect.any(Error)],
  ])('is undone by %s, and the rest of its turn commits', async ([, ending, failure]) => {
    const db = openFresh();
    const other = db.openDB('other');
    db.put('before', 1);
    const failed = failureOf(() =>
      db[method](() => {
        db.clearSync();
        other.put('a', 1);
        return ending();
      }),
    );
    await db.put('after', 2);
    expect(await failed).toEqual(failure);
    expect([contents(db), contents(other)]).toEqual([{ before: 1, after: 2 }, {}]);
  });

  test.for([false, true])('nests 300 deep, undoing from any level (async: %s)', async (waits) => {
    const db = openFresh({ cache: true });
    const descend = (depth) =>
      db[method](() => {
        db.put('deepest', depth);
        db.put(depth, depth);
        const ending = () => (depth === 200 ? ABORT : db.get('deepest'));
        const below = () => depth < 299 && descend(depth + 1);
        if (waits) return Promise.resolve().then(below).then(ending);
        below();
        return ending();
      });
    expect(await descend(0)).toBe(199);
    expect([db.get('deepest'), db.getCount()]).toEqual([199, 201]);
  });

  test('keeps outsiders and a suspended callback apart', async () => {
    const db = openFresh({ cache: true });
    await db.put('k', 'old');
    const transaction = await suspend(db, () => db.put('k', 'inside'), method);
    expect([db.get('k'), contents(db)]).toEqual(['old', { k: 'old' }]);
    const outside = [db.put('x', 1), db.transaction(() => db.get('k'))];
    for (const call of ['putSync', 'removeSync', 'clearSync']) {
      expect(() => db[call](call === 'clearSync' ? undefined : 'k')).toThrow(BUSY);
    }
    expect(() => db.transactionSync(() => {})).toThrow(BUSY);
    expect(() => db.getWriteTxnId()).toThrow(withCode('SLUICE_NO_TRANSACTION'));
    const ending = () => {
      expect([db.get('k'), db.get('x')]).toEqual(['inside', undefined]);
      throw THROWN;
    };
    await expect(transaction.resume(ending)).rejects.toBe(THROWN);
    expect(await Promise.all(outside)).toEqual([true, 'old']);
    expect(contents(db)).toEqual({ k: 'old', x: 1 });
  });
});

test.for([
  ['put', (db) => db.put('k', 1)],
  ['a failed put', (db) => (db.put('k', 1), db.put('k', 2, { noOverwrite: true }))],
  ['batch', (db) => db.batch(() => db.put('k', 1))],
  ['ifNoExists', (db) => db.ifNoExists('k', () => db.put('k', 1))],
  ['transaction', (db) => db.transaction(() => db.put('k', 1))],
  ['removeRange', (db) => (db.put('k', 1), db.removeRange({ end: 'k' }))],
  ['update', (db) => db.update('k', () => 1)],
])('transactionSync has committed on return if its callback returns %s', ([, write]) => {
  const db = openFresh();
  db.transactionSync(() => write(db));
  expect([db.get('k'), db.putSync('next', 2)]).toEqual([1, true]);
});

test('callbacks run one after another, in call order, and may await their own writes', async () => {
  const db = openFresh();
  const commits = recordCommits(db);
  const append = (letter) =>
    db.transaction(async () => {
      const text = db.get('text');
      await nextTurn();
      await db.put('text', text + letter);
    });
  db.put('text', '>');
  await Promise.all([...'abc'].map(append));
  expect([db.get('text'), commits.length]).toEqual(['>abc', 1]);
});

test('nesting without end is refused, and nothing of it is stored', async () => {
  const db = openFresh();
  const refusal = withCode('SLUICE_NESTING_TOO_DEEP');
  for (const method of ['transactionSync', 'batch']) {
    const descend = () => db[method](() => (db.put('k', 1), descend()));
    expect(descend).toThrow(refusal);
  }
  await db.put('after', 1);
  expect(contents(db)).toEqual({ after: 1 });
});

describe('children that are not awaited', () => {
  const appender = (db) => (letter, ending) =>
    db.childTransaction(async () => {
      const text = db.get('text') ?? '';
      await nextTurn();
      db.put('text', text + letter);
      return ending;
    });

  test('run in order, and their parent waits for them', async () => {
    const db = openFresh();
    const append = appender(db);
    await db.transaction(() => void [append('a'), append('b', ABORT), append('c')]);
    expect(db.get('text')).toBe('ac');
  });

  test('are undone with their parent', async () => {
    const db = openFresh();
    const append = appender(db);
    const failed = db.transaction(() => {
      [...'ab'].map((letter) => append(letter));
      throw THROWN;
    });
    await expect(failed).rejects.toBe(THROWN);
    expect(db.get('text')).toBeUndefined();
  });

  test('are waited for even if they start after the callback of the parent has returned', async () => {
    const db = openFresh();
    const append = appender(db);
    const secondIsWaiting = gate();
    await db.transaction(() => {
      db.childTransaction(() => secondIsWaiting);
      setImmediate(() => secondIsWaiting.open(void append('late')));
    });
    expect(db.get('text')).toBe('late');
  });

  test('are hidden from their parent, which may write meanwhile', async () => {
    const db = openFresh({ cache: true });
    await db.transaction(async () => {
      db.put('k', 'parent');
      const child = db.childTransaction(async () => (db.put('k', 'child'), nextTurn()));
      expect([db.get('k'), contents(db)]).toEqual(['parent', { k: 'parent' }]);
      expect([db.putSync('x', 1), contents(db)]).toEqual([true, { k: 'parent', x: 1 }]);
      await child;
      expect(db.get('k')).toBe('child');
    });
  });
});

test('code that outlives its transaction writes as an outsider', async () => {
  const db = openFresh();
  const resumed = gate();
  let late;
  await db.transaction(() => void (late = resumed.then(() => [db.put('late', 1)])));
  const other = await suspend(db, () => db.put('other', 1));
  resumed.open();
  const [stored] = await late;
  await other.resume(() => ABORT);
  expect([await stored, contents(db)]).toEqual([true, { late: 1 }]);
});

test('a second open of the same path joins the running transaction', async () => {
  const a = openFresh();
  const b = openAt(`${a.path}/../store`);
  const write = (key, ending) =>
    a.transactionSync(() => {
      b.putSync(key, 1);
      b.transactionSync(() => a.put(`${key} too`, a.get(key)));
      return ending;
    });
  write('kept');
  write('undone', ABORT);
  expect(contents(b)).toEqual({ kept: 1, 'kept too': 1 });
});

test('a transaction of one store does not hold the writes to another', async () => {
  const [a, b] = [openFresh(), openFresh()];
  await a.transaction(async () => {
    await b.transaction(async () => (await nextTurn(), b.put('k', 1)));
    a.put('k', b.get('k'));
    return ABORT;
  });
  expect([a.get('k'), b.get('k')]).toEqual([undefined, 1]);
});

test('a callback runs in the async context of its own caller', async () => {
  const db = openFresh();
  const request = new AsyncLocalStorage();
  onTestFinished(() => request.disable());
  const seen = [1, 2].map((id) => request.run(id, () => db.transaction(() => request.getStore())));
  expect(await Promise.all(seen)).toEqual([1, 2]);
});

test('an outsider does not join a transaction by sharing a commit of another store with it', async () => {
  const [a, b] = [openFresh(), openFresh()];
  const transaction = await suspend(a, () => b.put('k', 1));
  await b.transaction(() => void a.put('outside', 1));
  await transaction.resume(() => ABORT);
  await a.committed;
  expect(a.get('outside')).toBe(1);
});

describe('transactionTimeout', () => {
  test('aborts a callback that awaits an outside write, which then commits', async () => {
    const db = openFresh({ transactionTimeout: 30 });
    const transaction = await suspend(db, () => db.put('inside', 1));
    const outside = db.put('outside', 1);
    const afterwards = gate();
    const ending = async () => {
      await outside;
      afterwards.open([db.get('inside'), await failureOf(() => db.put('too late', 1))]);
    };
    await expect(transaction.resume(ending)).rejects.toThrow(TIMEOUT);
    expect(await afterwards).toEqual([undefined, TIMEOUT]);
    await db.put('next', 1);
    expect(contents(db)).toEqual({ outside: 1, next: 1 });
  });

  test('rejects the children too, whether suspended or waiting', async () => {
    const db = openFresh({ transactionTimeout: 30 });
    let children;
    const parent = db.transaction(() => {
      children = [gate, () => {}].map((each) => failureOf(() => db.childTransaction(each)));
    });
    db.put('behind', 1);
    await expect(parent).rejects.toThrow(TIMEOUT);
    expect([await Promise.all(children), db.get('behind')]).toEqual([[TIMEOUT, TIMEOUT], 1]);
  });

  test('aborts a callback that awaits its own commit', async () => {
    const db = openFresh({ transactionTimeout: 30 });
    await expect(db.transaction(() => db.committed)).rejects.toThrow(TIMEOUT);
  });

  test('aborts a callback that keeps another process waiting', async () => {
    const db = openFresh({ transactionTimeout: 30 });
    const failed = failureOf(() => db.transaction(gate));
    await runProcess(({ open }, path) => open(path).put('other', 1), db.path);
    expect([await failed, db.get('other')]).toEqual([TIMEOUT, 1]);
  });

  test('spares a callback that keeps nobody waiting', async () => {
    const db = openFresh({ transactionTimeout: 4 });
    await db.transaction(async () => {
      await new Promise((resolve) => setTimeout(resolve, 60));
      db.put('slow', 1);
    });
    expect(db.get('slow')).toBe(1);
  });
});

test('async hooks are on only while a callback is unfinished, or a failed one has code left', async () => {
  const printed = await runProcess(
    async ({ ABORT, open }, path) => {
      const { AsyncLocalStorage } = require('node:async_hooks');
      const { run, disable } = AsyncLocalStorage.prototype;
      let on = false;
      Object.assign(AsyncLocalStorage.prototype, {
        run(...rest) {
          on = true;
          return run.apply(this, rest);
        },
        disable() {
          on = false;
          disable.call(this);
        },
      });
      const db = open(path, { transactionTimeout: 10 });
      const states = {};
      await db.ifNoExists('k', () => db.put('k', 1));
      states.plain = on;
      db.transactionSync(() => {});
      states.afterSync = on;
      await db.transaction(async () => (states.suspended = (await null, on)));
      states.afterAsync = on;
      let resume;
      const aborted = db.transaction(() => new Promise((resolve) => (resume = resolve)));
      await Promise.allSettled([aborted, db.put('k', 2)]);
      states.aborted = on;
      await new Promise((resolve) => setImmediate(resolve, resume()));
      resume = undefined;
      const collect = async () => {
        for (let i = 0; i < 10 && on; i++)
          await new Promise((done) => setImmediate(done, globalThis.gc()));
        return on;
      };
      states.returned = await collect();
      const timers = [];
      db.transactionSync(() => {
        // The store's own timers, which start here, must not count as the callback's code.
        db.openDB('expiring', { expiry: true });
        timers.push(setInterval(() => {}, 60_000));
        return ABORT;
      });
      states.timerLeft = await collect();
      clearInterval(timers.pop());
      states.timerGone = await collect();
      const simple = db.batch(() => db.put('k', 3));
      states.batchQueued = on;
      await Promise.all([simple, db.batch(async () => void (await db.put('k', 4)))]);
      await new Promise((resolve) => setImmediate(resolve));
      console.log(JSON.stringify({ ...states, afterAsyncBatch: on }));
    },
    storePath(),
    ['--expose-gc'],
  );
  expect(JSON.parse(printed)).toEqual({
    plain: false,
    afterSync: false,
    suspended: true,
    afterAsync: false,
    aborted: true,
    returned: false,
    timerLeft: true,
    timerGone: false,
    batchQueued: true,
    afterAsyncBatch: false,
  });
});
