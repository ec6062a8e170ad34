import { fractions, skewedIds, uniformIds } from '../data/choosers.js';
import { randomKey, record } from '../data/records.js';
import { openStore } from '../peers/index.js';
import { atLeast } from './goals.js';
import { CALLERS, during, runCallers, timeThroughClose } from './load.js';
import { getRecord, verifyRevisions } from './verify.js';

const RANGE_LENGTH = 10;
const RANGE_WRITE_SHARE = 0.05;
const MIXED_WRITE_SHARE = 0.5;
const OPERATION_STREAM = 1;

/** Times 64 callers of `operation(store, revisions)`, which counts each overwrite by its id. */
async function timeUpdates(context, operation) {
  const revisions = new Uint32Array(context.records);
  const store = await openStore(context);
  const result = await timeThroughClose(store, () =>
    runCallers(CALLERS, during(context.seconds), () => operation(store, revisions)),
  );
  await verifyRevisions(context, revisions);
  return result;
}

/** Times a mix of `read(store, id)` and durable overwrites. */
function timeMix(context, nextId, writeShare, read) {
  const nextFraction = fractions(OPERATION_STREAM);
  return timeUpdates(context, (store, revisions) => {
    const id = nextId();
    if (nextFraction() >= writeShare) return read(store, id);
    return store.put(randomKey(id), record(id, ++revisions[id]));
  });
}

function readRange(store, id) {
  const start = randomKey(id);
  let first;
  let length = 0;
  for (const { value } of store.db.getRange({ start, limit: RANGE_LENGTH })) {
    first ??= value;
    length++;
  }
  // Only a range that starts among the very last keys may be short.
  if (first?.id !== id || (length !== RANGE_LENGTH && length !== store.db.getCount({ start }))) {
    throw new Error(
      `The range from ${start} had ${length} entries, the first with id ${first?.id}`,
    );
  }
}

export const transactions = {
  name: 'transactions',
  title: '64 callers of read-modify-write transactions',
  metrics: { rate: { unit: 'transactions/s', goals: [atLeast(5)] } },
  run(context) {
    const nextId = uniformIds(context.records);
    return timeUpdates(context, ({ db, durable }, revisions) => {
      const id = nextId();
      const key = randomKey(id);
      revisions[id]++;
      return durable(
        db.transaction(() => {
          const value = db.get(key);
          value.revision++;
          db.put(key, value);
        }),
      );
    });
  },
};

export const versionedPuts = {
  name: 'versioned-puts',
  title: '64 callers of versioned puts',
  options: { useVersions: true },
  metrics: { rate: { unit: 'puts/s', goals: [atLeast(5)] } },
  run(context) {
    const nextId = uniformIds(context.records);
    return timeUpdates(context, async ({ db, durable }, revisions) => {
      const id = nextId();
      const key = randomKey(id);
      revisions[id]++;
      for (let stored = false; !stored;) {
        const { value, version } = db.getEntry(key);
        value.revision++;
        stored = await durable(db.put(key, value, version + 1, version));
      }
    });
  },
};

export const mixed = {
  name: 'mixed',
  title: 'Half gets, half durable puts, skewed keys',
  metrics: { rate: { unit: 'operations/s', goals: [atLeast(5)] } },
  run: (context) => timeMix(context, skewedIds(context.records), MIXED_WRITE_SHARE, getRecord),
};

export const ranges = {
  name: 'ranges',
  title: 'Ranges of 10 entries, with 5% writes',
  metrics: { rate: { unit: 'operations/s', goals: [atLeast(1.5)] } },
  run: (context) => timeMix(context, uniformIds(context.records), RANGE_WRITE_SHARE, readRange),
};
