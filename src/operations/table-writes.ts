/* Writes to a whole table, or to a range of one. */
import type { Slice } from '../base/bytes.js';
import {
  CLEAR,
  DROP,
  makeRecord,
  PUT,
  RecordBuffer,
  REMOVE,
  REMOVE_VALUE,
} from '../journal/record.js';
import { checkClearArgument } from '../options/call-options.js';
import { plainValue } from '../tables/entries.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { SnapshotCursor } from '../view/merge-cursor.js';
import { NO_LIMIT } from '../view/snapshot.js';
import type { Table } from '../view/table.js';
import type { Stage } from '../write-queue/stage.js';
import { indexRemoval, scheduleExpiry } from './expiry/expiry-index.js';
import { scheduleIndexing } from './indexes/indexed-writes.js';
import { presentEntry, presentKey } from './range-entries.js';
import { isListed, lacksStart, type RangePlan } from './range-plan.js';
import type { RangeEntry } from './results.js';

/** Each of these returns the work to do on the stage, after checking what it can at the call. */
export type TableWrite<T> = (stage: Stage) => T;

export function clearing(handle: TableHandle, argument: unknown): TableWrite<true> {
  const { queue, table } = handle;
  handle.writing(queue.writableStage());
  checkClearArgument(argument);
  return (stage) => {
    queue.target(handle.writing(stage).intent, stage);
    appendForTableAndIndexes(handle, stage, table, CLEAR);
    stage.finalizers.set(table, (final) => {
      // The clear may have been rolled back since, or followed by a drop.
      if (final.layer.clearedAt(table.id, NO_LIMIT) < 0 || final.drops(table)) return;
      // As of the end of the commit: a later write in it may be the first to use structures.
      handle.reading().structures?.carryOver(final);
    });
    return true;
  };
}

/** The root cannot be deleted, so dropping it clears it. */
export function dropping(handle: TableHandle, argument: unknown): TableWrite<true> {
  if (handle.writing(handle.queue.writableStage()).isRoot) return clearing(handle, argument);
  checkClearArgument(argument);
  return (stage) => {
    handle.writing(stage);
    appendForTableAndIndexes(handle, stage, handle.table, DROP);
    return true;
  };
}

/** Removes the first entry of the range, and gives it. */
export function taking(
  handle: TableHandle,
  plan: RangePlan,
): TableWrite<RangeEntry<unknown, unknown> | undefined> {
  let entry: RangeEntry<unknown, unknown> | undefined;
  // One cursor finds the entry for both: a second might see that it has expired, and take the next.
  const remove = removingRange(handle, { ...plan, limit: Math.min(plan.limit, 1) }, (cursor) => {
    const { codec } = handle;
    const key = presentKey(codec, plan, cursor.key);
    const { inflation, table } = codec;
    const plain =
      inflation && !table.dupSort
        ? cursor.inflatedValue(inflation)
        : plainValue(codec, cursor.value);
    entry = presentEntry(codec, plan, key, plain);
  });
  return (stage) => (remove(stage) > 0 ? entry : undefined);
}

/** @param visit Called on each entry that is removed. It may spoil the cursor's key and value. */
export function removingRange(
  handle: TableHandle,
  plan: RangePlan,
  visit?: (cursor: SnapshotCursor) => void,
): TableWrite<number> {
  const { queue, table } = handle;
  handle.writing(queue.writableStage());
  return (stage) => {
    const codec = handle.writing(stage);
    if (lacksStart(codec, stage.snapshot(), plan)) return 0;
    // Collected apart, since the cursor is reading the stage.
    const removals = new RecordBuffer();
    const values = table.dupSort || codec.settings.expiry || visit !== undefined;
    const cursor = stage.snapshot().cursor(table, { ...plan.range, values });
    const index = codec.settings.expiry && handle.view.expiryIndexOf(table);
    // A suspended child may have given these keys other times, which only it can take out of the index.
    const besideChild = index && stage.derivationLogs.length > 0;
    const isIndexed = table.indexes.length > 0;
    const lookupKeys: Buffer[] = [];
    let count = 0;
    try {
      for (let skip = Math.floor(plan.offset); count < plan.limit && cursor.next();) {
        if (!isListed(codec, cursor) || skip-- > 0) continue;
        const key = viewOf(cursor.key);
        removals.append(
          table.dupSort
            ? makeRecord(REMOVE_VALUE, table.id, key, viewOf(cursor.value))
            : makeRecord(REMOVE, table.id, key),
        );
        const expires = codec.expiryOf(cursor.value);
        if (besideChild || isIndexed) lookupKeys.push(makeRecord(PUT, table.id, key));
        if (index && !besideChild && expires !== 0)
          removals.append(indexRemoval(index, expires, key));
        visit?.(cursor);
        count++;
      }
    } finally {
      cursor.close();
    }
    for (const lookupKey of lookupKeys) {
      if (isIndexed) scheduleIndexing(handle, stage, lookupKey);
      if (besideChild) scheduleExpiry(queue, codec, lookupKey, 0);
    }
    if (count > 0)
      queue.target(codec.intent, stage).records.append(removals.bytes, 0, removals.length);
    return count;
  };
}

function viewOf({ bytes, start, end }: Slice): Buffer {
  return bytes.subarray(start, end);
}

function appendForTableAndIndexes(
  { view }: TableHandle,
  stage: Stage,
  table: Table,
  op: number,
): void {
  for (const affected of [table, view.expiryIndexOf(table), ...table.indexes]) {
    if (!affected) continue;
    // By its name, a reader of history knows a table that was dropped and created again.
    const name = op === DROP ? Buffer.from(affected.definition.name as string) : undefined;
    stage.records.appendControl(op, affected.id, name);
  }
}
