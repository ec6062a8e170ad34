import assert from 'node:assert/strict';
import { uniformIds } from '../data/choosers.js';
import { randomKey } from '../data/records.js';
import { openStore } from '../peers/index.js';
import { atLeast } from './goals.js';
import { BATCH_SIZE, during, putRecords, readRate, secondsSince } from './load.js';
import { getRecord, verifyRecords } from './verify.js';

const READ_DURATION = 1 / 4;
const WARM_UP_SHARE = 0.2;
const GETS_PER_TURN = 1000;
const CACHED_GETS_PER_TURN = 10_000;
const CACHED_RECORDS = 10_000;
/** Most of a journal segment, but too few to fill it and so start a checkpoint. */
const OVERLAY_RECORDS = 80_000;

async function timeGets(store, context, getsPerTurn, get) {
  await readRate(context.seconds * WARM_UP_SHARE, getsPerTurn, get);
  const rate = await readRate(context.seconds, getsPerTurn, get);
  await store.close();
  await verifyRecords(context, 0, context.records);
  return { rate };
}

export const get = {
  name: 'get',
  title: 'Random gets, no cache',
  duration: READ_DURATION,
  metrics: { rate: { unit: 'gets/s', goals: [atLeast(1)] } },
  async run(context) {
    const store = await openStore(context);
    const nextId = uniformIds(context.records);
    return timeGets(store, context, GETS_PER_TURN, () => getRecord(store, nextId()));
  },
};

export const cachedGet = {
  name: 'get-cached',
  title: 'Cached gets',
  duration: READ_DURATION,
  options: { cache: true },
  metrics: { rate: { unit: 'gets/s', goals: [atLeast(3)] } },
  async run(context) {
    const store = await openStore(context);
    // Making a key would take as long as a cache hit.
    const length = Math.min(CACHED_RECORDS, context.records);
    const keys = Array.from({ length }, (_, id) => randomKey(id));
    const nextId = uniformIds(length);
    return timeGets(store, context, CACHED_GETS_PER_TURN, () => {
      const id = nextId();
      getRecord(store, id, keys[id]);
    });
  },
};

export const overlayGet = {
  name: 'get-overlay',
  title: 'Random gets with a full overlay',
  duration: READ_DURATION,
  metrics: { rate: { unit: 'gets/s', goals: [atLeast(1)] } },
  async run(context) {
    const { records, scale, seconds } = context;
    const store = await openStore(context);
    const nextId = uniformIds(records);
    const getOne = () => getRecord(store, nextId());
    await readRate(seconds * WARM_UP_SHARE, GETS_PER_TURN, getOne);
    const overwritten = Math.ceil(OVERLAY_RECORDS * scale);
    for (let id = 0; id < overwritten; id += BATCH_SIZE) {
      await putRecords(store, id, Math.min(id + BATCH_SIZE, overwritten), 1);
    }
    // All in one event turn, so that no idle checkpoint empties the overlay meanwhile.
    const isRunning = during(seconds);
    const start = performance.now();
    let gets = 0;
    for (; isRunning(); gets += GETS_PER_TURN) {
      for (let count = 0; count < GETS_PER_TURN; count++) getOne();
    }
    const rate = gets / secondsSince(start);
    await store.close();
    await verifyRecords(context, 0, records, (id) => (id < overwritten ? 1 : 0));
    return { rate };
  },
};

export const scan = {
  name: 'scan',
  title: 'Full scan',
  duration: READ_DURATION,
  metrics: { rate: { unit: 'entries/s', goals: [atLeast(1)] } },
  async run(context) {
    const { records, seconds } = context;
    const store = await openStore(context);
    // The untimed pass checks keys and their order, and warms up.
    let previous = '';
    for (const { key, value } of store.db.getRange()) {
      assert.ok(key > previous && key === randomKey(value.id), 'the scan gave a wrong key');
      previous = key;
    }
    const isRunning = during(seconds);
    const start = performance.now();
    let entries = 0;
    let scans = 0;
    for (; isRunning(); scans++) {
      for (const { value } of store.db.getRange()) if (value.id < records) entries++;
    }
    const rate = entries / secondsSince(start);
    assert.equal(entries, scans * records);
    await store.close();
    return { rate };
  },
};
