import { detached } from '../../base/detached.js';
import { warn, wrapError } from '../../base/errors.js';
import { clearTimeout, setTimeout } from '../../base/timers.js';
import { makeRecord, REMOVE, REMOVE_VALUE } from '../../journal/record.js';
import type { Store, Sweeper } from '../../store/store.js';
import { hasPassed } from '../../tables/entry-format.js';
import type { Table } from '../../view/table.js';
import type { Stage } from '../../write-queue/stage.js';
import { IndexWriter } from '../indexes/index-writer.js';
import { findDue, storedExpiry } from './expiry-index.js';

const SWEEP_INTERVAL = 1000;
/** Keeps each sweep's hold on the lock, and on the event loop, to a few milliseconds. */
const SWEEP_SIZE = 1000;

/** Returns whether more is due. */
function sweep(store: Store, stage: Stage, table: Table, index: Table): boolean {
  const due =
    table.dropped || stage.drops(table) ? [] : findDue(stage.snapshot(), index, SWEEP_SIZE);
  for (const [time, key] of due) {
    stage.records.append(makeRecord(REMOVE_VALUE, index.id, time, key));
    // The entry's own time decides, and the clock may have been set back.
    const removal = makeRecord(REMOVE, table.id, key);
    if (!hasPassed(storedExpiry(stage.snapshot(), table, removal))) continue;
    if (table.indexes.length > 0) new IndexWriter(store, stage, table).update(key);
    stage.records.append(removal);
  }
  return due.length === SWEEP_SIZE;
}

/** Removes expired entries in the background. It never keeps the process alive by itself. */
export class ExpirySweeper implements Sweeper {
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly store: Store) {}

  /** The first sweep comes at once, or programs that run only briefly would never reclaim anything. */
  start(delay = 0): void {
    this.timer ??= detached(() => setTimeout(() => void this.run(), delay).unref());
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private async run(): Promise<void> {
    const { timer } = this;
    let more = false;
    try {
      // While a callback is suspended, a sweep would count as a write that it keeps waiting.
      for (let commit; (commit = this.store.writeSide?.writer.commit);) {
        await Promise.allSettled([commit.done.promise]);
      }
      if (this.timer !== timer) return;
      more = (await Promise.all(this.queueSweeps())).includes(true);
    } catch (cause) {
      warn(wrapError('SLUICE_WRITE_FAILED', 'Cannot remove expired entries', cause));
    }
    if (this.timer !== timer) return;
    this.timer = undefined;
    this.start(more ? 0 : SWEEP_INTERVAL);
  }

  private queueSweeps(): Promise<boolean>[] {
    const { view, writeSide } = this.store;
    if (!writeSide) return [];
    view.refresh();
    // A replica gets the removals from its primary.
    if (!view.tables.takesWrites) return [];
    return view.tables.all().flatMap((table) => {
      const index = table.definition.settings?.expiry && view.expiryIndexOf(table);
      if (!index || findDue(view.current, index, 1).length === 0) return [];
      return [writeSide.queue.upkeep((stage) => sweep(this.store, stage, table, index))];
    });
  }
}
