import { NO_BYTES, type Slice, sliceOf } from '../../base/bytes.js';
import { SluiceError } from '../../base/errors.js';
import { MAX_DEPTH } from '../table-record.js';
import { compareStored, type Page } from './page.js';

export interface PageLoader {
  page(number: number): Page;
}

const probed = sliceOf(NO_BYTES);

/** A position in one B+tree. After a move that returns false it must be placed anew. */
export class PagePath {
  leaf: Page;
  index = 0;
  private readonly branches: Page[] = [];
  private readonly indexes: number[] = [];

  constructor(
    private readonly source: PageLoader,
    private readonly root: Page,
    private readonly uint32: boolean,
  ) {
    this.leaf = root;
  }

  /** Orders the current key against another, in stored form. */
  compare(key: Slice): number {
    return compareStored(this.leaf.key(this.index, probed), key, this.uint32);
  }

  /** Moves to the key, if there is such an entry. */
  find(key: Slice): boolean {
    this.search(key);
    return this.index < this.leaf.count && this.compare(key) === 0;
  }

  /** Moves to the first entry, in the given direction, that does not come before `key`. */
  place(key: Slice | undefined, reverse: boolean): boolean {
    if (!key) {
      this.branches.length = this.indexes.length = 0;
      this.descend(this.root, reverse);
      return true;
    }
    if (this.find(key)) return true;
    if (!reverse) this.index--;
    return this.step(reverse);
  }

  step(reverse: boolean): boolean {
    const { branches, indexes } = this;
    const direction = reverse ? -1 : 1;
    this.index += direction;
    if (this.index >= 0 && this.index < this.leaf.count) return true;
    for (let branch; (branch = branches.pop());) {
      const index = (indexes.pop() as number) + direction;
      if (index < 0 || index >= branch.count) continue;
      this.descend(this.enter(branch, index), reverse);
      return true;
    }
    return false;
  }

  /** Ends in the leaf where the key belongs, at the first entry that is not below it. */
  private search(key: Slice): void {
    this.branches.length = this.indexes.length = 0;
    let page = this.root;
    while (page.isBranch) page = this.enter(page, this.firstAbove(page, 1, key, 0) - 1);
    this.leaf = page;
    this.index = this.firstAbove(page, 0, key, -1);
  }

  /** The first index from `low` on whose key compares to `key` as more than `order`. */
  private firstAbove(page: Page, low: number, key: Slice, order: number): number {
    for (let high = page.count; low < high;) {
      const middle = (low + high) >> 1;
      if (compareStored(page.key(middle, probed), key, this.uint32) > order) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  private descend(page: Page, last: boolean): void {
    while (page.isBranch) page = this.enter(page, last ? page.count - 1 : 0);
    this.leaf = page;
    this.index = last ? page.count - 1 : 0;
  }

  private enter(branch: Page, index: number): Page {
    if (this.branches.push(branch) > MAX_DEPTH) {
      throw new SluiceError('SLUICE_DAMAGED', 'The pages of the data file form a loop');
    }
    this.indexes.push(index);
    return this.source.page(branch.child(index));
  }
}
