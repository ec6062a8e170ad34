import { warn, wrapError } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import { clearTimeout, setTimeout, wallClock } from '../base/timers.js';
import { type Bounds, trimHistory } from '../history/keep-history.js';
import { encodeDefinition, ROOT_TABLE } from '../journal/catalog.js';
import type { Folder } from '../journal/folder.js';
import { HOUSEKEEPING } from '../journal/journal.js';
import { CONFIGURE, RecordBuffer } from '../journal/record.js';
import type { HistoryDefinition, StoreDefinition } from '../journal/store-definition.js';
import { FileLock } from '../locks/file-lock.js';
import type { HistoryOptions } from '../options/types.js';
import type { View } from '../view/view.js';
import type { Appender } from '../write-queue/appender.js';
import { raiseFormat } from './raise-format.js';

const DEFAULT_BOUNDS: Bounds = { maxBytes: 256 * MiB, maxAge: null };
/** In milliseconds: how often a quiet store looks for history that has grown too old. */
const MIN_INTERVAL = 100;
const MAX_INTERVAL = 60_000;

/** Durably replaces what is recorded for the store. The caller holds the writer lock. */
export function configure(
  appender: Appender,
  definition: StoreDefinition,
  txnId = HOUSEKEEPING,
): void {
  const records = new RecordBuffer();
  records.appendControl(CONFIGURE, ROOT_TABLE, encodeDefinition(definition));
  if (txnId !== HOUSEKEEPING) appender.nextSequence(wallClock.now());
  appender.appendInAnyRole(records, txnId);
  appender.journal.flusher.flushSync();
}

/** Records the option `history`, and applies `maxAge` while there are no checkpoints to do so. */
export class HistoryKeeper {
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly view: View,
    private readonly folder: Folder,
    private readonly appender: Appender,
  ) {}

  /** For each `open`. It waits for the writer lock only if the option changes something. */
  apply(option: boolean | HistoryOptions | undefined): void {
    const { view, appender } = this;
    const isRecorded = (): boolean => {
      const { history } = view.tables.store;
      if (typeof option !== 'object') return option === undefined || option === Boolean(history);
      const { maxBytes, maxAge } = boundsOf(option);
      return history?.maxBytes === maxBytes && history.maxAge === maxAge;
    };
    if (!isRecorded()) {
      appender.underLock(true, () => {
        if (isRecorded()) return;
        const { store } = view.tables;
        const from = store.history?.from ?? this.beginning();
        const bounds = typeof option === 'object' ? boundsOf(option) : DEFAULT_BOUNDS;
        if (!store.history) raiseFormat(this.folder, appender.journal);
        configure(appender, { ...store, history: option ? { ...bounds, from } : undefined });
      });
    }
    if (!view.tables.store.history?.maxAge) return;
    this.stop();
    this.trim();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private beginning(): HistoryDefinition['from'] {
    const { view } = this;
    const { txnId, sequence } = this.appender.journal;
    // All that a new store will ever hold is in its history, so that one can follow it from 0.
    const isNew =
      sequence === 1 && view.tables.count === 1 && view.current.isEmpty(view.tables.root);
    return { txnId: isNew ? 0 : txnId, sequence };
  }

  private trim(): void {
    const { view, folder } = this;
    try {
      // Another opener may have given it wider bounds.
      if (!view.fresh) view.refresh();
      const { history } = view.tables.store;
      if (!history?.maxAge) return;
      const interval = Math.min(Math.max(history.maxAge / 16, MIN_INTERVAL), MAX_INTERVAL);
      this.timer = setTimeout(() => this.trim(), interval).unref();
      if (!FileLock.isTaken(folder, 'watch')) trimHistory(folder, history);
    } catch (cause) {
      warn(wrapError('SLUICE_IO', `Cannot remove old history from ${folder.path}`, cause));
    }
  }
}

function boundsOf({ maxBytes, maxAge }: HistoryOptions): Bounds {
  if (maxBytes == null && maxAge == null) return DEFAULT_BOUNDS;
  const finite = (bound: number | undefined): number | null =>
    bound != null && bound < 2 ** 53 ? Math.floor(bound) : null;
  return { maxBytes: finite(maxBytes), maxAge: finite(maxAge) };
}
