import type { Cursor } from '../base/byte-range.js';
import { cloneSlice, compareBytes, NO_BYTES, type Slice, sliceOf } from '../base/bytes.js';
import { LastBytes } from '../base/last-bytes.js';
import { type Inflation, isCompressed } from '../base/stored-value.js';
import type { RestorableCursor, TreeReader } from '../tree/tree-reader.js';
import type { TreeTable } from '../tree/tree-table.js';
import type { GapFinder } from './gap.js';
import type { LayerCursor } from './layer-cursor.js';

const NOTHING = sliceOf(NO_BYTES);

/** A cursor that pins its reader until it is closed. */
export interface SnapshotCursor extends Cursor {
  /** The current value as it was before the checkpoint compressed it. This spoils `key`. */
  inflatedValue(inflation: Inflation): Slice;
  /** As the tree's cursor has it. Returns false, having done nothing, if that would not be right. */
  skip?(count: number): boolean;
}

export interface MergeOrder {
  reverse: boolean;
  /** Entries are told apart by their values too. */
  dupSort: boolean;
  /**
   * Given if the tree's cursor has each dupSort key once, without values. Such a key comes after the
   * overlay's values of it and, if one of those is a removal, only if it has any value left.
   */
  hasValue: ((key: Buffer) => boolean) | undefined;
}

/** The entries of a range as a snapshot sees them: the newest layer wins, and the tree comes last. */
export class MergeCursor implements SnapshotCursor {
  key: Slice = NOTHING;
  value: Slice = NOTHING;
  private treeHasEntry: boolean;
  private treeIsSpent = true;
  /** No layer has a record left, and `key` and `value` are those that the tree's cursor updates. */
  private isTreeAlone: boolean;
  /** Set while the entries come from the tree: the layer whose record is next. */
  private waiting: LayerCursor | undefined;
  private closed = false;
  /** With `hasValue`: the key of the last removal that it has passed. */
  private thinnedKey: LastBytes | undefined;

  /**
   * @param layers Newest first, each on its first record.
   * @param gap Told of the removals before the first entry.
   */
  constructor(
    private readonly reader: TreeReader,
    private readonly treeTable: TreeTable | undefined,
    private readonly tree: RestorableCursor | undefined,
    private readonly layers: LayerCursor[],
    private readonly order: MergeOrder,
    private gap: GapFinder | undefined,
  ) {
    this.treeHasEntry = tree !== undefined;
    this.isTreeAlone = tree !== undefined && layers.length === 0 && !gap && this.show(tree);
    reader.pin();
  }

  next(): boolean {
    if (this.closed) return false;
    if (this.isTreeAlone)
      return (this.isTreeAlone = this.treeHasEntry = (this.tree as Cursor).next());
    return this.isTreeNext() || this.merge();
  }

  skip(count: number): boolean {
    if (this.layers.length > 0 || !this.tree?.skip) return false;
    this.tree.skip(count);
    // The first entry is then not where a gap ends.
    this.gap = undefined;
    return true;
  }

  inflatedValue(inflation: Inflation): Slice {
    const { key, value, treeTable } = this;
    if (value !== this.tree?.value || !treeTable) return value;
    if (!isCompressed(value.bytes, value.start + inflation.prefix, value.end)) return value;
    const copy = cloneSlice(key);
    return this.reader.get(treeTable, copy, 0, copy.length, inflation) as Slice;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.tree?.close();
    this.reader.unpin();
  }

  /** A thin overlay leaves long runs of the tree's entries, each of which needs just one comparison. */
  private isTreeNext(): boolean {
    const { waiting } = this;
    if (!waiting) return false;
    const tree = this.tree as RestorableCursor;
    this.treeHasEntry = tree.next();
    waiting.restore();
    if (this.treeHasEntry && this.compareTree(tree, waiting) < 0) return true;
    this.waiting = undefined;
    this.treeIsSpent = false;
    return false;
  }

  private merge(): boolean {
    // The memory of the layers may have been reused since the reader was ended.
    if (this.layers.length > 0) this.reader.check();
    for (const layer of this.layers) layer.restore();
    const found = this.nextEntry();
    this.gap?.finish();
    this.gap = undefined;
    this.isTreeAlone = found && this.layers.length === 0;
    return found;
  }

  private nextEntry(): boolean {
    const { layers } = this;
    const tree = this.tree as RestorableCursor;
    for (;;) {
      if (this.treeHasEntry && this.treeIsSpent) this.treeHasEntry = tree.next();
      else if (this.treeHasEntry) tree.restore();
      const first = layers.length > 0 ? this.firstOfLayers() : undefined;
      const order = !this.treeHasEntry ? 1 : first ? this.compareTree(tree, first) : -1;
      this.treeIsSpent = order <= 0;
      if (order < 0) {
        if (!this.isLeft(tree)) continue;
        this.waiting = first;
        return this.show(tree);
      }
      if (!first) return false;
      for (const layer of layers) layer.spent = layer === first || this.compare(layer, first) === 0;
      if (!first.removed) return this.show(first);
      this.gap?.skip(first);
      if (this.order.hasValue) (this.thinnedKey ??= new LastBytes()).keep(first.key);
    }
  }

  private firstOfLayers(): LayerCursor | undefined {
    const { layers } = this;
    let first: LayerCursor | undefined;
    for (let i = 0; i < layers.length; i++) {
      const layer = layers[i];
      if (layer.spent && !layer.next()) {
        layers.splice(i--, 1);
        continue;
      }
      layer.spent = false;
      if (!first || this.compare(layer, first) < 0) first = layer;
    }
    return first;
  }

  /** Whether the overlay leaves anything of the tree's entry. */
  private isLeft(tree: RestorableCursor): boolean {
    if (!this.thinnedKey?.equals(tree.key)) return true;
    const isLeft = (this.order.hasValue as (key: Buffer) => boolean)(cloneSlice(tree.key));
    tree.restore();
    return isLeft;
  }

  private compareTree(tree: Cursor, layer: LayerCursor): number {
    const { hasValue, reverse } = this.order;
    if (!hasValue) return this.compare(tree, layer);
    const order = compareSlices(tree.key, layer.key);
    return (reverse ? -order : order) || 1;
  }

  private compare(a: Pick<Cursor, 'key' | 'value'>, b: LayerCursor): number {
    let order = compareSlices(a.key, b.key);
    if (order === 0 && this.order.dupSort) order = compareSlices(a.value, b.value);
    return this.order.reverse ? -order : order;
  }

  private show(source: Pick<Cursor, 'key' | 'value'>): true {
    this.key = source.key;
    this.value = source.value;
    return true;
  }
}

function compareSlices(a: Slice, b: Slice): number {
  return compareBytes(a.bytes, a.start, a.end, b.bytes, b.start, b.end);
}
