import { MiB } from '../base/limits.js';
import { applyControl, type Catalog } from '../journal/catalog.js';
import type { Folder } from '../journal/folder.js';
import { damaged } from '../journal/format.js';
import { CLEAR, isControl, RecordBuffer, recordEnd, tableOf } from '../journal/record.js';
import { sortLatest } from '../journal/record-sort.js';
import { Segment } from '../journal/segment.js';
import type { Position, State } from '../journal/state.js';

/** One checkpoint stops taking segments once it has this much. */
const MAX_INPUT = 96 * MiB;

const INPUT_CAPACITY = MAX_INPUT + 32 * MiB;

/** What a run of segments does to the tree. */
export interface Changes {
  bytes: Buffer;
  /** By table: the last record of each entry, in key order. */
  records: Map<number, Int32Array>;
  cleared: Set<number>;
  /** The names that the tree may hold, and that no table has afterwards. */
  droppedNames: string[];
  catalog: Catalog;
}

/** An empty buffer for `readSealed`: the one given, unless that has grown unusually large. */
export function inputBuffer(used?: RecordBuffer): RecordBuffer {
  used?.reset(INPUT_CAPACITY);
  return used ?? new RecordBuffer(undefined, INPUT_CAPACITY);
}

/**
 * Reads the sealed segments before number `until`, and flushes them: the tree must never hold
 * part of a commit that the journal could lose. The opener that asks has read or written them.
 */
export function readSealed(
  folder: Folder,
  state: State,
  until: number,
  flush: boolean,
  records: RecordBuffer,
): Position {
  let { next } = state;
  // Stopping short of an interrupted checkpoint would replay old segments over later ones.
  const atLeast = state.committing ?? 0;
  while (next.segment < atLeast || (next.segment < until && records.length < MAX_INPUT)) {
    const segment = Segment.open(folder, state.id, next, true);
    if (!segment) throw damaged(folder.segmentPath(next.segment), 0, 'the file is missing');
    try {
      let durable = 0;
      while (!segment.sealed) {
        const header = segment.readFrame(records, true);
        if (!header) throw damaged(segment.path, segment.end, 'a commit is unreadable');
        durable = Math.max(durable, header.durable);
      }
      if (flush) {
        segment.rewrite(durable, Infinity);
        segment.file.flushSync();
      }
    } finally {
      segment.file.close();
    }
    next = segment.successor;
  }
  return next;
}

/** Reads the whole journal, as far as it goes at this moment. */
export function readAll(folder: Folder, state: State): RecordBuffer {
  const records = new RecordBuffer();
  let segment = Segment.open(folder, state.id, state.next, false);
  while (segment) {
    try {
      while (!segment.sealed && segment.readFrame(records));
    } finally {
      segment.file.close();
    }
    segment = segment.sealed ? Segment.open(folder, state.id, segment.successor, false) : undefined;
  }
  return records;
}

export function fold({ bytes, length }: RecordBuffer, before: Catalog): Changes {
  let catalog = before;
  const names = new Set(before.tables.map((table) => table.name));
  const clearedAt = new Map<number, number>();
  let offsets = new Int32Array(1024);
  let count = 0;
  for (let at = 0; at < length; at = recordEnd(bytes, at)) {
    if (isControl(bytes[at])) {
      if (bytes[at] === CLEAR) clearedAt.set(tableOf(bytes, at), at);
      catalog = applyControl(catalog, bytes, at);
      names.add(catalog.tables[catalog.tables.length - 1].name);
      continue;
    }
    if (count === offsets.length) {
      const grown = new Int32Array(count * 4);
      grown.set(offsets);
      offsets = grown;
    }
    offsets[count++] = at;
  }
  for (const table of catalog.tables) names.delete(table.name);
  return {
    bytes,
    records: byTable(bytes, sortLatest(bytes, offsets.subarray(0, count)), clearedAt),
    cleared: new Set(clearedAt.keys()),
    droppedNames: [...names] as string[],
    catalog,
  };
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
