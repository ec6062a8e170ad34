import { SUBJECT } from '../peers/index.js';
import { atLeast } from './goals.js';
import { batches, concurrentPuts, singlePut } from './inserts.js';
import { blobs } from './large-values.js';
import { transactions } from './updates.js';

const WITHOUT = 'sluicedb-without-history';

/** What keeping history costs: the same workloads with the option and without it. */
export const HISTORY = [singlePut, concurrentPuts, batches, transactions, blobs].map(
  (workload) => ({
    ...workload,
    name: `${workload.name}-history`,
    title: `${workload.title}, with history`,
    group: 'features',
    peers: [SUBJECT, WITHOUT],
    options: { ...workload.options, history: true },
    metrics: { rate: { ...workload.metrics.rate, goals: [atLeast(0.9, WITHOUT)] } },
  }),
);
