import fc from 'fast-check';

const structures = Symbol.for('structures');

/** The databases that every program works on. The first is the root. */
export const DATABASES = [
  {
    useVersions: true,
    cache: true,
    sharedStructuresKey: structures,
    compression: { threshold: 60 },
  },
  { name: 'plain', compression: false },
  { name: 'numbers', keyEncoding: 'uint32', encoding: 'json', useVersions: true },
  { name: 'index', dupSort: true, encoding: 'ordered-binary', compression: false },
  { name: 'sessions', expiry: true, cache: true, useVersions: true, sharedStructuresKey: 'b~' },
  { name: 'packed', dupSort: true, encoding: 'ordered-binary', compression: { threshold: 30 } },
];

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

function operationsOn(db) {
  const { keyEncoding, dupSort, useVersions, expiry, compression } = DATABASES[db];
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
  const write = fc.oneof(
    of('put', { key, value, version, ifVersion, ttl, flag, sync }, 24),
    of('remove', { key, value: dupSort ? maybe(value) : none, ifVersion, sync }, 8),
    of('removeRange', { range }),
    of('clear', { sync }),
    ...(dupSort ? [] : [of('update', { key, value: maybe(value) }, 2)]),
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

const pause = fc.constantFrom(
  ...['nothing', 'nothing', 'snapshot', 'iterator', 'checkpoint', 'reopen', 'copy', 'time', 'drop'],
);

/** A program is a series of event turns, each with something that happens after its commit. */
export const program = list(fc.record({ operations: list(operation, 14), pause }), 16);
