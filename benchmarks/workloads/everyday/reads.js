import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { randomKey, record, scramble } from '../../data/records.js';
import { DOCUMENTS, DUP_SORT, shortText, VALUES_PER_KEY } from './contents.js';

const SCANS = 5;

/** Calls `read(db, id)` a `share` of n times with random ids. It returns whether the read was right. */
export const repeated = (share, read) => (db, n) => {
  const count = Math.ceil(n * share);
  for (let i = 0; i < count; i++) assert.ok(read(db, scramble(i) % n, n));
  return count;
};

/** Likewise, awaiting each read. */
const awaited = (share, read) => async (db, n) => {
  const count = Math.ceil(n * share);
  for (let i = 0; i < count; i++) assert.ok(await read(db, scramble(i) % n));
  return count;
};

const scanning = (entriesOf) => (db, n) => {
  let count = 0;
  for (let scan = 0; scan < SCANS; scan++) {
    for (const entry of entriesOf(db)) if (entry !== undefined) count++;
  }
  assert.equal(count, SCANS * n);
  return count;
};

const inIndex = (run) => (db, n) => run(db.openDB('index', { ...DUP_SORT }), n);
/** Runs it while the store has one write that sluicedb has not checkpointed. */
const afterWrite = (write, run) => async (db, n) => {
  await write(db);
  return run(db, n);
};
const keyOfValue = (id) => randomKey(Math.floor(id / VALUES_PER_KEY));
const getRecord = (db, id) => db.get(randomKey(id)).id === id;

