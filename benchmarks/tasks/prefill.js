import { randomKey, record, scramble } from '../data/records.js';
import { openStore } from '../peers/index.js';

const PASSES = 4;
const BATCH_SIZE = 20_000;
const FIRST_VERSION = 1;
/** An id and the leading bits of its key share one double, which a typed array sorts quickly. */
const ID_RANGE = 2 ** 28;
const DROPPED_KEY_BITS = 7;

function idsInKeyOrder(first, end) {
  const packed = new Float64Array(end - first);
  for (let id = first; id < end; id++) {
    packed[id - first] = (scramble(id) >>> DROPPED_KEY_BITS) * ID_RANGE + id;
  }
  return new Uint32Array(packed.sort().map((entry) => entry % ID_RANGE));
}

/**
 * Each pass adds a random part of the keys, in key order. That is many times quicker than random
 * order, yet splits pages as random inserts do. A single sorted pass would leave every page full.
 */
export async function run(context) {
  const { records, options } = context;
  const store = await openStore(context);
  const passSize = Math.ceil(records / PASSES);
  for (let first = 0; first < records; first += passSize) {
    const ids = idsInKeyOrder(first, Math.min(first + passSize, records));
    for (let offset = 0; offset < ids.length; offset += BATCH_SIZE) {
      const batch = ids.subarray(offset, offset + BATCH_SIZE);
      await (options.useVersions ? putVersioned(store, batch) : putPlain(store, batch));
    }
  }
  await store.close();
}

function putPlain(store, ids) {
  return store.batch((put) => ids.forEach((id) => put(randomKey(id), record(id))));
}

function putVersioned({ db, durable }, ids) {
  let lastWrite;
  for (const id of ids) lastWrite = db.put(randomKey(id), record(id), FIRST_VERSION);
  return durable(lastWrite);
}
