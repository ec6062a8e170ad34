import { type ByteRange, rangeIncludes } from '../../base/byte-range.js';
import { copyBytes, NO_BYTES, type Slice } from '../../base/bytes.js';
import { MAX_KEY_SIZE } from '../../base/limits.js';
import {
  ADD_VALUE,
  isRemoval,
  keyEnd,
  PUT,
  RECORD_HEADER_SIZE,
  recordEnd,
  tableOf,
  writeRecordHeader,
} from '../../journal/record.js';
import { Picker } from '../../tree/pages/estimate/sampling.js';
import type { Amount } from '../../tree/pages/estimate/tree-sample.js';
import type { Layer } from '../../view/layer.js';
import { LayerCursor } from '../../view/layer-cursor.js';
import { hashRecord, NONE } from '../../view/record-index.js';
import { NO_LIMIT, type Snapshot } from '../../view/snapshot.js';
import type { Table } from '../../view/table.js';

/** The size of an entry, or 0 if a read would not give it. */
export type SizeOf = (key: Slice, value: Slice) => number;

/** What a snapshot sees of one layer: the records after `clearedAt` and before `limit`. */
interface Part {
  layer: Layer;
  limit: number;
  clearedAt: number;
}

const FIRST_PROBES = 1000;
/** A sample with this many entries of the range has a standard error of 5% at most. */
const ENOUGH_HITS = 400;

/** What the overlay of a snapshot has for a range. */
export class OverlayRange {
  /** False if the table was cleared, or did not exist, in the snapshot. */
  readonly showsTree: boolean;
  /** Newest first. */
  private readonly parts: Part[] = [];
  private lookupKey = NO_BYTES;

  constructor(
    snapshot: Snapshot,
    private readonly table: Table,
    private readonly range: ByteRange,
    private readonly sizeOf: SizeOf,
  ) {
    this.showsTree = table.incarnation.born < snapshot.sequence;
    for (const [index, layer] of snapshot.layers.entries()) {
      if (!this.showsTree) break;
      if (layer.records.length === 0) continue;
      const limit = index === 0 ? snapshot.limit : NO_LIMIT;
      const clearedAt = layer.clearedAt(table.id, limit);
      this.parts.push({ layer, limit, clearedAt });
      this.showsTree = clearedAt === NONE;
    }
  }

  /** Whether the overlay replaces or removes this entry of the tree. */
  hides(key: Slice, value: Slice): boolean {
    if (this.parts.length === 0) return false;
    if (this.lookupKey === NO_BYTES) {
      this.lookupKey = Buffer.allocUnsafe(RECORD_HEADER_SIZE + 2 * MAX_KEY_SIZE);
    }
    const { lookupKey, table } = this;
    const keySize = key.end - key.start;
    const valueSize = table.dupSort ? value.end - value.start : 0;
    writeRecordHeader(lookupKey, 0, table.dupSort ? ADD_VALUE : PUT, table.id, keySize, valueSize);
    copyBytes(key.bytes, key.start, key.end, lookupKey, RECORD_HEADER_SIZE);
    const valueAt = RECORD_HEADER_SIZE + keySize;
    copyBytes(value.bytes, value.start, value.start + valueSize, lookupKey, valueAt);
    return this.find(lookupKey) !== undefined;
  }

  /** The entries that the overlay puts. */
  estimate(): Amount {
    const sum = { count: 0, bytes: 0 };
    for (const part of this.parts) {
      const { count, bytes } = this.sample(part) ?? this.walk(part);
      sum.count += count;
      sum.bytes += bytes;
    }
    return sum;
  }

  /**
   * Probes the layer's records as they lie, which needs no key order: some by their number for the
   * count, and some by their position for the bytes, so that no large one is missed. Undefined if
   * the range has too little of the layer for that.
   */
  private sample(part: Part): Amount | undefined {
    const { index, records } = part.layer;
    for (let probes = FIRST_PROBES; probes < index.count / 4;) {
      const sum = { count: 0, bytes: 0 };
      const hits = { count: 0, bytes: 0 };
      new Picker(index.count / probes).pickAmong(index.count, 1, (entry, weight) => {
        if (this.sizeAt(part, index.offsets[entry]) === 0) return;
        hits.count++;
        sum.count += weight;
      });
      new Picker(records.length / probes).pickAmong(records.length, 1, (position, weight) => {
        let entry = index.entryAt(position);
        if (entry > 0 && index.offsets[entry] > position) entry--;
        const at = index.offsets[entry];
        const end = recordEnd(records.bytes, at);
        const size = at <= position && position < end ? this.sizeAt(part, at) : 0;
        if (size === 0) return;
        hits.bytes++;
        sum.bytes += (weight * size) / (end - at);
      });
      const fewest = Math.min(hits.count, hits.bytes);
      if (fewest >= ENOUGH_HITS) return sum;
      probes *= (1.25 * ENOUGH_HITS) / fewest;
    }
    return undefined;
  }

  private walk(part: Part): Amount {
    const { layer, limit, clearedAt } = part;
    const sum = { count: 0, bytes: 0 };
    const cursor = new LayerCursor(layer, this.table.id, this.range, clearedAt, limit);
    while (cursor.next()) {
      const size = this.sizeAt(part, cursor.record);
      if (size > 0) sum.count++;
      sum.bytes += size;
    }
    return sum;
  }

  /** The size of the entry that this record puts, or 0 unless a read of the range would give it. */
  private sizeAt(part: Part, at: number): number {
    const { bytes } = part.layer.records;
    if (tableOf(bytes, at) !== this.table.id || at <= part.clearedAt || isRemoval(bytes[at]))
      return 0;
    const key = { bytes, start: at + RECORD_HEADER_SIZE, end: keyEnd(bytes, at) };
    if (!rangeIncludes(this.range, key)) return 0;
    const newest = this.find(bytes.subarray(at));
    if (newest?.part !== part || newest.at !== at) return 0;
    return this.sizeOf(key, { bytes, start: key.end, end: recordEnd(bytes, at) });
  }

  /** The newest record for the entry that `lookupKey` names. */
  private find(lookupKey: Buffer): { part: Part; at: number } | undefined {
    const hash = hashRecord(lookupKey, 0);
    for (const part of this.parts) {
      const at = part.layer.find(lookupKey, hash, part.limit);
      if (at !== NONE) return { part, at };
    }
    return undefined;
  }
}
