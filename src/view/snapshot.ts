import { type ByteRange, EVERYTHING, hasNext, onlyValue } from '../base/byte-range.js';
import { NO_BYTES, type Slice } from '../base/bytes.js';
import { type Inflation, SHORT_MARKER } from '../base/stored-value.js';
import { isRemoval, keyEnd, RECORD_HEADER_SIZE, recordEnd } from '../journal/record.js';
import type { TreeReader } from '../tree/tree-reader.js';
import type { TreeTable } from '../tree/tree-table.js';
import { DupSortCursor, type DupSortSource } from './dup-sort-cursor.js';
import { GapFinder } from './gap.js';
import { hashKey } from './key-filter.js';
import type { Layer } from './layer.js';
import { LayerCursor } from './layer-cursor.js';
import { MergeCursor, type MergeOrder, type SnapshotCursor } from './merge-cursor.js';
import { hashRecord, NONE } from './record-index.js';
import type { Incarnation, Table } from './table.js';

/** Above every offset, and still a small integer. */
export const NO_LIMIT = 2 ** 31 - 1;

/** The overlay says nothing of the key. */
const IN_TREE = null;

/** Every compressed dupSort value sorts from here on. */
const FIRST_COMPRESSED = Buffer.of(SHORT_MARKER);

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
    readonly limit: number = NO_LIMIT,
    readonly sequence: number = Infinity,
  ) {}

  /**
   * The value under the key of the record in `lookupKey`, valid until the next read. For a dupSort
   * table only if `getsFirstValue`. `inflation` undoes the checkpoint's compression.
   *
   * @param reader Another way to read the same commit of the tree.
   */
  get(
    table: Table,
    lookupKey: Buffer,
    inflation?: Inflation,
    reader: Pick<TreeReader, 'get'> = this.reader,
  ): Slice | undefined {
    const { born, tree } = table.incarnation;
    if (born >= this.sequence) return undefined;
    const recorded = this.isBare ? IN_TREE : this.findInOverlay(table, lookupKey);
    if (recorded !== IN_TREE) return recorded;
    return tree && reader.get(tree, lookupKey, RECORD_HEADER_SIZE, keyEnd(lookupKey, 0), inflation);
  }

  /** Whether `get` would find a value, which this neither copies nor decompresses. */
  has(table: Table, lookupKey: Buffer): boolean {
    const { born, tree } = table.incarnation;
    if (born >= this.sequence) return false;
    const recorded = this.isBare ? IN_TREE : this.findInOverlay(table, lookupKey);
    if (recorded !== IN_TREE) return recorded !== undefined;
    return !!tree && this.reader.has(tree, lookupKey, RECORD_HEADER_SIZE, keyEnd(lookupKey, 0));
  }

  /** dupSort: whether the key has a value of exactly these bytes. */
  hasValue(table: Table, key: Buffer, value: Buffer): boolean {
    return hasNext(this.cursor(table, onlyValue(key, value)));
  }

  /** dupSort: false only if no value of the key is compressed. It does not put the overlay in order. */
  mayHaveCompressedValue({ id, incarnation }: Table, key: Buffer): boolean {
    let limit = this.limit;
    for (const layer of this.layers) {
      if (layer.mayAddCompressedValues(id)) return true;
      if (layer.clearedAt(id, limit) !== NONE) return false;
      limit = NO_LIMIT;
    }
    const { born, dupSort, tree } = incarnation;
    if (!tree || !dupSort || born >= this.sequence) return false;
    return hasNext(this.reader.cursor(tree, { ...EVERYTHING, key, start: FIRST_COMPRESSED }));
  }

  /** Whether `get` gives the first value of this dupSort key. */
  getsFirstValue({ id }: Table, lookupKey: Buffer): boolean {
    const end = keyEnd(lookupKey, 0);
    return this.reader.getsFirstValue && this.leavesKey(id, lookupKey, RECORD_HEADER_SIZE, end);
  }

  /** Whether the overlay is empty, as it is from a checkpoint until the next write. */
  get isBare(): boolean {
    const { layers } = this;
    return layers.length === 0 || (layers.length === 1 && layers[0].records.length === 0);
  }

  /** The caller closes it. It outlives this snapshot if the limit is fixed. */
  cursor(table: Table, range: ByteRange, incarnation = table.incarnation): SnapshotCursor {
    const { id } = table;
    const { key } = range;
    if (key ? this.leavesKey(id, key, 0, key.length) : this.isBare)
      return this.merge(id, incarnation, range, undefined);
    if (incarnation.dupSort && !key) {
      return new DupSortCursor(this.dupSortSource(id, incarnation), range);
    }
    const gap = new GapFinder(this.layers, this.limit, this.reader.epoch, id, range);
    return this.merge(id, incarnation, gap.rest, gap);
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

  /** Adds a cursor for each layer that has something in the range. Returns the tree, unless hidden. */
  findSources(
    id: number,
    { born, dupSort, tree }: Incarnation,
    range: ByteRange,
    into: LayerCursor[],
  ): TreeTable | undefined {
    this.reader.check();
    const { key } = range;
    // A handle may have dupSort before its first write gives that to the table, which is then empty.
    if (born >= this.sequence || (key && !dupSort)) return undefined;
    let limit = this.limit;
    let hash = 0;
    for (const layer of this.layers) {
      if (layer.records.length > 0) {
        const clearedAt = layer.clearedAt(id, limit);
        if (!key || layer.mayHaveKey((hash ||= hashKey(id, key, 0, key.length)))) {
          const cursor = new LayerCursor(layer, id, range, clearedAt, limit);
          if (cursor.next()) into.push(cursor);
        }
        if (clearedAt !== NONE) return undefined;
      }
      limit = NO_LIMIT;
    }
    return tree;
  }

  private findInOverlay(table: Table, lookupKey: Buffer): Slice | undefined | typeof IN_TREE {
    const { layers } = this;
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
    return IN_TREE;
  }

  /** dupSort: true only if the overlay changes nothing of the key. */
  private leavesKey(id: number, bytes: Buffer, start: number, end: number): boolean {
    if (this.isBare) return true;
    const hash = hashKey(id, bytes, start, end);
    for (const layer of this.layers) {
      if (layer.mayHaveKey(hash) || layer.clearedAt(id, NO_LIMIT) !== NONE) return false;
    }
    return true;
  }

  private merge(
    id: number,
    incarnation: Incarnation,
    range: ByteRange,
    gap: GapFinder | undefined,
  ): MergeCursor {
    const layers: LayerCursor[] = [];
    const tree = this.findSources(id, incarnation, range, layers);
    const { dupSort } = incarnation;
    const order: MergeOrder = { reverse: range.reverse, dupSort, hasValue: undefined };
    if (dupSort && !range.values && layers.length > 0)
      order.hasValue = (key) =>
        hasNext(this.merge(id, incarnation, { ...EVERYTHING, key }, undefined));
    const cursor = tree && this.reader.cursor(tree, range);
    return new MergeCursor(this.reader, tree, cursor, layers, order, gap);
  }

  private dupSortSource(id: number, incarnation: Incarnation): DupSortSource {
    const { layers, limit } = this;
    return {
      open: (range, gap) => this.merge(id, incarnation, range, gap),
      findGap: (range) => new GapFinder(layers, limit, this.reader.epoch, id, range),
      newestLayerHas: (key) =>
        new LayerCursor(layers[0], id, { ...EVERYTHING, key }, NONE, limit).next(),
    };
  }
}
