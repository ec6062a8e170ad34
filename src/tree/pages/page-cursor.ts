import { type ByteRange, rangeIncludes } from '../../base/byte-range.js';
import { NO_BYTES, type Slice, sliceOf } from '../../base/bytes.js';
import { copyKey } from '../environment.js';
import type { RestorableCursor, RootSelection } from '../tree-reader.js';
import type { TreeTable } from '../tree-table.js';
import type { PageFile } from './page-file.js';
import { type PageLoader, PagePath } from './page-path.js';

/** The pages of one commit. */
export interface CommitPages extends PageLoader {
  readonly file: PageFile;
  /** Throws if the pages may have been reused. */
  check(): void;
  /** Undefined if the table is empty. */
  pathOf(table: TreeTable): PagePath | undefined;
}

/** Walks a range without the engine, with the results of the engine's cursor. */
export class PageCursor implements RestorableCursor {
  readonly key: Slice = sliceOf(NO_BYTES);
  readonly value: Slice = sliceOf(NO_BYTES);
  private keys: PagePath | undefined;
  /** The position among the values of the current key, if it has several. */
  private values: PagePath | undefined;
  private started = false;
  /** The bounds, in stored form. */
  private readonly start: Slice | undefined;
  private readonly end: Slice | undefined;
  private readonly uint32Key: Buffer | undefined;

  /** @param loads Whether `value` is needed. */
  constructor(
    private readonly reader: CommitPages,
    private readonly table: TreeTable,
    private readonly range: ByteRange,
    private readonly selection: RootSelection,
    private readonly loads: boolean,
  ) {
    const uint32 = table.uint32 && !range.key;
    this.keys = reader.pathOf(table);
    this.start = storedBound(range.start, uint32);
    this.end = storedBound(range.end, uint32);
    this.uint32Key = table.uint32 ? Buffer.alloc(8) : undefined;
  }

  next(): boolean {
    this.reader.check();
    const { keys, range } = this;
    if (!keys) return false;
    const found = range.key ? this.nextValue(keys, range.key) : this.nextEntry(keys);
    this.started = true;
    if (found) this.load(keys);
    else this.keys = undefined;
    return found;
  }

  /** Pages never change in memory, so other reads leave the entry as it is. */
  restore(): void {}

  close(): void {
    this.keys = this.values = undefined;
  }

  private nextEntry(keys: PagePath): boolean {
    const { range, selection } = this;
    if (this.values?.step(range.reverse)) return true;
    let found = this.move(keys);
    this.started = true;
    while (found && selection !== 'all') {
      if (keys.leaf.isTable(keys.index) === (selection === 'names')) break;
      found = this.move(keys);
    }
    if (!found) return false;
    this.values = range.values ? this.valuesOf(keys) : undefined;
    return this.values?.place(undefined, range.reverse) ?? true;
  }

  private nextValue(keys: PagePath, key: Buffer): boolean {
    if (!this.started) {
      if (!keys.find(storedBound(key, this.table.uint32) as Slice)) return false;
      this.values = this.valuesOf(keys);
      if (!this.values) return rangeIncludes(this.range, keys.leaf.value(keys.index, this.value));
    }
    return this.values !== undefined && this.move(this.values);
  }

  /** Takes one step between the bounds. */
  private move(path: PagePath): boolean {
    const { start, end } = this;
    const { reverse, exclusiveStart, inclusiveEnd } = this.range;
    let found = this.started ? path.step(reverse) : path.place(start, reverse);
    if (found && !this.started && start && exclusiveStart && path.compare(start) === 0) {
      found = path.step(reverse);
    }
    if (!found || !end) return found;
    const order = path.compare(end);
    return order === 0 ? inclusiveEnd : order > 0 === reverse;
  }

  private valuesOf({ leaf, index }: PagePath): PagePath | undefined {
    if (!leaf.hasSeveralValues(index)) return undefined;
    const subtree = leaf.subtree(index);
    const root = subtree ? this.reader.page(subtree.rootPage ?? 0) : leaf.innerPage(index);
    return new PagePath(this.reader, root, false);
  }

  private load({ leaf, index }: PagePath): void {
    const { key, values, uint32Key } = this;
    leaf.key(index, key);
    if (uint32Key) {
      copyKey(key.bytes, key.start, key.start + 4, uint32Key, 0, true);
      key.bytes = uint32Key;
      key.start = 0;
      key.end = 4;
    }
    if (values) values.leaf.key(values.index, this.value);
    else if (this.loads) this.reader.file.value(leaf, index, this.value);
  }
}

function storedBound(bound: Buffer | undefined, uint32: boolean): Slice | undefined {
  if (!bound?.length) return undefined;
  return sliceOf(uint32 ? Buffer.from(bound).reverse() : bound);
}
