/* Counts the entries of a range without reading them. */
import { type ByteRange, EVERYTHING, includesKey, rangeIncludes } from '../base/byte-range.js';
import { NO_BYTES } from '../base/bytes.js';
import { makeRecord, PUT } from '../journal/record.js';
import { findEntry } from '../tables/entries.js';
import type { TableHandle } from '../tables/table-handle.js';
import { nameToKey } from '../tree/table-record.js';
import { Bookmark } from '../view/bookmark.js';
import { countEntries } from '../view/counting.js';
import type { Snapshot } from '../view/snapshot.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import { countExpired } from './expiry/expiry-index.js';
import { isListed, lacksStart, type RangePlan } from './range-plan.js';

/** A count of the entries from `start` on, as of a bookmark. */
interface Counted {
  bookmark: Bookmark;
  start: Buffer;
  count: number;
}

const NO_NAMES: readonly Buffer[] = [];

/** The last two for each table: `getCount` and `getStats` begin at different keys. */
const counted = new WeakMap<Table, Counted[]>();

/** As in lmdb-js, a count takes `offset` into account, and not `limit`. */
export function countRange(handle: TableHandle, plan: RangePlan): number {
  const codec = handle.reading();
  const { table, structuresKey, settings } = codec;
  const { range } = plan;
  const hasStructures = structuresKey !== undefined && includesKey(range, structuresKey);
  const names = codec.isRoot ? namesIn(handle.view, range) : NO_NAMES;
  const snapshot = handle.source(plan);
  if (lacksStart(codec, snapshot, plan)) return 0;
  // As in lmdb-js, a value that exists then counts for all the values of its key.
  if (plan.exactMatch && range.key)
    return countEntries(snapshot, table, { ...EVERYTHING, key: range.key });
  let count = 0;
  if (hasStructures && table.dupSort) {
    const cursor = snapshot.cursor(table, range);
    try {
      while (cursor.next()) if (isListed(codec, cursor)) count++;
    } finally {
      cursor.close();
    }
  } else {
    count = countStored(handle, snapshot, range, names);
    if (hasStructures && findEntry(codec, snapshot, makeRecord(PUT, table.id, structuresKey)))
      count--;
    if (settings.expiry) count -= countExpired(handle.view, snapshot, table, range);
  }
  return Math.max(count - Math.floor(plan.offset), 0);
}

/** The keys in the range under which the root may hold a table. */
function namesIn(view: View, range: ByteRange): readonly Buffer[] {
  if (view.journal && view.tables.namesSeen.size === 0) return NO_NAMES;
  const keys = view.names(true).map(nameToKey);
  return keys.filter((key) => includesKey(range, key));
}

/** A count to the end of the table goes on from the last one, if it can. */
function countStored(
  { view, table }: TableHandle,
  snapshot: Snapshot,
  range: ByteRange,
  names: readonly Buffer[],
): number {
  const countAnew = (): number =>
    countEntries(snapshot, table, table.dupSort ? range : { ...range, values: false }, names);
  const isOpenEnded = !range.end && !range.key && !range.reverse && !range.exclusiveStart;
  const bookmark =
    isOpenEnded && (range.values || !table.dupSort) && Bookmark.at(view, snapshot, table);
  if (!bookmark) return countAnew();
  const start = range.start ?? NO_BYTES;
  const known = counted.get(table) ?? [];
  const last = known.find((each) => each.start.equals(start));
  let count = last?.count ?? 0;
  const isKept = last?.bookmark.replay(bookmark, view, table, ({ key, before, now }) => {
    if (rangeIncludes(range, key)) count += Number(now >= 0) - Number(before >= 0);
  });
  if (!isKept) count = countAnew();
  const others = known.filter((each) => each !== last);
  counted.set(table, [{ bookmark, start, count }, ...others.slice(0, 1)]);
  return count;
}
