/* Lookups and counts. An index covers expired entries too, so whatever it finds is checked. */
import { type ByteRange, EVERYTHING } from '../../base/byte-range.js';
import { copyBytes, type Slice } from '../../base/bytes.js';
import { keyBuffer } from '../../encoding/keys.js';
import { keyOf, PUT, RECORD_HEADER_SIZE, writeRecordHeader } from '../../journal/record.js';
import { checkGetOptions } from '../../options/call-options.js';
import type { GetOptions, RangeOptions } from '../../options/types.js';
import { countEntries } from '../../view/counting.js';
import type { Snapshot } from '../../view/snapshot.js';
import type { IndexTable } from '../../view/table.js';
import { findDue } from '../expiry/expiry-index.js';
import { narrow, planRange, type RangePlan, type Shape } from '../range-plan.js';
import { noteVersion, readValue } from '../reads.js';
import type { IndexHandle } from './index-handle.js';
import { hasStoredForm, toStoredForm } from './key-form.js';

/** Every key of an entry passes through this one record, which avoids an allocation for each. */
let entryRecord: Buffer | undefined;

export function planIndexRange(
  index: IndexHandle,
  shape: Shape,
  options: RangeOptions<unknown> | undefined,
): RangePlan {
  const { start, end, prefix, reverse } = options ?? {};
  const stored = [start, end, prefix].some(hasStoredForm)
    ? {
        ...options,
        start: toStoredForm(start),
        end: toStoredForm(end),
        prefix: toStoredForm(prefix),
      }
    : options;
  const codec = index.reading(options);
  const number = loneNumber(prefix);
  const plan = planRange(
    codec,
    shape,
    number === undefined ? stored : { ...stored, prefix: undefined },
  );
  const { range } = plan;
  // The values of an index are the keys of the entries.
  range.values = true;
  // Unlike a database, an index has no keys that a range without a lower bound leaves out.
  if ((prefix === undefined || number !== undefined) && (reverse ? end : start) === undefined) {
    range[reverse ? 'end' : 'start'] = undefined;
  }
  // A number has fewer bytes by itself than in an array, and so lies below the bounds of its prefix.
  if (number !== undefined)
    narrow(range, [codec.keys.encode(number), codec.keys.prefixBounds(number)[1]]);
  return plan;
}

/** The number that a prefix consists of, if it does. */
function loneNumber(prefix: unknown): number | bigint | undefined {
  const only: unknown = Array.isArray(prefix) && prefix.length === 1 ? prefix[0] : prefix;
  return typeof only === 'number' || typeof only === 'bigint' ? only : undefined;
}

/** The record by which to look up the entry with this key, valid until the next call. */
export function entryKey({ owner }: IndexHandle, { bytes, start, end }: Slice): Buffer {
  const lookupKey = (entryRecord ??= keyBuffer());
  writeRecordHeader(lookupKey, 0, PUT, owner.table.id, end - start, 0);
  copyBytes(bytes, start, end, lookupKey, RECORD_HEADER_SIZE);
  return lookupKey;
}

/** An entry that the index lists, or undefined if it has expired. It is valid until the next read. */
export function listedEntry(
  index: IndexHandle,
  snapshot: Snapshot,
  lookupKey: Buffer,
): Slice | undefined {
  const { codec, table } = index.owner;
  const found = snapshot.get(table, lookupKey, codec.inflation);
  if (found) return codec.isExpired(found) ? undefined : found;
  throw index.error(
    'SLUICE_DAMAGED',
    'lists an entry that is missing. Drop it and declare it again',
  );
}

/** The value of the first entry that has this key. */
export function readByIndex(index: IndexHandle, key: unknown, options?: GetOptions): unknown {
  if (options) checkGetOptions(options);
  const codec = index.reading(options);
  const { table } = codec;
  const snapshot = index.owner.source(options);
  const indexKey = codec.lookupKey(toStoredForm(key));
  // A cursor is needed only to get past removals in the overlay, and past entries that have expired.
  if (
    !table.dupSort ||
    (snapshot.getsFirstValue(table, indexKey) && !index.owner.codec.settings.expiry)
  ) {
    const found = snapshot.get(table, indexKey);
    return found && valueOf(index, snapshot, entryKey(index, found), options);
  }
  const cursor = snapshot.cursor(table, { ...EVERYTHING, key: keyOf(indexKey) });
  try {
    let value: unknown;
    while (value === undefined && cursor.next()) {
      value = valueOf(index, snapshot, entryKey(index, cursor.value), options);
    }
    return value;
  } finally {
    cursor.close();
  }
}

/** As for a database, a count takes `offset` into account, and not `limit`. */
export function countByIndex(index: IndexHandle, plan: RangePlan): number {
  const { owner } = index;
  const { table } = index.reading(plan);
  const snapshot = owner.source(plan);
  if (lacksExactStart(index, table, snapshot, plan)) return 0;
  const byTime = owner.codec.settings.expiry && owner.view.expiryIndexOf(owner.table);
  const count =
    byTime && findDue(snapshot, byTime, 1).length > 0
      ? countUnexpired(index, table, snapshot, plan.range, Infinity)
      : countEntries(snapshot, table, plan.range);
  return Math.max(count - Math.floor(plan.offset), 0);
}

/** Whether the plan has `exactMatch`, and no entry has its start for a key. */
export function lacksExactStart(
  index: IndexHandle,
  table: IndexTable,
  snapshot: Snapshot,
  { exactMatch, range: { start } }: RangePlan,
): boolean {
  if (!exactMatch) return false;
  const only = { ...EVERYTHING, start, end: start, inclusiveEnd: true };
  return countUnexpired(index, table, snapshot, only, 1) === 0;
}

function countUnexpired(
  index: IndexHandle,
  table: IndexTable,
  snapshot: Snapshot,
  range: ByteRange,
  limit: number,
): number {
  const cursor = snapshot.cursor(table, range);
  try {
    let count = 0;
    while (count < limit && cursor.next()) {
      if (listedEntry(index, snapshot, entryKey(index, cursor.value))) count++;
    }
    return count;
  } finally {
    cursor.close();
  }
}

function valueOf(
  index: IndexHandle,
  snapshot: Snapshot,
  lookupKey: Buffer,
  options: GetOptions | undefined,
): unknown {
  const { owner } = index;
  const { cache, codec } = owner;
  const { keyEncoding } = codec.settings;
  // A key that has been through a custom encoder twice need not have the same bytes.
  if (cache && !options?.transaction && keyEncoding !== 'custom') {
    const key =
      keyEncoding === 'uint32' ? lookupKey.readUInt32BE(RECORD_HEADER_SIZE) : keyOf(lookupKey);
    // The cache shows a queued write, which the index knows nothing of yet.
    if (owner.stage || !cache.objects.lookupQueued(cache.idOf(key))) return readValue(owner, key);
  }
  const found = listedEntry(index, snapshot, lookupKey);
  if (found) noteVersion(codec.versionOf(found));
  return found && codec.decode(found);
}
