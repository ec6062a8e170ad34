import { BASELINE, SUBJECT } from '../peers/index.js';
import { EVERYDAY } from './everyday/index.js';
import { atLeast, atMostOwn } from './goals.js';
import { HISTORY } from './history.js';
import { INDEXES } from './indexes.js';
import * as inserts from './inserts.js';
import * as largeValues from './large-values.js';
import { memory, memoryWithReads } from './memory.js';
import * as processes from './processes.js';
import * as reads from './reads.js';
import { streamedBlob } from './streamed-blob.js';
import * as updates from './updates.js';

/**
 * A workload has a `name`, a `title`, `metrics` (unit and goals, by key) and `run(context)`, which
 * returns a number for each metric. It may also set `install` (a package that it needs),
 * `platform`, `oldestNode`, and any of these.
 */
const DEFAULTS = {
  group: 'default',
  peers: [SUBJECT, BASELINE],
  records: 1_000_000,
  startsEmpty: false,
  /** Options for `open`. */
  options: {},
  /** A multiple of `--seconds`. */
  duration: 1,
};

/** Garbage collection moves the peak by about this much from run to run. */
const SAME_MEMORY = 1.1;

function atTenMillion(workload, changes) {
  return {
    ...workload,
    name: `${workload.name}-10m`,
    title: `${workload.title}, at 10M`,
    group: '10m',
    records: 10_000_000,
    ...changes,
  };
}

export const WORKLOADS = [
  inserts.singlePut,
  inserts.concurrentPuts,
  inserts.besideRocksDb,
  inserts.batches,
  updates.transactions,
  updates.versionedPuts,
  processes.writingProcesses,
  updates.mixed,
  inserts.ascendingStream,
  inserts.randomStream,
  reads.get,
  reads.scan,
  reads.overlayGet,
  updates.ranges,
  reads.cachedGet,
  largeValues.documents,
  largeValues.blobs,
  inserts.loopDelay,
  processes.shortProcess,
  memory,
  memoryWithReads,
  processes.readerBesideWriter,
  processes.crashRecovery,
  atTenMillion(inserts.singlePut, { peers: [SUBJECT, BASELINE, 'bare-async-loop'] }),
  atTenMillion(inserts.concurrentPuts, {
    peers: [SUBJECT, BASELINE],
    metrics: { rate: { unit: 'puts/s', goals: [atLeast(8)] } },
  }),
  atTenMillion(inserts.batchesIntoFullStore),
  atTenMillion(inserts.concurrentPuts, {
    name: 'concurrent-puts-10m-journal',
    title: '64 callers at 10M, with a journalSize of 512 MiB',
    peers: [SUBJECT, BASELINE],
    options: { journalSize: 512 * 2 ** 20 },
    metrics: { rate: { unit: 'puts/s', goals: [atLeast(8)] } },
  }),
  atTenMillion(inserts.batchesIntoFullStore, {
    name: 'batches-10m-journal',
    title: 'Batches at 10M, with a journalSize of 512 MiB',
    options: { journalSize: 512 * 2 ** 20 },
  }),
  atTenMillion(memory, {
    peers: [SUBJECT],
    metrics: {
      peak: {
        ...memory.metrics.peak,
        goals: [...memory.metrics.peak.goals, atMostOwn(SAME_MEMORY, memory.name)],
      },
    },
  }),
  { ...streamedBlob, group: 'features' },
  ...INDEXES,
  ...HISTORY,
  ...EVERYDAY,
].map((workload) => ({ ...DEFAULTS, ...workload }));
