import type { ByteRange } from '../base/byte-range.js';
import { NO_BYTES } from '../base/bytes.js';
import { isCompressed } from '../base/stored-value.js';
import {
  ADD_VALUE,
  CLEAR,
  compareRecords,
  DROP,
  isControl,
  keyEnd,
  type RecordBuffer,
  recordEnd,
  tableOf,
} from '../journal/record.js';
import { sortLatest } from '../journal/record-sort.js';
import type { TreeReader } from '../tree/tree-reader.js';
import { KeyFilter } from './key-filter.js';
import { KeyOrder, type Place } from './key-order.js';
import { NONE, RecordIndex } from './record-index.js';

/** Sorting everything again beats inserting once the new entries are this share of the keys. */
const RESORT_SHARE = 1 / 4;

/** While a layer had this length, the table had no key from the start of `range` until `end`. */
export interface Gap {
  table: number;
  range: ByteRange;
  end: Buffer;
  length: number;
  /** That of the tree's reader, since a bulk commit changes keys without a record. */
  epoch: number;
}

/**
 * One part of the overlay: the records of one segment, or of the commit that is being settled.
 * Its index is brought up to date by the first read that needs it, and its key order by the first
 * range, so that a store that only writes pays for neither.
 */
export class Layer {
  /** The readers of the tree that were read beneath it. A snapshot that has this layer pins one. */
  readonly readers = new Set<TreeReader>();
  /** The one that was used last comes first. */
  gaps: readonly Gap[] = [];
  /** The offset up to which records are in `index` or `clears`. */
  private indexed = 0;
  /** By table: the offsets of the records that empty it. */
  private readonly clears = new Map<number, number[]>();
  /** The dupSort tables to which it adds, or did before a rollback, a value that looks compressed. */
  private readonly withCompressed = new Set<number>();
  private readonly keyOrder = new KeyOrder();
  /** How many entries `keyOrder` has taken in. */
  private ordered = 0;
  private keyFilter: KeyFilter | undefined;
  /** Set while the records are not in memory. */
  private reload: (() => Buffer) | undefined;

  constructor(
    readonly records: RecordBuffer,
    public index = new RecordIndex(),
  ) {}

  /** The offset of the newest record before `limit` for the entry that `lookupKey` names, or NONE. */
  find(lookupKey: Uint8Array, hash: number, limit: number): number {
    if (this.indexed < this.records.length) this.catchUp();
    const key = this.index.findKey(this.records.bytes, lookupKey, hash);
    return key === NONE ? NONE : this.index.recordOf(key, limit);
  }

  /** The offset of the table's last clear before `limit`, or NONE. It hides all that is older. */
  clearedAt(table: number, limit: number): number {
    if (this.indexed < this.records.length) this.catchUp();
    if (this.clears.size === 0) return NONE;
    return this.clears.get(table)?.findLast((offset) => offset < limit) ?? NONE;
  }

  hasClears(): boolean {
    if (this.indexed < this.records.length) this.catchUp();
    return this.clears.size > 0;
  }

  mayAddCompressedValues(table: number): boolean {
    if (this.indexed < this.records.length) this.catchUp();
    return this.withCompressed.has(table);
  }

  /** dupSort: false only if it has no record for a value of the key with this `hashKey`. */
  mayHaveKey(hash: number): boolean {
    return (this.keyFilter ??= new KeyFilter()).mayHave(this.load(), this.records.length, hash);
  }

  /** Whether it has a record for the entry of the record at `at`. Call `hasClears` first. */
  has(bytes: Uint8Array, at: number, hash: number): boolean {
    return this.index.findKey(this.records.bytes, bytes, hash, at) !== NONE;
  }

  order(): KeyOrder {
    if (this.indexed < this.records.length) this.catchUp();
    const { index, keyOrder } = this;
    if (index.count - this.ordered > 1 + keyOrder.size * RESORT_SHARE) {
      this.resort();
    } else {
      for (let entry = this.ordered; entry < index.count; entry++) {
        if (index.isKey(entry)) keyOrder.insert(this.placeOf(entry), entry);
      }
    }
    this.ordered = index.count;
    return keyOrder;
  }

  /** Where `key` is in the order, or belongs. */
  placeOf(key: number, place: Place = { chunk: 0, index: 0 }): Place {
    const { bytes } = this.records;
    const { offsets } = this.index;
    const isReached = (other: number): boolean =>
      compareRecords(bytes, offsets[other], bytes, offsets[key]) >= 0;
    this.keyOrder.seek({ isReached }, place);
    return place;
  }

  useWith(reader: TreeReader): void {
    for (const other of this.readers)
      if (other.ended && other.pins === 0) this.readers.delete(other);
    this.readers.add(reader);
  }

  /** The records, which are brought back into memory if need be. */
  load(): Buffer {
    if (this.reload) this.records.bytes = this.reload();
    this.reload = undefined;
    return this.records.bytes;
  }

  /** Lets go of all memory. A later read calls `reload`, and numbers the entries as before. */
  unload(reload: () => Buffer): void {
    this.reload = reload;
    this.records.bytes = NO_BYTES;
    this.index = new RecordIndex();
    this.keyOrder.load(new Int32Array(0));
    this.clears.clear();
    this.keyFilter = undefined;
    this.indexed = this.ordered = 0;
  }

  /** Rolls back to an earlier length. */
  truncate(length: number): void {
    const { index, records } = this;
    records.length = length;
    this.keyFilter?.truncate(length);
    if (this.gaps.length > 0) this.gaps = this.gaps.filter((gap) => gap.length <= length);
    if (this.indexed <= length) return;
    this.indexed = length;
    while (index.count > 0 && index.offsets[index.count - 1] >= length) {
      const entry = index.count - 1;
      if (entry < this.ordered && index.isKey(entry)) this.keyOrder.remove(this.placeOf(entry));
      index.pop(records.bytes);
    }
    this.ordered = Math.min(this.ordered, index.count);
    for (const offsets of this.clears.values()) {
      while ((offsets.at(-1) ?? NONE) >= length) offsets.pop();
    }
  }

  private catchUp(): void {
    const bytes = this.load();
    const { length } = this.records;
    for (let at = this.indexed; at < length; at = this.indexed = recordEnd(bytes, at)) {
      const op = bytes[at];
      if (!isControl(op)) {
        this.index.add(bytes, at);
        if (op === ADD_VALUE && isCompressed(bytes, keyEnd(bytes, at), recordEnd(bytes, at)))
          this.withCompressed.add(tableOf(bytes, at));
      } else if (op === CLEAR || op === DROP) {
        const offsets = this.clears.get(tableOf(bytes, at)) ?? [];
        offsets.push(at);
        this.clears.set(tableOf(bytes, at), offsets);
      }
    }
  }

  private resort(): void {
    const { index } = this;
    const offsets = index.offsets.subarray(0, index.count).filter((_, entry) => index.isKey(entry));
    const sorted = sortLatest(this.records.bytes, offsets);
    this.keyOrder.load(sorted.map((offset) => index.entryAt(offset)));
  }
}
