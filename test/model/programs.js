import fc from 'fast-check';
import { CHANGEABLE, DATABASES, DROPPABLE, settings } from './configurations.js';

const small = (max) => fc.integer({ min: 0, max });
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const word = fc.string({ unit: fc.constantFrom('a', 'b', 'é'), maxLength: 3 });
const orderedKey = fc.oneof(
  { weight: 4, arbitrary: word },
  fc.constantFrom(-1.5, 0, 1, 2, 300, 'a shared beginning: 1', 'a shared beginning: 2'),
  fc.tuple(fc.constantFrom('a', 'ab'), small(2)),
);
const uint32Key = fc.constantFrom(0, 1, 2, 255, 256, 257, 65536, 2 ** 31, 2 ** 32 - 1);
const record = fc.record(
  { n: small(99), text: small(400).map((length) => 'xy'.repeat(length)), list: fc.array(word) },
  { requiredKeys: [], noNullPrototype: true },
);
/** Compressed values sort last and by their length, which for these is their own order too. */
const longWord = fc.constantFrom(...[20, 25, 300].map((length) => 'ü'.repeat(length)));
const anyValue = fc.oneof(fc.integer({ min: -9, max: 9 }), word, record);

function rangeOver(key, prefix) {
  const flag = fc.boolean();
  return fc.record(
    {
      start: key,
      end: key,
      prefix: prefix ? maybe(prefix) : fc.constant(undefined),
      reverse: flag,
      exclusiveStart: flag,
      inclusiveEnd: flag,
      offset: maybe(small(2)),
      limit: maybe(small(5)),
    },
    { requiredKeys: [] },
  );
}

/** `removeRange` takes an undefined bound for a mistake, and not for a wish to remove everything. */
const withoutUndefined = (range) =>
  Object.fromEntries(Object.entries(range).filter(([, value]) => value !== undefined));

function operationsOn(db) {
  // `fitted` takes out again what the settings of the moment do not allow.
  const widest = CHANGEABLE.includes(db) && { useVersions: true, expiry: true };
  const { keyEncoding, dupSort, useVersions, expiry, compression } = {
    ...DATABASES[db],
    ...widest,
  };
  const key = keyEncoding ? uint32Key : orderedKey;
  const value = !dupSort ? anyValue : compression ? fc.oneof(word, longWord) : word;
  const range = rangeOver(key, !keyEncoding && fc.oneof(word, fc.constant(['a'])));
  const none = fc.constant(undefined);
  const version = useVersions ? small(2) : none;
  const ttl = expiry ? maybe(small(3).map((steps) => steps * 1000)) : none;
  const of = (type, fields, weight = 1) => ({
    weight,
    arbitrary: fc.record({ type: fc.constant(type), db: fc.constant(db), ...fields }),
  });
  const sync = fc.constantFrom(false, false, false, true);
  const ifVersion = fc.oneof({ weight: 3, arbitrary: none }, version);
  const flags = ['noOverwrite', 'append', ...(dupSort ? ['noDupData', 'appendDup'] : [])];
  const flag = fc.oneof({ weight: 4, arbitrary: none }, fc.constantFrom(...flags));
  // Whether it goes through a second handle of the database, which has no cache.
  const twin = fc.constantFrom(false, false, false, db > 0);
  const write = fc.oneof(
    of('put', { key, value, version, ifVersion, ttl, flag, sync, twin }, 24),
    of('remove', { key, value: dupSort ? maybe(value) : none, ifVersion, sync, twin }, 8),
    of('removeRange', { range: range.map(withoutUndefined), twin }),
    of('take', { range: range.map(withoutUndefined), twin }),
    of('clear', { sync, twin }),
    ...(dupSort ? [] : [of('update', { key, value: maybe(value), twin }, 2)]),
  );
  return {
    write,
    read: fc.oneof(
      of('get', { key }, 2),
      of('walk', { range, writes: fc.array(write, { maxLength: 5 }) }),
      of('range', { range }, 2),
      ...(dupSort ? [of('values', { key, range: rangeOver(word, word) })] : []),
    ),
    condition: fc.record({
      db: fc.constant(db),
      key,
      version: fc.oneof(fc.constant(null), version),
    }),
  };
}

const all = DATABASES.map((_, db) => operationsOn(db));
const [write, read, condition] = ['write', 'read', 'condition'].map((kind) =>
  fc.oneof(...all.map((operations) => operations[kind])),
);
const ending = fc.constantFrom('commit', 'commit', 'abort', 'throw');
const list = (item, maxLength) => fc.array(item, { maxLength, size: 'max' });

/** What a queued block may hold. */
const { queued } = fc.letrec((tie) => ({
  queued: fc.oneof(
    { maxDepth: 2 },
    {
      weight: 4,
      arbitrary: write
        .filter(({ type }) => type !== 'update')
        .map((op) => ({ ...op, sync: false })),
    },
    fc.record({
      type: fc.constant('block'),
      condition: maybe(condition),
      body: list(tie('queued'), 4),
      ending,
    }),
  ),
}));

const { operation } = fc.letrec((tie) => ({
  operation: fc.oneof(
    { maxDepth: 3 },
    { weight: 8, arbitrary: write },
    { weight: 5, arbitrary: read },
    queued,
    {
      weight: 2,
      arbitrary: fc.record({
        type: fc.constant('transaction'),
        method: fc.constantFrom('transaction', 'childTransaction', 'transactionSync'),
        suspends: fc.boolean(),
        body: list(tie('operation'), 5),
        ending,
      }),
    },
  ),
}));

const PAUSES = [
  'nothing',
  'nothing',
  'snapshot',
  'iterator',
  'checkpoint',
  'reopen',
  'copy',
  'time',
  'drop',
];

/** A program is a series of event turns, each with something that happens after its commit. */
export const program = list(
  fc.record({ operations: list(operation, 14), pause: fc.constantFrom(...PAUSES) }),
  16,
);

const action = (type, fields) =>
  fc.record({ type: fc.constant(type), closes: fc.boolean(), ...fields });

/** What the second opener does between two turns. `second-opener.js` says what each field means. */
const visit = fc.oneof(
  action('write', { writes: list(write, 12) }),
  action('rewrite', { reverse: fc.boolean(), value: anyValue }),
  action('flood'),
  action('drop', { db: fc.constantFrom(...DROPPABLE), settings, recreates: fc.boolean() }),
  action('changeSettings', {
    db: fc.constantFrom(...CHANGEABLE),
    settings,
    witness: fc.constantFrom('in use', 'new', 'none'),
  }),
);

/** A program for a drawn configuration. Without a second opener, its visits are left out. */
export const programWithVisits = fc.array(
  fc.record({
    operations: list(operation, 14),
    pause: fc.constantFrom(...PAUSES, 'snapshot', 'checkpoint', 'flood', 'flood'),
    visit: fc.option(visit, { nil: undefined, freq: 3 }),
  }),
  { minLength: 6, maxLength: 16, size: 'max' },
);

/** The operation without the versions and times to live that these databases do not have. */
export function fitted(operation, databases) {
  const { db, condition, body, writes } = operation;
  const fit = { ...operation };
  if (body) fit.body = body.map((inner) => fitted(inner, databases));
  if (writes) fit.writes = writes.map((inner) => fitted(inner, databases));
  if (condition && condition.version !== null) fit.condition = fitted(condition, databases);
  if (!databases[db]?.useVersions) fit.version = fit.ifVersion = undefined;
  if (!databases[db]?.expiry) fit.ttl = undefined;
  return fit;
}
