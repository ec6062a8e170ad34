import { type ByteRange, rangeIncludes } from '../../../base/byte-range.js';
import { NO_BYTES, type Slice, sliceOf } from '../../../base/bytes.js';
import type { TablePages } from '../../table-pages.js';
import type { TableRecord } from '../../table-record.js';
import { type Page, PAGE_HEADER_SIZE } from '../page.js';
import { sampleLeaves } from './leaf-sample.js';
import { SampledSum, thin, type Weighted } from './sampling.js';

/** What an entry of the tree counts for. */
export interface Scale {
  /** How many bytes of a value `sizeOf` needs. */
  headSize: number;
  /** The size of an entry, or 0 if a read would not give it. `head` may be the whole value. */
  sizeOf(key: Slice, head: Slice, valueSize: number): number;
}

export interface Amount {
  count: number;
  bytes: number;
}

interface Entry {
  leaf: Page;
  index: number;
}

/** The head of a large value takes less to read than a leaf. */
const HEADS_PER_LEAF = 8;
const MIN_SUBTREE_LEAVES = 2;

const NO_HEAD = sliceOf(NO_BYTES);
const value = sliceOf(NO_BYTES);

/** What the leaves on one side of a range's bounds store, whether or not a read would give it. */
export class Stored {
  readonly entries = new SampledSum();
  /** In the pages that large values have to themselves. */
  readonly overflowBytes = new SampledSum();
  /** How many leaves were not read. */
  skipped = 0;
}

/** One sample of a table's leaves, and what it says of a range. */
export class TreeSample {
  readonly inside = new Stored();
  readonly outside = new Stored();
  /** What a read of the range would give. */
  readonly listed: Amount = { count: 0, bytes: 0 };
  /** What it would pass over. */
  readonly hidden: Amount = { count: 0, bytes: 0 };
  /** The same as `listed`, but with guesses for what is not in the leaves. They are for the variance. */
  readonly counts = new SampledSum();
  readonly sizes = new SampledSum();
  /** Whether every entry of the range was looked at. */
  isExact = true;
  /** Values and dupSort keys of the sampled leaves that have pages of their own. */
  private readonly largeValues: Weighted<Entry>[] = [];
  private readonly subtrees: Weighted<Entry>[] = [];

  /** @param size About how many leaves to read on either side of the bounds. */
  constructor(
    private readonly pages: TablePages,
    private readonly scale: Scale,
    range: ByteRange,
    private readonly size: number,
  ) {
    const { edges, others } = sampleLeaves(pages, pages.record, size, range);
    for (const item of edges) this.readLeaf({ item, weight: 1 }, range);
    for (const leaf of others) this.readLeaf(leaf, true);
    // The other side matters only for comparing the sample with the table's totals.
    if (!this.isExact) {
      const beyond = sampleLeaves(pages, pages.record, size, range, false);
      for (const leaf of beyond.others) this.readLeaf(leaf, false);
    }
    this.readLargeValues();
    this.readSubtrees();
  }

  private readLeaf({ item, weight }: Weighted<number>, within: ByteRange | boolean): void {
    const { pages } = this;
    const leaf = pages.page(item);
    const { pageSize } = pages.file;
    const [inside, outside] = [0, 1].map(() => ({ entries: 0, overflowPages: 0 }));
    const amount = { count: 0, bytes: 0 };
    for (let index = 0; index < leaf.count; index++) {
      const isIn =
        typeof within === 'boolean' ? within : rangeIncludes(within, pages.key(leaf, index));
      const side = isIn && !leaf.isTable(index) ? inside : outside;
      side.entries += valueCount(leaf, index);
      if (leaf.overflowPage(index) !== undefined) {
        side.overflowPages += Math.ceil((leaf.valueSize(index) + PAGE_HEADER_SIZE) / pageSize);
      }
      if (side === inside) this.readEntry({ leaf, index }, weight, amount);
    }
    for (const [sums, side] of [
      [this.inside, inside],
      [this.outside, outside],
    ] as const) {
      if (within === (side === outside)) continue;
      sums.entries.add(side.entries, weight);
      sums.overflowBytes.add(side.overflowPages * pageSize, weight);
      sums.skipped += weight - 1;
    }
    if (within === false) return;
    this.isExact &&= weight === 1;
    this.counts.add(amount.count, weight);
    this.sizes.add(amount.bytes, weight);
  }

