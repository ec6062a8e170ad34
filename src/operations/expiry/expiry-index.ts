/*
 * A table with expiry has an index: a hidden dupSort table whose keys are expiry times, as
 * big-endian doubles, and whose values are the keys that expire then. Each entry carries its own
 * time too, which is what reads go by. The index lets sweeps and counts do without a scan.
 */
import { type ByteRange, type Cursor, EVERYTHING, rangeIncludes } from '../../base/byte-range.js';
import { cloneSlice } from '../../base/bytes.js';
import { PLAIN_LAYOUT, prefixSize, STAMP_SIZE } from '../../base/settings.js';
import { ADD_VALUE, keyOf, makeRecord, REMOVE_VALUE } from '../../journal/record.js';
import type { WriteSide } from '../../store/write-side.js';
import { keepLookupKey } from '../../tables/entries.js';
import { type EntryFormat, readStamp } from '../../tables/entry-format.js';
import type { Snapshot } from '../../view/snapshot.js';
import { expiryIndexName, type Table } from '../../view/table.js';
import type { View } from '../../view/view.js';
import { StepKind } from '../../write-queue/batch.js';
import type { WriteQueue } from '../../write-queue/write-queue.js';

const INDEX_LAYOUT = { ...PLAIN_LAYOUT, dupSort: true };

function timeKey(time: number): Buffer {
  const key = Buffer.allocUnsafe(STAMP_SIZE);
  key.writeDoubleBE(time);
  return key;
}

/** The expiry time that is stored under this key, or 0. */
export function storedExpiry(snapshot: Snapshot, table: Table, lookupKey: Buffer): number {
  const { settings } = table.definition;
  const found = settings?.expiry && snapshot.get(table, lookupKey);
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
  { store, table }: EntryFormat,
  sharedLookupKey: Buffer,
  expires: number,
): void {
  const lookupKey = keepLookupKey(sharedLookupKey);
  queue.prepare((stage) => {
    // A drop has overtaken the write, and has taken the index with it.
    if (table.dropped || stage.drops(table)) return;
    const before = storedExpiry(stage.snapshot(), table, lookupKey);
    // Even if no entry has a time: the index is how a data file without its folder shows expiry.
    const index = (store.writeSide as WriteSide).ensureTable(expiryIndexName(table), INDEX_LAYOUT);
    if (before === expires) return;
    const key = keyOf(lookupKey);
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
export function findDue(snapshot: Snapshot, index: Table, limit: number): Buffer[][] {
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
  const index = view.expiryIndexOf(table);
  let count = 0;
  if (index) {
    visitDue(snapshot, index, ({ value: key }) => {
      if (rangeIncludes(range, key)) count++;
      return true;
    });
  }
  return count;
}
