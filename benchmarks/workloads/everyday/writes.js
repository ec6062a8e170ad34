import assert from 'node:assert/strict';
import { ascendingKey, randomKey, record } from '../../data/records.js';
import { BATCH_SIZE, CALLERS, runCallers } from '../load.js';
import { addValues, dated, DUP_SORT, VALUES_PER_KEY } from './contents.js';

const CHECKS = 500;

/** Checks an even spread of the entries that the program's operations wrote. */
export const holds = (keyOf, valueOf) => (db, n, count, input) => {
  for (let id = count - 1; id >= 0; id -= Math.ceil(count / CHECKS)) {
    const [found, wanted] = [db.get(keyOf(id)), valueOf(id, input)];
    // A large Buffer from lmdb-js has a property of its own.
    if (Buffer.isBuffer(wanted)) assert.ok(wanted.equals(found));
    else assert.deepEqual(found, wanted);
  }
};

const holdsRecords = holds(randomKey, record);
const holdsRevised = holds(randomKey, (id) => record(id, 1));
const putRecord = (db, id) => db.put(randomKey(id), record(id));

/** One loop of writes, of which only the last is awaited. */
const loop = (write) => async (db, n) => {
  let last;
  for (let id = 0; id < n; id++) last = write(db, id);
  await last;
  return n;
};

/** `callers` loops that each await a write, until a `share` of n is done. */
export const awaiting = (callers, share, write) => (db, n, context) => {
  let left = Math.ceil(n * share);
  return runCallers(
    callers,
    () => left-- > 0,
    (id) => write(db, id, context),
  );
};

/** Awaits `commit(db, fill)` for each 1,000 records, where `fill` puts them. */
const inBatches = (commit) => async (db, n) => {
  for (let first = 0; first < n; first += BATCH_SIZE) {
    await commit(db, () => {
      for (let id = first; id < Math.min(first + BATCH_SIZE, n); id++) putRecord(db, id);
    });
  }
  return n;
};

function revise(db, id) {
  const value = db.get(randomKey(id));
  value.revision++;
  db.put(randomKey(id), value);
}

async function addToIndex(index, n) {
  addValues(index, n);
  await index.committed;
  return n;
}

