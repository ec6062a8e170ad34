import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { gate, nextTurn, openFresh, storePath, withCode } from '../support/stores.js';
import { contents, failureOf } from '../support/writes.js';

const THROWN = new Error('thrown by the callback');
const fail = () => {
  throw THROWN;
};

describe.for([
  ['batch', (db, callback) => db.batch(callback)],
  ['ifNoExists', (db, callback) => db.ifNoExists('absent', callback)],
  ['plain function that returns a promise', (db, callback) => db.batch(() => callback())],
])('the async callback of a block (%s)', ([, block]) => {
  test.for([
    ['a rejection', fail, THROWN],
    ['ABORT', () => ABORT, false],
  ])('is undone by %s before the commit, and nothing else is', async ([, ending, told]) => {
    const db = openFresh({ cache: true });
    await db.put('kept', 1);
    db.put('before', 1);
    const [inner, ended] = [[], gate()];
    const result = block(db, async () => {
      inner.push(db.put('first', 1), db.remove('kept'));
      await null;
      inner.push(
        db.put('second', 1),
        db.transaction(() => db.put('third', 1)),
        db.clearAsync(),
      );
      ended.open();
      return ending();
    }).catch((error) => error);
    db.put('between', 1);
    await ended;
    for (let i = 0; i < 5; i++) await null;
    expect(['first', 'second', 'kept'].map((key) => db.get(key))).toEqual([
      undefined,
      undefined,
      1,
    ]);
    expect([await result, await Promise.all(inner)]).toEqual([told, inner.map(() => false)]);
    expect(contents(db)).toEqual({ before: 1, between: 1, kept: 1 });
  });

  test('may await its own writes', async () => {
    const db = openFresh();
    const done = gate();
    const result = block(db, async () => done.open([await db.put('a', 1), await db.put('b', 1)]));
    expect([await result, await done, contents(db)]).toEqual([true, [true, true], { a: 1, b: 1 }]);
  });

  test('that has already rejected is left out of a synchronous commit', async () => {
    const db = openFresh();
    const result = block(db, async () => (db.put('a', 1), fail()));
    db.putSync('sync', 1);
    await expect(result).rejects.toBe(THROWN);
    expect(contents(db)).toEqual({ sync: 1 });
  });
});

test('a rejection after the commit is unhandled, and undoes what is still queued', async () => {
  const printed = await runProcess(async ({ open }, path) => {
    const db = open(path);
    const unhandled = require('node:events').once(process, 'unhandledRejection');
    const result = await db.batch(async () => {
      await db.put('stored', 1);
      db.put('queued', 1);
      throw new Error('late');
    });
    const [{ message }] = await unhandled;
    await db.committed;
    console.log(JSON.stringify([result, message, db.getKeys().asArray]));
  }, storePath());
  expect(JSON.parse(printed)).toEqual([true, 'late', ['stored']]);
});

test('a unique index refuses a write after an await', async () => {
  const db = openFresh({ indexes: { name: { field: 'name', unique: true } } });
  const refused = gate();
  db.batch(async () => {
    await db.put(1, { name: 'Ada' });
    refused.open(failureOf(() => db.put(2, { name: 'Ada' })));
  });
  expect([await refused, db.getCount()]).toEqual([withCode('SLUICE_NOT_UNIQUE'), 1]);
});

describe('a write after an await in a conditional block', () => {
  describe.for([
    ['put', (db) => db.put('late', 1)],
    ['putSync', (db) => db.putSync('late', 1)],
    ['batch', (db) => db.batch(async () => db.put('late', 1))],
    ['transaction', (db) => db.transaction(() => db.put('late', 1))],
    ['transactionSync', (db) => db.transactionSync(() => db.putSync('late', 1))],
  ])('by %s', ([, write]) => {
    test.for([
      ['happens if the condition holds', { happens: true }],
      ['happens if the block itself has changed the key', { own: true, happens: true }],
      ['does not if the condition failed', { before: true, own: true, happens: false }],
      ['does not if it is the first, and the key has changed', { meanwhile: true, happens: false }],
    ])('%s', async ([, { before, own, meanwhile, happens }]) => {
      const db = openFresh({ cache: true });
      const [resumed, done] = [gate(), gate()];
      if (before) db.put('k', 'other');
      await db.ifNoExists('k', async () => {
        if (own) db.put('k', 'own');
        await resumed;
        done.open(await write(db));
      });
      if (meanwhile) db.put('k', 'other');
      resumed.open();
      expect([await done, db.doesExist('late')]).toEqual([happens, happens]);
    });
  });

  test('honours the condition of a plain block around its own', async () => {
    const db = openFresh();
    const done = gate();
    db.put('k', 1);
    db.ifNoExists('k', () => {
      db.batch(async () => (await nextTurn(), done.open(db.put('late', 1))));
    });
    expect([await done, contents(db)]).toEqual([false, { k: 1 }]);
  });

  test('is refused if it is synchronous and would overtake the condition', async () => {
    const db = openFresh();
    let error;
    db.transaction(() => db.put('k', 1));
    await db.ifNoExists('k', async () => {
      await null;
      error = await failureOf(() => db.putSync('late', 1));
    });
    expect([error, contents(db)]).toEqual([withCode('SLUICE_TRANSACTION_BUSY'), { k: 1 }]);
  });
});

describe('an async block inside a transaction', () => {
  test('waits its turn, tests its condition then, and is undone alone', async () => {
    const db = openFresh();
    const claim = (name, ending) =>
      db.ifNoExists('owner', async () => {
        db.put(name, 1);
        await nextTurn();
        db.put('owner', name);
        return ending?.();
      });
    const results = await db.transaction(() =>
      Promise.all([
        claim('a', fail).catch((error) => error),
        claim('b', () => ABORT),
        claim('c'),
        claim('d'),
      ]),
    );
    expect([results, contents(db)]).toEqual([[THROWN, false, true, false], { c: 1, owner: 'c' }]);
  });

  test('that never waits has ended when the call returns', async () => {
    const db = openFresh();
    let rejected;
    const seen = db.transactionSync(() => {
      db.batch(async () => void db.put('kept', 1));
      db.batch(async () => (db.put('aborted', 1), ABORT));
      rejected = db.batch(async () => (db.put('rejected', 1), fail()));
      return contents(db);
    });
    expect(seen).toEqual({ kept: 1 });
    await expect(rejected).rejects.toBe(THROWN);
  });

  test('does not make a promise of the result of a plain transactionSync', async () => {
    const db = openFresh();
    const result = db.transactionSync(() => (db.batch(async () => db.put('k', 1)), 'result'));
    expect([result, db.putSync('next', 1), db.get('k')]).toEqual(['result', true, 1]);
  });
});