  /** Adds what the entry is likely to count for to `guess`. */
  private readEntry(entry: Entry, weight: number, guess: Amount): void {
    const { leaf, index } = entry;
    const key = this.pages.key(leaf, index);
    const subtree = leaf.subtree(index);
    const isLarge = leaf.overflowPage(index) !== undefined;
    if (subtree) {
      this.subtrees.push({ item: entry, weight });
      guess.count += subtree.entries;
      guess.bytes += subtree.entries * (key.end - key.start);
      guess.bytes += subtree.leafPages * this.pages.file.pageSize;
    } else if (isLarge && this.scale.headSize > 0) {
      this.largeValues.push({ item: entry, weight });
      guess.count++;
      guess.bytes += leaf.valueSize(index);
    } else if (leaf.hasSeveralValues(index)) {
      this.readValues(key, leaf.innerPage(index), weight, guess);
    } else {
      const head = isLarge ? NO_HEAD : leaf.value(index, value);
      this.weigh(key, head, leaf.valueSize(index), weight, guess);
    }
  }

  /** dupSort: the values of a key are the keys of this page. */
  private readValues(key: Slice, page: Page, weight: number, guess?: Amount): void {
    for (let i = 0; i < page.count; i++) {
      page.key(i, value);
      this.weigh(key, value, value.end - value.start, weight, guess);
    }
  }

  private weigh(key: Slice, head: Slice, valueSize: number, weight: number, guess?: Amount): void {
    const size = this.scale.sizeOf(key, head, valueSize);
    const sum = size > 0 ? this.listed : this.hidden;
    sum.count += weight;
    sum.bytes += weight * (size || key.end - key.start + valueSize);
    if (!guess || size === 0) return;
    guess.count++;
    guess.bytes += size;
  }

  private readLargeValues(): void {
    const { largeValues, pages } = this;
    const sizeOf = ({ leaf, index }: Entry): number => leaf.valueSize(index);
    const mean = largeValues.reduce((sum, { item }) => sum + sizeOf(item), 0) / largeValues.length;
    // Half of the sample serves the count, and half the bytes.
    const sample = thin(largeValues, this.size * HEADS_PER_LEAF, (entry) => mean + sizeOf(entry));
    this.isExact &&= sample.length === largeValues.length;
    for (const { item, weight } of sample) {
      const head = pages.file.value(item.leaf, item.index, value, this.scale.headSize);
      this.weigh(pages.key(item.leaf, item.index), head, sizeOf(item), weight);
    }
  }

  private readSubtrees(): void {
    const { subtrees, pages, size } = this;
    const entriesOf = ({ leaf, index }: Entry): number => valueCount(leaf, index);
    const total = subtrees.reduce((sum, { item, weight }) => sum + weight * entriesOf(item), 0);
    const sample = thin(subtrees, size, entriesOf);
    this.isExact &&= sample.length === subtrees.length;
    for (const { item, weight } of sample) {
      const record = item.leaf.subtree(item.index) as TableRecord;
      const share = Math.max((size * weight * record.entries) / total, MIN_SUBTREE_LEAVES);
      const { edges, others } = sampleLeaves(pages, record, Math.ceil(share));
      const leaves = [...edges.map((edge) => ({ item: edge, weight: 1 })), ...others].map(
        (leaf) => ({ page: pages.page(leaf.item), weight: leaf.weight }),
      );
      const seen = leaves.reduce((sum, leaf) => sum + leaf.weight * leaf.page.count, 0);
      this.isExact &&= others.every((leaf) => leaf.weight === 1);
      const key = pages.key(item.leaf, item.index);
      for (const leaf of leaves) {
        this.readValues(key, leaf.page, (weight * leaf.weight * record.entries) / seen);
      }
    }
  }
}

function valueCount(leaf: Page, index: number): number {
  if (!leaf.hasSeveralValues(index)) return 1;
  return leaf.subtree(index)?.entries ?? leaf.innerPage(index).count;
}
