import { type Catalog, CatalogEditor } from '../journal/catalog.js';
import type { Folder } from '../journal/folder.js';
import { Stop, withReader } from '../journal/frame-reader.js';
import {
  CLEAR,
  countRecords,
  isControl,
  RecordBuffer,
  recordEnd,
  tableOf,
} from '../journal/record.js';
import { SORTING_WORDS, sortLatest } from '../journal/record-sort.js';
import type { Segment } from '../journal/segment.js';
import type { Position, State } from '../journal/state.js';

/** Offsets are signed 32-bit numbers. */
const MAX_OFFSET = 2 ** 31 - 1;

/** What sorting takes for each record: room, and its offset. */
const SORTING_BYTES = (SORTING_WORDS + 1) * Int32Array.BYTES_PER_ELEMENT;

/** The same with the offset that `keepOnly` takes besides. */
const WORKING_BYTES = SORTING_BYTES + Int32Array.BYTES_PER_ELEMENT;

/** What a run of segments does to the tree. */
export interface Changes {
  bytes: Buffer;
  /** By table: the last record of each entry, in key order. */
  records: Map<number, Int32Array>;
  cleared: Set<number>;
  /** The names that the tree may hold, and that no table has afterwards. */
  droppedNames: string[];
  catalog: Catalog;
  /** Set if no other library has written the tree, so that it has no table that is not named here. */
  ownsTree?: boolean;
}

/** An empty buffer for `readSealed`: the one given, unless that has grown unusually large. */
export function inputBuffer(maxInput: number, used?: RecordBuffer): RecordBuffer {
  const capacity = Math.ceil((maxInput * 4) / 3);
  if (used?.usualSize !== capacity) return new RecordBuffer(undefined, capacity);
  used.reset(capacity);
  return used;
}

/**
 * Reads the sealed segments before number `until`, and flushes them: the tree must never hold
 * part of a commit that the journal could lose. The opener that asks has read or written them.
 *
 * @param maxInput The most bytes that the records and their sorting should take. One segment is always read.
 */
export function readSealed(
  folder: Folder,
  state: State,
  until: number,
  maxInput: number,
  flush: boolean,
  records: RecordBuffer,
): Position {
  const onSeal = (segment: Segment, durable: number): void => {
    if (!flush) return;
    segment.rewrite(durable, Infinity);
    segment.file.flushSync();
  };
  let counted = 0;
  let count = 0;
  const hasRoomFor = (number: number): boolean => {
    const { bytes, length } = records;
    if (length === 0) return true;
    count += countRecords(bytes, counted, length);
    counted = length;
    const total = length + folder.sizeOf(folder.segmentPath(number));
    return total <= MAX_OFFSET && total * (1 + (count * WORKING_BYTES) / length) <= maxInput;
  };
  // Stopping short of an interrupted checkpoint would replay old segments over later ones.
  const isWanted = (number: number): boolean =>
    number < (state.committing ?? 0) || (number < until && hasRoomFor(number));
  const options = { writable: true, vouchedFor: true, mustReach: Infinity, onSeal };
  return withReader(folder, state, records, options, (reader) => {
    while (isWanted(reader.unsealedNumber)) {
      const stop = reader.readSegment();
      if (stop !== Stop.Seal) throw reader.errorFor(stop);
    }
    return reader.nextStart;
  });
}

/** The result may use the room in `bytes` after the records, so none may be added while it is needed. */
export function fold(
  { bytes, length }: Pick<RecordBuffer, 'bytes' | 'length'>,
  before: Catalog,
): Changes {
  const editor = new CatalogEditor(before);
  const names = new Set<string | null>();
  const clearedAt = new Map<number, number>();
  let count = 0;
  for (let at = 0; at < length; at = recordEnd(bytes, at)) {
    if (!isControl(bytes[at])) {
      count++;
      continue;
    }
    if (bytes[at] === CLEAR) clearedAt.set(tableOf(bytes, at), at);
    for (const { name } of editor.apply(bytes, at)) names.add(name);
  }
  const { catalog } = editor;
  for (const table of catalog.tables) names.delete(table.name);
  return {
    bytes,
    records: byTable(bytes, sortEntries(bytes, length, count), clearedAt),
    cleared: new Set(clearedAt.keys()),
    droppedNames: [...names] as string[],
    catalog,
  };
}

/**
 * Memory of this size that is freed after each checkpoint would stay with the process, so the
 * checkpoint's own buffer is used if it has the room.
 */
function sortEntries(bytes: Buffer, length: number, count: number): Int32Array {
  const size = count * SORTING_BYTES;
  const start = Math.ceil((bytes.byteOffset + length) / 8) * 8;
  const memory =
    start + size <= bytes.byteOffset + bytes.length
      ? new Int32Array(bytes.buffer, start, size / 4)
      : new Int32Array(size / 4);
  const offsets = memory.subarray(count * SORTING_WORDS);
  for (let at = 0, i = 0; at < length; at = recordEnd(bytes, at)) {
    if (!isControl(bytes[at])) offsets[i++] = at;
  }
  return sortLatest(bytes, offsets, memory);
}

/** Splits sorted records by table, without those that a clear replaces. */
function byTable(
  bytes: Buffer,
  sorted: Int32Array,
  clearedAt: Map<number, number>,
): Map<number, Int32Array> {
  const tables = new Map<number, Int32Array>();
  for (let start = 0, end = 1; start < sorted.length; start = end++) {
    const table = tableOf(bytes, sorted[start]);
    for (let high = sorted.length; end < high;) {
      const middle = (end + high) >>> 1;
      if (tableOf(bytes, sorted[middle]) === table) end = middle + 1;
      else high = middle;
    }
    const records = sorted.subarray(start, end);
    const cleared = clearedAt.get(table);
    tables.set(table, cleared === undefined ? records : records.filter((at) => at > cleared));
  }
  return tables;
}

export function countOf(parts: readonly Int32Array[]): number {
  return parts.reduce((count, { length }) => count + length, 0);
}

/** Leaves only the records at these offsets, in the order that they had. */
export function keepOnly(records: RecordBuffer, kept: readonly Int32Array[]): void {
  const offsets = new Int32Array(countOf(kept));
  let filled = 0;
  for (const part of kept) {
    offsets.set(part, filled);
    filled += part.length;
  }
  const { bytes } = records;
  records.length = 0;
  offsets.sort();
  for (let i = 0; i < offsets.length;) {
    const start = offsets[i];
    let end = start;
    while (i < offsets.length && offsets[i] === end) end = recordEnd(bytes, offsets[i++]);
    bytes.copyWithin(records.length, start, end);
    records.length += end - start;
  }
}
