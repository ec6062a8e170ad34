import assert from 'node:assert/strict';
import { randomKey, record } from '../data/records.js';
import { PEERS, openStore } from '../peers/index.js';

const SPREAD_CHECKS = 5000;
const TAIL_CHECKS = 1000;

/** Positions below `count`: an even spread, and all of the last ones, which are likeliest lost. */
function* sample(count) {
  const tail = Math.max(0, count - TAIL_CHECKS);
  const step = Math.ceil(tail / SPREAD_CHECKS);
  for (let position = 0; position < tail; position += step) yield position;
  for (let position = tail; position < count; position++) yield position;
}

/** Reopens the store, and compares a sample of the `count` entries that `entryAt` describes. */
export async function verify(context, count, entryAt) {
  assert.ok(count > 0, 'the workload did nothing');
  if (PEERS[context.peer].writeOnly) return;
  const store = await openStore(context);
  for (const position of sample(count)) {
    const [key, value] = entryAt(position);
    assert.deepEqual(store.get(key), value);
  }
  await store.close();
}

/** Checks the records with ids in [first, first + count). */
export function verifyRecords(context, first, count, revisionOf = () => 0) {
  return verify(context, count, (position) => {
    const id = first + position;
    return [randomKey(id), record(id, revisionOf(id))];
  });
}

/** Checks the overwritten records. `revisions[id]` is how often each was overwritten. */
export function verifyRevisions(context, revisions) {
  const ids = Uint32Array.from(revisions.keys()).filter((id) => revisions[id] > 0);
  return verify(context, ids.length, (position) => {
    const id = ids[position];
    return [randomKey(id), record(id, revisions[id])];
  });
}

/** Reads one record, with the only check that is cheap enough for a timed loop. */
export function getRecord(store, id, key = randomKey(id)) {
  const value = store.get(key);
  if (value?.id !== id) throw new Error(`Record ${id} was read as ${JSON.stringify(value)}`);
  return value;
}
