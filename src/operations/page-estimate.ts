import type { TableHandle } from '../tables/table-handle.js';
import type { TreeShape } from './results.js';

export type PageCounts = Omit<TreeShape, 'pageSize' | 'entryCount'>;

/** A node's header, and its offset in the page. */
const NODE_OVERHEAD = 10;
const PAGE_OVERHEAD = 24;
/** How full a page is on average: appended ones are full, and split ones half. */
const FILL = 0.8;
/** A guess at what LZ4 leaves of a value. */
const COMPRESSED_SHARE = 0.5;
const USUAL_BRANCH_ENTRY = 32;

/** The pages that a table has in the data file, and about those that its journalled entries will add. */
export function estimatePages(
  handle: TableHandle,
  stored: Partial<PageCounts> & { root: { pageSize: number } },
): PageCounts {
  const { table, codec } = handle;
  const room = stored.root.pageSize - PAGE_OVERHEAD;
  let leafBytes = 0;
  let overflowPages = 0;
  const add = (sign: number, keySize: number, valueSize: number): void => {
    if (valueSize < 0) return;
    const inLeaf = NODE_OVERHEAD + keySize + valueSize <= room / 2;
    leafBytes += sign * (NODE_OVERHEAD + keySize + (inLeaf ? valueSize : PAGE_OVERHEAD));
    if (!inLeaf)
      overflowPages += sign * Math.ceil((valueSize + PAGE_OVERHEAD) / stored.root.pageSize);
  };
  const keepsTree = handle.source().compareWithTree(table, (keySize, before, now) => {
    const packs = codec.inflation && !table.dupSort && now >= codec.settings.threshold;
    add(-1, keySize, before);
    add(1, keySize, packs ? now * COMPRESSED_SHARE : now);
  });
  const base = keepsTree ? stored : ({} as Partial<PageCounts>);
  const { treeLeafPageCount: leaves = 0, treeBranchPageCount = 0, treeDepth = 0 } = base;
  overflowPages = Math.max((base.overflowPages ?? 0) + overflowPages, 0);
  if (leafBytes === 0)
    return { treeDepth, treeBranchPageCount, treeLeafPageCount: leaves, overflowPages };
  const treeLeafPageCount = Math.max(Math.ceil(leaves + leafBytes / (room * FILL)), 0);
  return { ...branchesAbove(treeLeafPageCount, room), treeLeafPageCount, overflowPages };
}

function branchesAbove(
  leaves: number,
  room: number,
): Pick<PageCounts, 'treeDepth' | 'treeBranchPageCount'> {
  let [treeDepth, treeBranchPageCount] = [Math.min(leaves, 1), 0];
  for (let pages = leaves; pages > 1; treeDepth++) {
    pages = Math.ceil(pages / ((room * FILL) / USUAL_BRANCH_ENTRY));
    treeBranchPageCount += pages;
  }
  return { treeDepth, treeBranchPageCount };
}
