import { randomKey, record } from '../data/records.js';
import { openStore } from '../peers/index.js';
import { during, runCallers, timeThroughClose } from '../workloads/load.js';

/** Inserts records from `firstId` on, with several callers that each await their put. */
export async function run(context, parent) {
  const { callers, firstId, seconds } = context;
  const store = await openStore(context);
  await parent.ready();
  const insert = (n) => store.put(randomKey(firstId + n), record(firstId + n));
  return timeThroughClose(store, () => runCallers(callers, during(seconds), insert));
}
