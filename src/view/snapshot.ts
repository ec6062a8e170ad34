import { type ByteRange, EVERYTHING } from '../base/byte-range.js';
import { NO_BYTES, type Slice } from '../base/bytes.js';
import type { Inflation } from '../base/stored-value.js';
import { isRemoval, keyEnd, RECORD_HEADER_SIZE, recordEnd } from '../journal/record.js';
import { isTableRecord } from '../tree/table-record.js';
import type { TreeReader } from '../tree/tree-reader.js';
import type { TreeTable } from '../tree/tree-table.js';
import { GapFinder } from './gap.js';
import type { Layer } from './layer.js';
import { LayerCursor } from './layer-cursor.js';
import { MergeCursor } from './merge-cursor.js';
import { hashRecord, NONE } from './record-index.js';
import type { Incarnation, Table } from './table.js';

/** Above every offset, and still a small integer. */
export const NO_LIMIT = 2 ** 31 - 1;

const found: Slice = { bytes: NO_BYTES, start: 0, end: 0 };

/** A reader of the tree with the overlay above it, up to some position. */
export class Snapshot {
  /**
   * @param layers Newest first.
   * @param limit How much of the newest layer it sees.
   * @param sequence It knows nothing of an incarnation that was born at or after this sequence.
   */
  constructor(
    readonly reader: TreeReader,
    readonly layers: readonly Layer[],
    private readonly limit: number = NO_LIMIT,
    private readonly sequence: number = Infinity,
  ) {}

  /**
   * The value under the key of the record in `lookupKey`, valid until the next read. Not for dupSort
   * tables. `inflation` undoes the checkpoint's compression.
   */
  get(table: Table, lookupKey: Buffer, inflation?: Inflation): Slice | undefined {
    const { layers } = this;
    const { born, tree } = table.incarnation;
    if (born >= this.sequence) return undefined;
    let limit = this.limit;
    let hash = 0;
    for (let i = 0; i < layers.length; i++, limit = NO_LIMIT) {
      const layer = layers[i];
      if (layer.records.length === 0) continue;
      hash ||= hashRecord(lookupKey, 0);
      const record = layer.find(lookupKey, hash, limit);
      if (layer.clearedAt(table.id, limit) > record) return undefined;
      if (record === NONE) continue;
      const { bytes } = layer.records;
      if (isRemoval(bytes[record])) return undefined;
      found.bytes = bytes;
      found.start = keyEnd(bytes, record);
      found.end = recordEnd(bytes, record);
      return found;
    }
    return (
      tree && this.reader.get(tree, lookupKey, RECORD_HEADER_SIZE, keyEnd(lookupKey, 0), inflation)
    );
  }

  /** The caller closes it. It outlives this snapshot if the limit is fixed. */
  cursor(table: Table, whole: ByteRange, incarnation = table.incarnation): MergeCursor {
    const mayHaveGap = this.layers.length > 0 && !whole.key;
    const gap = mayHaveGap ? new GapFinder(this.layers, this.limit, table.id, whole) : undefined;
    const range = gap?.rest ?? whole;
    const layers: LayerCursor[] = [];
    const tree = this.findSources(table.id, incarnation, range, layers);
    const { dupSort } = incarnation;
    // To know whether a key has a value left, each of them has to be compared.
    const distinctKeys = dupSort && !range.values && layers.length > 0;
    const cursor = tree && this.reader.cursor(tree, distinctKeys ? withValues(range) : range);
    const order = { reverse: range.reverse, dupSort, distinctKeys };
    return new MergeCursor(this.reader, tree, cursor, layers, order, gap);
  }

  /** Whether the table holds nothing, apart from its shared structures. */
  isEmpty(table: Table, incarnation = table.incarnation): boolean {
    const structuresKey = table.definition.settings?.sharedStructuresKey;
    const cursor = this.cursor(table, { ...EVERYTHING, values: false }, incarnation);
    try {
      while (cursor.next()) {
        const { bytes, start, end } = cursor.key;
        if (bytes.toString('base64', start, end) !== structuresKey) return false;
      }
      return true;
    } finally {
      cursor.close();
    }
  }

  /** @param names For the root: the keys in the range under which the file may hold a table. */
  count(table: Table, range: ByteRange, names: readonly Buffer[]): number {
    const layers: LayerCursor[] = [];
    const tree = this.findSources(table.id, table.incarnation, range, layers);
    if (!tree || (table.dupSort && layers.length > 0)) return this.countByWalking(table, range);
    // The engine counts the tree much faster than a merge could, so that is only corrected.
    let count = this.reader.count(tree, range);
    for (const name of names) {
      const value = this.reader.get(tree, name, 0, name.length);
      if (value && isTableRecord(value)) count--;
    }
    for (const layer of layers) {
      do {
        if (!this.isNewest(layer)) continue;
        const { bytes, start, end } = layer.key;
        count += (layer.removed ? 0 : 1) - (this.reader.get(tree, bytes, start, end) ? 1 : 0);
      } while (layer.next());
    }
    return count;
  }

  /** Adds a cursor for each layer that has something in the range. Returns the tree, unless hidden. */
  private findSources(
    id: number,
    { born, dupSort, tree }: Incarnation,
    range: ByteRange,
    into: LayerCursor[],
  ): TreeTable | undefined {
    this.reader.check();
    // A handle may have dupSort before its first write gives that to the table, which is then empty.
    if (born >= this.sequence || (range.key && !dupSort)) return undefined;
    let limit = this.limit;
    for (const layer of this.layers) {
      if (layer.records.length > 0) {
        const clearedAt = layer.clearedAt(id, limit);
        const cursor = new LayerCursor(layer, id, range, clearedAt, limit);
        if (cursor.next()) into.push(cursor);
        if (clearedAt !== NONE) return undefined;
      }
      limit = NO_LIMIT;
    }
    return tree;
  }

  /** Whether no newer layer has a record for the cursor's key. */
  private isNewest({ layer, record }: LayerCursor): boolean {
    if (layer === this.layers[0]) return true;
    const lookupKey = layer.records.bytes.subarray(record);
    const hash = hashRecord(lookupKey, 0);
    return this.layers
      .slice(0, this.layers.indexOf(layer))
      .every((newer, i) => newer.find(lookupKey, hash, i === 0 ? this.limit : NO_LIMIT) === NONE);
  }

  private countByWalking(table: Table, range: ByteRange): number {
    const cursor = this.cursor(table, range);
    try {
      let count = 0;
      while (cursor.next()) count++;
      return count;
    } finally {
      cursor.close();
    }
  }
}

function withValues(range: ByteRange): ByteRange {
  return { ...range, values: true };
}
