import { finished } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { openBlobs } from '../../dist/blobs.js';
import { ABORT } from '../../dist/index.js';
import { gate, nextTurn, openFresh, withCode } from '../support/stores.js';
import { contents, failureOf } from '../support/writes.js';

const THROWN = new Error('thrown by the callback');
const ABORTED = withCode('SLUICE_TRANSACTION_ABORTED');
const fail = () => {
  throw THROWN;
};

/** Has `run` call a function that starts a branch. Gives the function that runs work in that branch. */
async function leaveBranch(run) {
  const next = gate();
  let result;
  await failureOf(() => run(() => void (result = next.then((work) => work()))));
  return (work) => (next.open(work), result);
}

const failedTransaction = (db) => leaveBranch((start) => db.transaction(() => (start(), fail())));

describe.for([
  ['transaction', (db, callback) => db.transaction(callback)],
  ['transactionSync', (db, callback) => db.transactionSync(callback)],
  ['child', (db, callback) => db.transaction(() => failureOf(() => db.childTransaction(callback)))],
  ['update', (db, callback) => db.update('updated', callback)],
  ['batch', (db, callback) => db.batch(callback)],
  ['ifNoExists', (db, callback) => db.ifNoExists('k', callback)],
  ['batch in a transaction', (db, callback) => db.transaction(() => db.batch(callback))],
])('what the callback of a %s started', ([, run]) => {
  test.for([
    ['a throw', fail, THROWN],
    ['a rejection', () => Promise.resolve().then(fail), THROWN],
    ['ABORT', () => ABORT, ABORT],
    ['a late ABORT', () => Promise.resolve().then(() => ABORT), ABORT],
  ])('cannot write after %s, though the caller can', async ([, ending, cause]) => {
    const db = openFresh();
    const late = await leaveBranch((start) => run(db, () => (start(), ending())));
    await db.put('caller', 1);
    const error = await failureOf(() => late(() => db.put('late', 1)));
    expect([error, error.cause, contents(db)]).toEqual([ABORTED, cause, { caller: 1 }]);
  });
});

test('every kind of write is refused', async () => {
  const db = openFresh();
  const blobs = openBlobs(db, 'blobs');
  const upload = blobs.createWriteStream('upload');
  await db.put('k', 1);
  const writes = [
    ...['put', 'putSync'].map((name) => () => db[name]('k', 2)),
    ...['remove', 'removeSync'].map((name) => () => db[name]('k')),
    ...['clearAsync', 'clearSync', 'drop', 'dropSync', 'removeRange', 'take'].map(
      (name) => () => db[name](),
    ),
    () => db.update('k', () => 2),
    () => db.batch(() => db.put('k', 2)),
    () => db.batch().del('k').write(),
    () => db.ifNoExists('other', () => db.put('k', 2)),
    () => blobs.remove('k'),
    () => blobs.createWriteStream('k'),
    () => finished(upload.end()),
  ];
  const late = await failedTransaction(db);
  expect(await late(() => Promise.all(writes.map(failureOf)))).toEqual(writes.map(() => ABORTED));
  expect([contents(db), blobs.stat('upload')]).toEqual([{ k: 1 }, undefined]);
});

test('a child that succeeded fails with its parent', async () => {
  const db = openFresh();
  const late = await leaveBranch((start) => db.transaction(() => (db.transaction(start), ABORT)));
  await expect(late(() => db.put('late', 1))).rejects.toThrow(ABORTED);
});

test('what a beforecommit listener started cannot write if that throws', async () => {
  const db = openFresh();
  db.on('error', () => {});
  const late = await leaveBranch((start) => {
    db.once('beforecommit', () => (start(), fail()));
    return db.put('k', 1);
  });
  await expect(late(() => db.put('late', 1))).rejects.toThrow(ABORTED);
});

test('a timeout holds after the callback has returned', async () => {
  const db = openFresh({ transactionTimeout: 10 });
  const resumed = gate();
  const late = await leaveBranch((start) =>
    Promise.all([db.transaction(() => (start(), resumed)), db.put('behind', 1)]),
  );
  resumed.open();
  await nextTurn();
  const error = await failureOf(() => late(() => db.put('late', 1)));
  expect(error).toEqual(withCode('SLUICE_TRANSACTION_TIMEOUT'));
});

test.for(['transaction', 'childTransaction', 'transactionSync'])(
  'a %s that such code begins is its own',
  async (method) => {
    const db = openFresh();
    const late = await failedTransaction(db);
    const afterwards = await late(async () => {
      await db[method](async () => (await nextTurn(), db.put('retried', 1)));
      return failureOf(() => db.put('late', 1));
    });
    expect([afterwards, contents(db)]).toEqual([ABORTED, { retried: 1 }]);
  },
);

test('the code of a failed child reads its open parent, and retries as a child of that', async () => {
  const db = openFresh();
  let seen;
  await db.transaction(async () => {
    db.put('parent', 1);
    const late = await failedTransaction(db);
    seen = await late(async () => {
      await db.transaction(() => db.put('retried', 1));
      return [await failureOf(() => db.put('late', 1)), contents(db)];
    });
    return ABORT;
  });
  expect([seen, contents(db)]).toEqual([[ABORTED, { parent: 1, retried: 1 }], {}]);
});

test('such code may write to another store, and open a database that builds an index', async () => {
  const [db, other] = [openFresh(), openFresh()];
  await db.openDB('people').put('ada', { born: 1815 });
  const late = await failedTransaction(db);
  const people = await late(async () => {
    await other.put('k', 1);
    return db.openDB('people', { indexes: { born: { field: 'born' } } });
  });
  expect([other.get('k'), people.index('born').getCount()]).toEqual([1, 1]);
});

test("a listener is not refused because a failed callback's retry caused the commit", async () => {
  const db = openFresh();
  const late = await failedTransaction(db);
  const heard = gate();
  db.once('aftercommit', () => heard.open(failureOf(() => db.put('listener', 1))));
  await late(() => db.transaction(() => db.put('retried', 1)));
  expect(await heard).toBeUndefined();
});
