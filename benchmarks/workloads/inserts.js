import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ascendingKey, randomKey, record } from '../data/records.js';
import { openStore } from '../peers/index.js';
import { BEST_PEER, atLeast, under } from './goals.js';
import { BATCH_SIZE, CALLERS, during, putRecords, runCallers, timeThroughClose } from './load.js';
import { verify, verifyRecords } from './verify.js';

const NANOSECONDS_PER_MS = 1e6;

function insertAsCallers(store, callers, { records, seconds }) {
  return runCallers(callers, during(seconds), (n) =>
    store.put(randomKey(records + n), record(records + n)),
  );
}

async function timeCallers(callers, context) {
  const store = await openStore(context);
  const result = await timeThroughClose(store, () => insertAsCallers(store, callers, context));
  await verifyRecords(context, context.records, result.operations);
  return result;
}

async function timeStream(keyOf, context) {
  const { records } = context;
  const store = await openStore(context);
  const result = await timeThroughClose(store, async () => {
    let lastWrite;
    for (let id = 0; id < records; id++) {
      if (id % BATCH_SIZE === 0) await nextTurn();
      lastWrite = store.db.put(keyOf(id), record(id));
    }
    await store.durable(lastWrite);
    return records;
  });
  await verify(context, records, (id) => [keyOf(id), record(id)]);
  return result;
}

export const singlePut = {
  name: 'single-put',
  title: 'One durable put at a time',
  peers: ['sluicedb', 'lmdb-js', 'classic-level', 'better-sqlite3', 'bare-loop', 'bare-async-loop'],
  metrics: { rate: { unit: 'puts/s', goals: [atLeast(3), atLeast(0.9, 'bare-async-loop')] } },
  run: (context) => timeCallers(1, context),
};

export const concurrentPuts = {
  name: 'concurrent-puts',
  title: '64 callers, each awaiting its put',
  peers: ['sluicedb', 'lmdb-js', 'classic-level', 'better-sqlite3'],
  metrics: { rate: { unit: 'puts/s', goals: [atLeast(8, BEST_PEER)] } },
  run: (context) => timeCallers(CALLERS, context),
};

export const besideRocksDb = {
  ...concurrentPuts,
  name: 'concurrent-puts-rocksdb',
  title: '64 callers, beside rocksdb-js',
  peers: ['sluicedb', 'lmdb-js', 'rocksdb-js'],
  oldestNode: '22.18',
  metrics: { rate: { unit: 'puts/s', goals: [atLeast(4, 'rocksdb-js')] } },
};

export const batches = {
  name: 'batches',
  title: '1M inserts in durable batches of 1,000',
  peers: ['sluicedb', 'lmdb-js', 'classic-level'],
  startsEmpty: true,
  metrics: { rate: { unit: 'puts/s', goals: [atLeast(8), atLeast(1.3, 'classic-level')] } },
  async run(context) {
    const { records } = context;
    const store = await openStore(context);
    const result = await timeThroughClose(store, async () => {
      for (let id = 0; id < records; id += BATCH_SIZE) {
        await putRecords(store, id, Math.min(id + BATCH_SIZE, records));
      }
      return records;
    });
    await verifyRecords(context, 0, records);
    return result;
  },
};

/** The same batches, added to a full store for a fixed time. */
export const batchesIntoFullStore = {
  ...batches,
  title: 'Inserts in durable batches of 1,000',
  startsEmpty: false,
  async run(context) {
    const { records, seconds } = context;
    const store = await openStore(context);
    const insert = (n) =>
      putRecords(store, records + n * BATCH_SIZE, records + (n + 1) * BATCH_SIZE);
    const result = await timeThroughClose(
      store,
      async () => BATCH_SIZE * (await runCallers(1, during(seconds), insert)),
    );
    await verifyRecords(context, records, result.operations);
    return result;
  },
};

export const ascendingStream = {
  name: 'stream-ascending',
  title: '1M unawaited puts, ascending keys',
  startsEmpty: true,
  metrics: { rate: { unit: 'puts/s', goals: [atLeast(1)] } },
  run: (context) => timeStream(ascendingKey, context),
};

export const randomStream = {
  ...ascendingStream,
  name: 'stream-random',
  title: '1M unawaited puts, random keys',
  run: (context) => timeStream(randomKey, context),
};

export const loopDelay = {
  name: 'loop-delay',
  title: 'Event-loop delay under 64 callers',
  metrics: {
    p99: { label: 'p99', unit: 'ms', lowerIsBetter: true, goals: [under(5)] },
    max: { label: 'longest', unit: 'ms', lowerIsBetter: true },
  },
  async run(context) {
    const store = await openStore(context);
    const delay = monitorEventLoopDelay({ resolution: 1 });
    delay.enable();
    const operations = await insertAsCallers(store, CALLERS, context);
    delay.disable();
    await store.close();
    await verifyRecords(context, context.records, operations);
    return { p99: delay.percentile(99) / NANOSECONDS_PER_MS, max: delay.max / NANOSECONDS_PER_MS };
  },
};
