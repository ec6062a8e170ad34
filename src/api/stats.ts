import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { dataFileOf, readerFileOf } from '../base/location.js';
import { SEGMENT_HEADER_SIZE } from '../journal/segment.js';
import { countRange } from '../operations/counts.js';
import { estimatePages } from '../operations/page-estimate.js';
import { planRange } from '../operations/range-plan.js';
import type { Stats } from '../operations/results.js';
import { invalidOption } from '../options/checks.js';
import { settingsOf } from '../options/index-options.js';
import type { Store } from '../store/store.js';
import type { TableHandle } from '../tables/table-handle.js';
import { HIDDEN_NAME } from '../view/table.js';

/** What lmdb-js adds with `trackMetrics`. They describe its own writer, which is not used. */
const METRICS = [
  'timeStartTxns',
  'timeDuringTxns',
  'timePageFlushes',
  'timeSync',
  'timeTxnWaiting',
  'txns',
  'pageFlushes',
  'pagesWritten',
  'writes',
  'puts',
  'deletes',
];

export function collectStats(handle: TableHandle): Stats {
  const { view, store, table } = handle;
  const codec = handle.reading();
  const entryCount = countRange(handle, planRange(codec, 'entries', { start: undefined }));
  const databases = view.names().filter((name) => !name.startsWith(HIDDEN_NAME));
  const engine = view.tree.stats(table.incarnation.tree);
  const segments = view.journal?.segments ?? [];
  const { hits = 0, misses = 0, size = 0 } = handle.cache?.objects ?? {};
  const { history } = view.tables.store;
  const stats: Stats = {
    ...engine,
    ...estimatePages(handle, engine),
    pageSize: engine.root.pageSize,
    entryCount,
    bytesOnDisk: bytesOnDisk(store),
    journalBytes: segments.reduce((sum, { end }) => sum + end - SEGMENT_HEADER_SIZE, 0),
    queueDepth: store.writeSide?.queue.depth ?? 0,
    cache: { hits, misses, size },
    settings: { ...codec.settings },
    settingsRecorded: table.definition.settings !== null,
    indexes: Object.fromEntries(
      table.indexes.map(({ definition: { index } }) => [
        index.name,
        { ...settingsOf(index), ready: index.state === 'ready' },
      ]),
    ),
    databases: databases.sort(),
    lastTxnId: view.journal?.txnId ?? engine.lastTxnId,
    history: history && {
      maxBytes: history.maxBytes ?? Infinity,
      maxAge: history.maxAge ?? Infinity,
    },
  };
  if (!(handle.connection.options as { trackMetrics?: unknown }).trackMetrics) return stats;
  for (const name of METRICS) {
    const get = (): never => {
      throw invalidOption(`The option trackMetrics is not supported, so there is no ${name}`);
    };
    Object.defineProperty(stats, name, { get });
  }
  return stats;
}

function bytesOnDisk({ files: { location }, folder }: Store): number {
  const names = statSync(folder.path, { throwIfNoEntry: false }) ? readdirSync(folder.path) : [];
  return [
    dataFileOf(location),
    readerFileOf(location),
    // The files of locks are empty.
    ...names.filter((name) => !name.endsWith('.lock')).map((name) => join(folder.path, name)),
  ]
    .map((path) => statSync(path, { throwIfNoEntry: false }))
    .reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0);
}
