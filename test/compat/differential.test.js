/* Runs random programs on lmdb-js and on sluicedb. They avoid what docs/migrating.md lists as different. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { lmdb, sluicedb } from '../support/lmdb.js';
import { sized } from '../support/scale.js';
import { storePath, tuning } from '../support/stores.js';

const SCALE = Number(process.env.SCALE ?? 1);
const SEED = Number(process.env.SEED ?? 1);

const { array, boolean, constant, constantFrom, nat, oneof, record, tuple } = fc;
const long = nat(3).map((i) => `text ${i} `.repeat(150));
const ordered = constantFrom(true, -2.5, 0, 1, 7e9, '', 'a', 'ab', 'b', ['a', 1], ['a', 'b'], 'é');
const objects = oneof(nat(3), long, record({ a: nat(3), b: long }, { requiredKeys: [] }));
const uint32 = constantFrom(1, 2, 255, 256, 65536, 2 ** 31, 2 ** 32 - 1);
const bytes = array(constantFrom(1, 9, 255), { minLength: 1, maxLength: 2 }).map((list) =>
  Buffer.from(list),
);
const sharedStructuresKey = Symbol.for('structures');

/** Each is `[options, keys, values]`. */
const DATABASES = {
  defaults: [{}, ordered, objects],
  'versions, compression and structures': [
    { useVersions: true, compression: true, sharedStructuresKey },
    ordered,
    objects,
  ],
  'uint32 keys and json': [{ keyEncoding: 'uint32', encoding: 'json' }, uint32, objects],
  'binary keys and values': [{ keyEncoding: 'binary', encoding: 'binary' }, bytes, bytes],
  'versions of strings': [{ useVersions: true, encoding: 'string' }, ordered, long],
  dupSort: [{ dupSort: true, encoding: 'ordered-binary' }, ordered, ordered],
  'dupSort with uint32 keys': [{ dupSort: true, keyEncoding: 'uint32' }, uint32, nat(5)],
};

function programs([options, key, value]) {
  const { useVersions, dupSort, encoding, sharedStructuresKey: shared } = options;
  const call = (method, ...args) => tuple(constant(method), ...args);
  const some = (fields) => record(fields, { requiredKeys: [], noNullPrototype: true });
  const version = constantFrom(1, 2, 2.5);
  const expected = oneof(version, constant(lmdb.IF_EXISTS));
  const window = { reverse: boolean(), limit: nat(4), offset: nat(2) };
  const bounds = (bound) => ({
    start: bound,
    end: bound,
    inclusiveEnd: boolean(),
    exclusiveStart: boolean(),
  });
  const range = (extra) => some({ ...bounds(key), ...window, ...extra });
  const valueBounds = encoding === 'ordered-binary' && bounds(value);
  const only = (condition, ...calls) => (condition ? calls : []);
  const read = oneof(
    ...['get', 'getEntry', 'doesExist'].map((method) => call(method, key)),
    // The libraries may number their structures differently.
    ...only(!shared, call('getBinary', key)),
    call('getRange', range(useVersions && { versions: boolean() })),
    call('getCount', range(dupSort && { offset: constant(0) })),
    ...['getKeys', 'getKeysCount'].map((method) => call(method, range())),
    ...only(useVersions, call('doesExist', key, expected)),
    ...only(dupSort, call('doesExist', key, value)),
    ...only(dupSort, call('getValues', key, some({ ...valueBounds, ...window }))),
    ...only(dupSort, call('getValuesCount', key, some({ ...valueBounds, reverse: boolean() }))),
  );
  const flags = some({ noOverwrite: boolean(), version, ...(dupSort && { noDupData: boolean() }) });
  const put = call('put', key, value, version);
  const write = oneof(
    { arbitrary: put, weight: 4 },
    call('put', key, value, flags),
    call('remove', key),
    ...only(dupSort, call('remove', key, value)),
    ...only(useVersions, call('put', key, value, version, expected), call('remove', key, version)),
  );
  const plainWrites = array(oneof(put, call('remove', key)), { maxLength: 3 });
  const queued = oneof(
    { arbitrary: write, weight: 6 },
    call('ifNoExists', key, plainWrites),
    ...only(useVersions, call('ifVersion', key, expected, plainWrites)),
  );
  const sync = write.map(([method, ...args]) => [`${method}Sync`, ...args]);
  const body = array(oneof(read, sync), { maxLength: 8 });
  const step = oneof(
    { arbitrary: call('turn', array(queued, { maxLength: 10 })), weight: 4 },
    { arbitrary: call('calls', body), weight: 6 },
    call('transaction', body),
    tuple(constantFrom('childTransaction', 'transactionSync'), body, boolean()),
    tuple(constantFrom('reopen', 'reopen', 'snapshot', 'snapshot', 'clear')),
  );
  return array(step, { minLength: 10, maxLength: 30, size: 'max' });
}

function invoke(db, [method, ...given]) {
  // lmdb-js writes into the options that it is given.
  const args = given.map((arg) => (arg?.constructor === Object ? { ...arg } : arg));
  if (method.startsWith('if')) {
    const writes = args.pop();
    args.push(() => writes.forEach((write) => invoke(db, write)));
  }
  const result = db[method](...args);
  return result?.iterate ? [...result] : result;
}

async function run(library, options, program) {
  const path = storePath();
  const results = [];
  let root, db, transaction;
  const open = () => {
    root = library.open(path, { noSync: true, ...tuning({ segmentSize: 8192 }) });
    db = root.openDB('data', { ...options });
  };
  const close = () => {
    transaction = void transaction?.done();
    return root.close();
  };
  const calls = (list) => list.map((call) => invoke(db, call));
  const undoable = (list, abort) => () => {
    results.push(calls(list));
    return abort ? library.ABORT : 'kept';
  };
  const steps = {
    calls,
    turn: (list) => Promise.all(calls(list)),
    transaction: (list) => db.transaction(() => calls(list)),
    childTransaction: (...args) => db.childTransaction(undoable(...args)),
    transactionSync: (...args) => db.transactionSync(undoable(...args)),
    reopen: () => close().then(open),
    clear: () => db.clearAsync(),
    snapshot() {
      const held = transaction && [...db.getKeys({ transaction })];
      transaction?.done();
      transaction = db.useReadTransaction();
      return held;
    },
  };
  open();
  try {
    for (const [name, ...args] of program) results.push(await steps[name](...args));
    return [...results, [...db.getRange()]];
  } finally {
    await close();
  }
}

test.each(Object.keys(DATABASES))(
  'random programs give the results of lmdb-js, with %s',
  { tags: 'scaled', timeout: 60_000 * SCALE },
  async (name) => {
    const [options] = DATABASES[name];
    const property = fc.asyncProperty(programs(DATABASES[name]), async (program) => {
      expect(await run(sluicedb, options, program)).toEqual(await run(lmdb, options, program));
    });
    await fc.assert(property, {
      seed: SEED,
      numRuns: sized(1, 8) * SCALE,
      includeErrorInReport: true,
    });
  },
);
