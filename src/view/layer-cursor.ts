import type { ByteRange } from '../base/byte-range.js';
import { compareBytes, NO_BYTES, type Slice } from '../base/bytes.js';
import { isRemoval, keyEnd, RECORD_HEADER_SIZE, recordEnd, tableOf } from '../journal/record.js';
import type { KeyOrder, Place, Threshold } from './key-order.js';
import type { Layer } from './layer.js';
import { NONE } from './record-index.js';

/** Walks the records that one layer has for a range, removals included. */
export class LayerCursor implements Place, Threshold {
  readonly key: Slice = { bytes: NO_BYTES, start: 0, end: 0 };
  readonly value: Slice = { bytes: NO_BYTES, start: 0, end: 0 };
  /** The offset of the current record. */
  record = NONE;
  removed = false;
  /** Whether the merge has used the current record. */
  spent = false;
  chunk = 0;
  index = 0;
  private readonly order: KeyOrder;
  private orderVersion = 0;
  private currentKey = NONE;

  /** It sees the records after `clearedAt` and before `limit`. */
  constructor(
    readonly layer: Layer,
    private readonly table: number,
    private readonly range: ByteRange,
    private readonly clearedAt: number,
    private readonly limit: number,
  ) {
    this.order = layer.order();
  }

  next(): boolean {
    const { order, layer } = this;
    const { reverse } = this.range;
    if (this.currentKey === NONE) {
      order.seek(this, this);
      if (reverse) order.step(this, true);
    } else {
      // A later range has added keys since.
      if (this.orderVersion !== order.version) layer.placeOf(this.currentKey, this);
      order.step(this, reverse);
    }
    this.orderVersion = order.version;
    for (; ; order.step(this, reverse)) {
      const key = (this.currentKey = order.keyAt(this));
      if (key === NONE || this.isBeyond(key, !reverse)) return false;
      this.record = layer.index.recordOf(key, this.limit);
      if (this.record > this.clearedAt) return this.load();
    }
  }

  /** Finds its record again, if the layer was unloaded since the last step. */
  restore(): void {
    const { layer } = this;
    if (this.key.bytes === layer.records.bytes) return;
    layer.order();
    this.load();
  }

  /** For the first seek: the start of the range or, in reverse, the first key above it. */
  isReached(key: number): boolean {
    return this.range.reverse ? this.isBeyond(key, true) : !this.isBeyond(key, false);
  }

  /** Whether the key lies above the range or, if not `above`, below it. */
  private isBeyond(key: number, above: boolean): boolean {
    const { range } = this;
    const { bytes } = this.layer.records;
    const at = this.layer.index.offsets[key];
    let start = at + RECORD_HEADER_SIZE;
    let end = keyEnd(bytes, at);
    let order = tableOf(bytes, at) - this.table;
    if (order === 0 && range.key) {
      order = compareBytes(bytes, start, end, range.key, 0, range.key.length);
      start = end;
      end = recordEnd(bytes, at);
    }
    if (order === 0) {
      const atEnd = above !== range.reverse;
      const bound = atEnd ? range.end : range.start;
      if (!bound) return false;
      order = compareBytes(bytes, start, end, bound, 0, bound.length);
      if (order === 0) return atEnd ? !range.inclusiveEnd : range.exclusiveStart;
    }
    return above ? order > 0 : order < 0;
  }

  private load(): true {
    const { key, value, record } = this;
    const { bytes } = this.layer.records;
    key.bytes = value.bytes = bytes;
    key.start = record + RECORD_HEADER_SIZE;
    key.end = value.start = keyEnd(bytes, record);
    value.end = recordEnd(bytes, record);
    this.removed = isRemoval(bytes[record]);
    return true;
  }
}
