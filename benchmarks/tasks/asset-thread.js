// A worker thread of a bundler: it looks for each asset in the cache, and puts it there.
import { workerData } from 'node:worker_threads';
import { asset, BUILD_CACHE } from '../data/assets.js';
import { randomKey } from '../data/records.js';
import { loadPeer } from '../peers/index.js';
import { runCallers } from '../workloads/load.js';

const CALLERS = 4;

const { peer, path, first, count } = workerData;
const { open } = await loadPeer(peer);
const db = open(path, { ...BUILD_CACHE });
let left = count;
await runCallers(
  CALLERS,
  () => left-- > 0,
  (n) => db.get(randomKey(first + n)) ?? db.put(randomKey(first + n), asset(first + n)),
);
await db.close();
