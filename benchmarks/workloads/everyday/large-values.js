import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { asset, BUILD_CACHE } from '../../data/assets.js';
import { randomKey } from '../../data/records.js';
import { awaiting, holds } from './writes.js';

const A_FEW_CALLERS = 4;
/** At full scale, each program writes this many bytes for every record of the others. */
const BYTES_PER_RECORD = 1000;
const THREADS = 3;
const ASSETS_PER_RECORD = 0.03;
const THREAD = new URL('../../tasks/asset-thread.js', import.meta.url);

/** The values take the `sizes` in turn. */
function ofSizes(name, title, sizes) {
  const largest = Math.max(...sizes);
  const mean = sizes.reduce((sum, size) => sum + size) / sizes.length;
  const valueOf = (id, bytes) =>
    bytes.subarray(id % largest, (id % largest) + sizes[id % sizes.length]);
  return {
    name: `values-${name}`,
    title: `200 MB in values of ${title}, by 4 callers`,
    prepare: () => randomBytes(2 * largest),
    run: awaiting(A_FEW_CALLERS, BYTES_PER_RECORD / mean, (db, id, { input }) =>
      db.put(randomKey(id), valueOf(id, input)),
    ),
    check: holds(randomKey, valueOf),
  };
}

export const LARGE_VALUES = [
  ofSizes('20kb', '20 KB', [20_000]),
  ofSizes('200kb', '200 KB', [200_000]),
  ofSizes('2mb', '2 MB', [2_000_000]),
  ofSizes('mixed', '1 KB and, every tenth, 1 MB', [...Array(9).fill(1000), 1_000_000]),
  {
    name: 'build-cache',
    title: "6,000 compressed values of Parcel's sizes, from 3 threads",
    options: BUILD_CACHE,
    async run(db, n, { peer, path }) {
      const count = Math.ceil((n * ASSETS_PER_RECORD) / THREADS);
      const threads = Array.from({ length: THREADS }, (_, index) => {
        const workerData = { peer, path, first: index * count, count };
        return once(new Worker(THREAD, { workerData }), 'exit');
      });
      await Promise.all(threads);
      return THREADS * count;
    },
    check: holds(randomKey, asset),
  },
];
