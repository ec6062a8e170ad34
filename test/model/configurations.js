/*
 * What a program runs on:
 *
 *   configuration := { databases, store, segmentSize, bulkSize, idleDelay, checkpoints, watched, shared }
 *
 * `databases` has the options of each database, and `store` those of the store. `checkpoints` is
 * 'worker' or 'same thread'. `watched` lists the databases that are mirrored through `watch`, and
 * `shared` says whether a second opener takes part.
 */
import fc from 'fast-check';

const structures = Symbol.for('structures');

export const ENCRYPTED = { encryptionKey: 'k'.repeat(32) };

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

/** They refuse no value. `unique-index.test.js` is about those that do. */
const INDEXES = {
  n: { field: 'n' },
  list: { field: 'list', multi: true },
  pair: { field: ['list', 'n'], multi: true },
};

export const withIndexes = (options) =>
  options.dupSort ? options : { ...options, indexes: INDEXES };

/** The databases whose settings are drawn, and may be changed by the second opener. */
export const CHANGEABLE = [0, 1, 4];
export const DROPPABLE = [1, 4, 5];

/** The memory of a smaller segment is left to the garbage collector, and never reused. */
export const REUSED_SEGMENT_SIZE = 512 * 1024;

export const STANDARD = {
  databases: DATABASES,
  store: {},
  segmentSize: 700,
  idleDelay: 5,
  checkpoints: 'same thread',
  watched: [0, 2, 3, 5],
  shared: false,
};

/** Each is stated even when it is off, since an omitted setting stays as it was recorded. */
export const settings = fc.record({
  encoding: fc.constantFrom('msgpack', 'msgpack', 'msgpack', 'json'),
  useVersions: fc.boolean(),
  expiry: fc.boolean(),
  compression: fc.constantFrom(false, { threshold: 60 }),
  sharedStructuresKey: fc.constantFrom(undefined, structures, structures, 'b~'),
});

const cache = fc.constantFrom(false, true, ...[0, 2, 4, 4, 8].map((cacheSize) => ({ cacheSize })));

function databaseLike(options, index) {
  if (options.dupSort) return fc.constant(options);
  const { name } = options;
  const recorded = CHANGEABLE.includes(index) ? settings : fc.constant(options);
  const indexes = fc.constantFrom(undefined, undefined, INDEXES);
  return fc
    .tuple(recorded, cache, indexes)
    .map(([drawn, cache, indexes]) => ({ ...drawn, name, cache, indexes }));
}

export const configuration = fc.record({
  databases: fc.tuple(...DATABASES.map(databaseLike)),
  store: fc.constantFrom({}, ENCRYPTED),
  segmentSize: fc.constantFrom(700, REUSED_SEGMENT_SIZE),
  bulkSize: fc.constantFrom(undefined, 1),
  idleDelay: fc.constantFrom(5, 5, 60_000),
  checkpoints: fc.constantFrom('same thread', 'same thread', 'worker'),
  // Checkpoints keep their segments for a watcher, so only without one can an opener miss some.
  watched: fc.constantFrom([], [2, 3]),
  shared: fc.constantFrom(true, true, true, false),
});
