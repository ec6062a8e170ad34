import { openStore } from '../peers/index.js';
import { BATCH_SIZE, during, putRecords, timeThroughClose } from '../workloads/load.js';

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
    }
    return written;
  });
}
