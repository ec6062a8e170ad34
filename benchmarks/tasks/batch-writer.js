import assert from 'node:assert/strict';
import { randomKey, scramble } from '../data/records.js';
import { openStore } from '../peers/index.js';
import { BATCH_SIZE, during, putRecords, timeThroughClose } from '../workloads/load.js';
import { getRecord } from '../workloads/verify.js';

const GETS = 100;

function readSome(store, count) {
  for (let i = 0; i < GETS; i++) getRecord(store, scramble(count + i) % count);
  const start = randomKey(count - 1);
  assert.equal([...store.db.getKeys({ start, limit: 10 })][0], start);
}

/** Inserts durable batches at full speed, and reports how many records are acknowledged. */
export async function run(context, parent) {
  const { records, seconds } = context;
  const store = await openStore(context);
  await parent.ready();
  return timeThroughClose(store, async () => {
    const isRunning = during(seconds);
    let written = 0;
    while (isRunning()) {
      await putRecords(store, records + written, records + written + BATCH_SIZE);
      written += BATCH_SIZE;
      parent.report(written);
      if (context.reads) readSome(store, records + written);
    }
    return written;
  });
}