export const WRITES = [
  { name: 'puts', title: 'One loop of unawaited puts', run: loop(putRecord), check: holdsRecords },
  {
    name: 'ascending-puts',
    title: 'The same with ascending keys',
    run: loop((db, id) => db.put(ascendingKey(id), record(id))),
    check: holds(ascendingKey, record),
  },
  {
    name: 'dated-puts',
    title: 'The same with a Date in each',
    run: loop((db, id) => db.put(randomKey(id), dated(id))),
    check: holds(randomKey, dated),
  },
  {
    name: 'cached-puts',
    title: 'The same with cache',
    options: { cache: true },
    run: loop(putRecord),
    check: holdsRecords,
  },
  {
    name: 'overwrites',
    title: 'One loop of unawaited overwrites',
    contents: 'records',
    run: loop((db, id) => db.put(randomKey(id), record(id, 1))),
    check: holdsRevised,
  },
  {
    name: 'removes',
    title: 'One loop of unawaited removes',
    contents: 'records',
    run: loop((db, id) => db.remove(randomKey(id))),
    check: (db) => assert.equal(db.getCount(), 0),
  },
  {
    name: 'dup-sort-puts',
    title: 'One loop of puts into a named dupSort database',
    run: (db, n) => addToIndex(db.openDB('index', { ...DUP_SORT }), n),
    check: (db, n) => assert.equal(db.openDB('index', { ...DUP_SORT }).getCount(), n),
  },
  {
    name: 'dup-sort-root',
    title: 'The same into a new dupSort root',
    options: DUP_SORT,
    run: addToIndex,
    check: (db, n) => assert.equal(db.getCount(), n),
  },
  {
    name: 'dup-sort-removes',
    title: 'One loop of removes of dupSort keys, with 10 values each',
    contents: 'values',
    run: (db, n) =>
      loop((index, id) => index.remove(randomKey(id)))(
        db.openDB('index', { ...DUP_SORT }),
        Math.ceil(n / VALUES_PER_KEY),
      ),
    check: (db) => assert.equal(db.openDB('index', { ...DUP_SORT }).getCount(), 0),
  },
  {
    name: 'value-removes',
    title: 'One loop of removes of dupSort values',
    contents: 'values',
    run: (db, n) =>
      loop((index, id) => index.remove(randomKey(Math.floor(id / VALUES_PER_KEY)), id))(
        db.openDB('index', { ...DUP_SORT }),
        n,
      ),
    check: (db) => assert.equal(db.openDB('index', { ...DUP_SORT }).getCount(), 0),
  },
  {
    name: 'if-no-exists',
    title: 'One loop of unawaited ifNoExists blocks',
    run: loop((db, id) => db.ifNoExists(randomKey(id), () => void putRecord(db, id))),
    check: holdsRecords,
  },
  {
    name: 'awaited-puts',
    title: '3,000 puts, each awaited',
    oneByOne: true,
    run: awaiting(1, 0.015, putRecord),
    check: holdsRecords,
  },
  {
    name: 'awaited-removes',
    title: '3,000 removes, each awaited',
    oneByOne: true,
    contents: 'records',
    run: awaiting(1, 0.015, (db, id) => db.remove(randomKey(id))),
    check: holds(randomKey, () => undefined),
  },
  {
    name: 'awaited-transactions',
    title: '3,000 transactions that read and write, each awaited',
    oneByOne: true,
    contents: 'records',
    run: awaiting(1, 0.015, (db, id) => db.transaction(() => revise(db, id))),
    check: holdsRevised,
  },
  {
    name: 'put-sync',
    title: '2,000 putSync',
    run(db, n) {
      const count = Math.ceil(n / 100);
      for (let id = 0; id < count; id++) db.putSync(randomKey(id), record(id));
      return count;
    },
    check: holdsRecords,
  },
  {
    name: 'remove-sync',
    title: '2,000 removeSync',
    contents: 'records',
    run(db, n) {
      const count = Math.ceil(n / 100);
      for (let id = 0; id < count; id++) db.removeSync(randomKey(id));
      return count;
    },
    check: holds(randomKey, () => undefined),
  },
  {
    name: 'callers',
    title: '50,000 puts by 64 callers',
    run: awaiting(CALLERS, 0.25, putRecord),
    check: holdsRecords,
  },
  {
    name: 'versioned-callers',
    title: '50,000 conditional puts by 64 callers',
    contents: 'versioned',
    options: { useVersions: true },
    run: awaiting(CALLERS, 0.25, (db, id) => db.put(randomKey(id), record(id, 1), 2, 1)),
    check: holdsRevised,
  },
  {
    name: 'child-callers',
    title: '50,000 childTransaction calls by 64 callers',
    contents: 'records',
    run: awaiting(CALLERS, 0.25, (db, id) => db.childTransaction(() => revise(db, id))),
    check: holdsRevised,
  },
  {
    name: 'batches',
    title: 'Awaited batch calls of 1,000 puts',
    run: inBatches((db, fill) => db.batch(fill)),
    check: holdsRecords,
  },
  {
    name: 'sync-batches',
    title: 'transactionSync calls of 1,000 puts',
    run: inBatches((db, fill) => db.transactionSync(fill)),
    check: holdsRecords,
  },
  {
    name: 'one-transaction',
    title: 'One transaction of all the puts',
    run: (db, n) =>
      db.transaction(() => {
        for (let id = 0; id < n; id++) putRecord(db, id);
        return n;
      }),
    check: holdsRecords,
  },
  {
    name: 'rewrite',
    title: 'One transaction that rewrites each entry of a range',
    contents: 'records',
    run: (db, n) =>
      db.transaction(() => {
        for (const { key, value } of db.getRange()) db.put(key, { ...value, revision: 1 });
        return n;
      }),
    check: holdsRevised,
  },
];
