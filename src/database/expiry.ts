/*
 * A table with expiry has an index: a hidden dupSort table whose keys are expiry times, as
 * big-endian doubles, and whose values are the keys that expire then. Each entry carries its own
 * time too, which is what reads go by. The index lets sweeps and counts do without a scan.
 */
import { type ByteRange, type Cursor, EVERYTHING, rangeIncludes } from '../byte-range.js';
import { cloneSlice } from '../bytes.js';
import { warn, wrapError } from '../errors.js';
import { ADD_VALUE, makeRecord, REMOVE, REMOVE_VALUE } from '../journal/record.js';
import { PLAIN_LAYOUT, prefixSize, STAMP_SIZE } from '../settings.js';
import type { Snapshot } from '../view/snapshot.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import { StepKind } from '../write-queue/batch.js';
import type { Stage } from '../write-queue/stage.js';
import type { WriteQueue } from '../write-queue/write-queue.js';
import { type Binding, hasPassed, readStamp } from './binding.js';
import { keepProbe, keyOf } from './entries.js';
import type { Store } from './store.js';
import type { StoreWriter } from './store-writer.js';

/** Users cannot open a database whose name starts with this. */
export const HIDDEN_NAME = '\x01expiry';
const INDEX_LAYOUT = { ...PLAIN_LAYOUT, dupSort: true };
const SWEEP_INTERVAL = 1000;
/** Keeps each sweep's hold on the lock, and on the event loop, to a few milliseconds. */
const SWEEP_SIZE = 1000;

function indexNameOf({ definition: { name } }: Table): string {
  return name === null ? HIDDEN_NAME : `${HIDDEN_NAME}:${name}`;
}

export function expiryIndexOf(view: View, table: Table): Table | undefined {
  return view.tables.get(indexNameOf(table));
}

function timeKey(time: number): Buffer {
  const key = Buffer.allocUnsafe(STAMP_SIZE);
  key.writeDoubleBE(time);
  return key;
}

/** The expiry time that is stored under the probe's key, or 0. */
function storedExpiry(snapshot: Snapshot, table: Table, probe: Buffer): number {
  const { settings } = table.definition;
  const found = settings?.expiry && snapshot.get(table, probe);
  return found ? readStamp(found, prefixSize(settings) - STAMP_SIZE) : 0;
}

export function indexRemoval(index: Table, expires: number, key: Buffer): Buffer {
  return makeRecord(REMOVE_VALUE, index.id, timeKey(expires), key);
}

/**
 * Moves a key to its new place in the index or, if `expires` is 0, out of it. Call it just before
 * adding the key's put or removal.
 */
export function scheduleExpiry(
  queue: WriteQueue,
  { store, table }: Binding,
  userProbe: Buffer,
  expires: number,
): void {
  const probe = keepProbe(userProbe);
  queue.prepare((stage) => {
    // A drop has overtaken the write, and has taken the index with it.
    if (table.dropped || stage.drops(table)) return;
    const before = storedExpiry(stage.snapshot(), table, probe);
    if (before === expires) return;
    const index = (store.writer as StoreWriter).ensureTable(indexNameOf(table), INDEX_LAYOUT);
    const key = keyOf(probe);
    if (before !== 0) stage.records.append(indexRemoval(index, before, key));
    if (expires !== 0) stage.records.append(makeRecord(ADD_VALUE, index.id, timeKey(expires), key));
  }, StepKind.Upkeep);
}

/** Walks the entries of the index that are due, for as long as `visit` returns true. */
function visitDue(snapshot: Snapshot, index: Table, visit: (entry: Cursor) => boolean): void {
  const cursor = snapshot.cursor(index, {
    ...EVERYTHING,
    end: timeKey(Date.now()),
    inclusiveEnd: true,
  });
  try {
    while (cursor.next() && visit(cursor));
  } finally {
    cursor.close();
  }
}

/** The first of them, as pairs of a time and a key. */
function findDue(snapshot: Snapshot, index: Table, limit: number): Buffer[][] {
  const due: Buffer[][] = [];
  visitDue(
    snapshot,
    index,
    ({ key, value }) => due.push([cloneSlice(key), cloneSlice(value)]) < limit,
  );
  return due;
}

/** How many entries of the range have expired, but are still stored. */
export function countExpired(
  view: View,
  snapshot: Snapshot,
  table: Table,
  range: ByteRange,
): number {
  const index = expiryIndexOf(view, table);
  let count = 0;
  if (index) {
    visitDue(snapshot, index, ({ value: key }) => {
      if (rangeIncludes(range, key)) count++;
      return true;
    });
  }
  return count;
}

/** Returns whether more is due. */
function sweep(stage: Stage, table: Table, index: Table): boolean {
  const due =
    table.dropped || stage.drops(table) ? [] : findDue(stage.snapshot(), index, SWEEP_SIZE);
  for (const [time, key] of due) {
    stage.records.append(makeRecord(REMOVE_VALUE, index.id, time, key));
    // The entry's own time decides, and the clock may have been set back.
    const removal = makeRecord(REMOVE, table.id, key);
    if (hasPassed(storedExpiry(stage.snapshot(), table, removal))) stage.records.append(removal);
  }
  return due.length === SWEEP_SIZE;
}

/** Removes expired entries in the background. It never keeps the process alive by itself. */
export class ExpirySweeper {
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly store: Store) {}

  /** The first sweep comes at once, or programs that run only briefly would never reclaim anything. */
  start(delay = 0): void {
    this.timer ??= setTimeout(() => void this.run(), delay).unref();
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
      for (let commit; (commit = this.store.writer?.committer.commit);) {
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
    const { view, writer } = this.store;
    if (!writer) return [];
    view.refresh();
    return view.tables.catalog.tables.flatMap(({ name, settings }) => {
      const table = settings?.expiry ? view.tables.get(name) : undefined;
      const index = table && expiryIndexOf(view, table);
      if (!index || findDue(view.current, index, 1).length === 0) return [];
      return [writer.queue.upkeep((stage) => sweep(stage, table, index))];
    });
  }
}
