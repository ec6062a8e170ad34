import { EVERYTHING } from '../../../base/byte-range.js';
import { compareBytes } from '../../../base/bytes.js';
import type { TablePages } from '../../table-pages.js';
import { MAX_DEPTH, type TableRecord } from '../../table-record.js';
import type { Page } from '../page.js';
import { Picker, type Weighted } from './sampling.js';

/** The numbers of some pages of one level of a tree. */
export interface Level {
  /** Those in which a bound of the range falls. None is left out. */
  edges: number[];
  /** A sample of those that lie wholly on one side of the bounds. */
  others: Weighted<number>[];
}

/** The children of a branch from `first` up to `end`. */
interface Run {
  branch: Page;
  first: number;
  end: number;
  weight: number;
}

/** Goes down to the leaves a level at a time, and takes about `size` pages of each. */
export function sampleLeaves(
  pages: TablePages,
  record: TableRecord,
  size: number,
  range = EVERYTHING,
  inside = true,
): Level {
  const [low, high] = range.reverse ? [range.end, range.start] : [range.start, range.end];
  let level: Level = {
    edges: record.rootPage === undefined ? [] : [record.rootPage],
    others: [],
  };
  for (let height = Math.min(record.depth, MAX_DEPTH); height > 1; height--) {
    const runs = level.others.map(({ item, weight }): Run => {
      const branch = pages.page(item);
      return { branch, first: 0, end: branch.count, weight };
    });
    const edges = level.edges.flatMap((edge) => {
      const branch = pages.page(edge);
      const lowChild = low ? childFor(pages, branch, low) : -1;
      const highChild = high ? Math.max(childFor(pages, branch, high), lowChild) : branch.count;
      const add = (first: number, end: number): void => {
        if (first < end) runs.push({ branch, first, end, weight: 1 });
      };
      add(inside ? lowChild + 1 : 0, inside ? highChild : lowChild);
      if (!inside) add(highChild + 1, branch.count);
      return [...new Set([lowChild, highChild])]
        .filter((child) => child >= 0 && child < branch.count)
        .map((child) => branch.child(child));
    });
    level = { edges, others: sampleChildren(runs, size) };
  }
  return level;
}

/** For a key beyond the branch, its first or last child. */
function childFor(pages: TablePages, branch: Page, key: Buffer): number {
  for (let child = 1; child < branch.count; child++) {
    const { bytes, start, end } = pages.key(branch, child);
    if (compareBytes(bytes, start, end, key, 0, key.length) > 0) return child - 1;
  }
  return branch.count - 1;
}

function sampleChildren(runs: Run[], size: number): Weighted<number>[] {
  const total = runs.reduce((sum, { first, end, weight }) => sum + (end - first) * weight, 0);
  const picker = new Picker(total / size);
  const children: Weighted<number>[] = [];
  for (const { branch, first, end, weight } of runs) {
    picker.pickAmong(end - first, weight, (index, factor) => {
      children.push({ item: branch.child(first + index), weight: weight * factor });
    });
  }
  return children;
}