export const READS = [
  { name: 'get', title: 'get of records', run: repeated(2, getRecord) },
  {
    name: 'get-dated',
    title: 'get of records with a Date',
    contents: 'dated',
    run: repeated(2, getRecord),
  },
  {
    name: 'get-text',
    title: 'get of short strings',
    contents: 'texts',
    run: repeated(2, (db, id) => db.get(randomKey(id)) === shortText(id)),
  },
  {
    name: 'get-missing',
    title: 'get of absent keys',
    run: repeated(2, (db, id, n) => db.get(randomKey(n + id)) === undefined),
  },
  {
    name: 'get-document',
    title: 'get of compressed documents',
    contents: 'documents',
    options: { compression: true },
    run: repeated(0.2, (db, id) => db.get(randomKey(id % DOCUMENTS))[0].id === id % DOCUMENTS),
  },
  {
    name: 'get-cached',
    title: 'get with cache, mostly misses',
    options: { cache: true },
    run: repeated(2, getRecord),
  },
  {
    name: 'get-per-turn',
    title: 'One get in each event turn',
    async run(db, n) {
      for (let i = 0; i < n / 2; i++) {
        assert.ok(getRecord(db, scramble(i) % n));
        await nextTurn();
      }
      return n / 2;
    },
  },
  {
    name: 'get-written',
    title: 'Unawaited puts, and then a get of each',
    contents: undefined,
    async run(db, n) {
      for (let id = 0; id < n; id++) db.put(randomKey(id), record(id));
      await db.committed;
      return repeated(1, getRecord)(db, n);
    },
  },
  {
    name: 'get-entry',
    title: 'getEntry with versions',
    contents: 'versioned',
    options: { useVersions: true },
    run: repeated(2, (db, id) => db.getEntry(randomKey(id)).version === 1),
  },
  {
    name: 'get-binary',
    title: 'getBinary',
    run: repeated(2, (db, id) => db.getBinary(randomKey(id)).length > 0),
  },
  {
    name: 'get-many',
    title: 'getMany of 100 keys',
    async run(db, n) {
      for (let first = 0; first < n; first += 100) {
        const ids = Array.from({ length: 100 }, (_, i) => scramble(first + i) % n);
        assert.equal((await db.getMany(ids.map(randomKey)))[99].id, ids[99]);
      }
      return n;
    },
  },
  {
    name: 'prefetch',
    title: 'prefetch and then get, each awaited',
    run: awaited(0.05, (db, id) => db.prefetch([randomKey(id)]).then(() => getRecord(db, id))),
  },
  {
    name: 'get-string',
    title: 'get with the encoding string',
    contents: 'strings',
    options: { encoding: 'string' },
    run: repeated(2, (db, id) => db.get(randomKey(id)) === shortText(id)),
  },
  {
    name: 'reset',
    title: 'resetReadTxn before each get',
    run: repeated(1, (db, id) => (db.resetReadTxn(), getRecord(db, id))),
  },
  { name: 'exists', title: 'doesExist', run: repeated(2, (db, id) => db.doesExist(randomKey(id))) },
  {
    name: 'snapshots',
    title: 'A read transaction for each get',
    run: repeated(1, (db, id) => {
      const transaction = db.useReadTransaction();
      const found = db.get(randomKey(id), { transaction });
      transaction.done();
      return found.id === id;
    }),
  },
  { name: 'scan', title: 'getRange of everything', run: scanning((db) => db.getRange()) },
  { name: 'keys', title: 'getKeys of everything', run: scanning((db) => db.getKeys()) },
  {
    name: 'ranges',
    title: 'getRange of 10',
    run: repeated(
      0.2,
      (db, id) => [...db.getRange({ start: randomKey(id), limit: 10 })][0].value.id === id,
    ),
  },
  {
    name: 'last-key',
    title: 'getKeys of one, in reverse',
    run: repeated(0.4, (db, id) => {
      const start = randomKey(id);
      return [...db.getKeys({ start, reverse: true, limit: 1 })][0] === start;
    }),
  },
  {
    name: 'counts',
    title: 'getCount of a range of about 50',
    run: repeated(0.2, (db, id) => {
      const start = randomKey(id).slice(0, 3);
      return db.getCount({ start, end: `${start}g` }) > 0;
    }),
  },
  {
    name: 'values',
    title: 'getValues of 10',
    contents: 'values',
    run: inIndex(repeated(0.4, (db, id) => [...db.getValues(keyOfValue(id))].includes(id))),
  },
  {
    name: 'value-counts',
    title: 'getValuesCount of 10',
    contents: 'values',
    run: inIndex(repeated(0.4, (db, id) => db.getValuesCount(keyOfValue(id)) > 0)),
  },
  {
    name: 'key-counts',
    title: 'getKeysCount of a dupSort database',
    contents: 'values',
    run: inIndex(
      repeated(0.001, (db, id, n) => db.getKeysCount() === Math.ceil(n / VALUES_PER_KEY)),
    ),
  },
  {
    name: 'value-exists',
    title: 'doesExist of a dupSort value',
    contents: 'values',
    run: inIndex(repeated(0.4, (db, id) => db.doesExist(keyOfValue(id), id))),
  },
  {
    name: 'dup-sort-get',
    title: 'get of a dupSort key, just after a write',
    contents: 'values',
    run: inIndex(
      afterWrite(
        (db) => db.put(keyOfValue(0), 0),
        repeated(1, (db, id) => db.get(keyOfValue(id)) === id - (id % VALUES_PER_KEY)),
      ),
    ),
  },
  {
    name: 'pages',
    title: 'getRange of 10 at a random offset, just after a write',
    run: afterWrite(
      (db) => db.put(randomKey(0), record(0)),
      repeated(0.001, (db, offset) => [...db.getRange({ offset, limit: 10 })].length > 0),
    ),
  },
  {
    name: 'sync-reads',
    title: 'A transactionSync for each get',
    run: repeated(0.2, (db, id) => db.transactionSync(() => getRecord(db, id))),
  },
  {
    name: 'stats',
    title: 'getStats',
    run: repeated(0.02, (db, id, n) => db.getStats().entryCount === n),
  },
].map((program) => ({ contents: 'records', ...program }));
