import type { TableHandle } from '../tables/table-handle.js';
import { Bookmark } from '../view/bookmark.js';
import { compareWithTree } from '../view/counting.js';
import type { Table } from '../view/table.js';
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

/** What the overlay adds to a table's pages, or takes from them. */
interface Growth {
  bookmark: Bookmark | undefined;
  /** The commit of the tree that it is added to. */
  treeTxnId: number;
  keepsTree: boolean;
  leafBytes: number;
  overflowPages: number;
}

type StoredPages = Partial<PageCounts> & { root: { pageSize: number }; lastTxnId: number };

const lastGrowth = new WeakMap<Table, Growth>();

function growthOf(handle: TableHandle, { root: { pageSize }, lastTxnId }: StoredPages): Growth {
  const { table, codec, view } = handle;
  const snapshot = handle.source();
  const bookmark = Bookmark.at(view, snapshot, table);
  const last = lastGrowth.get(table);
  const fresh = { bookmark, treeTxnId: lastTxnId, keepsTree: true, leafBytes: 0, overflowPages: 0 };
  let growth = { ...fresh, ...last, bookmark };
  const add = (sign: number, keySize: number, size: number, isStored: boolean): void => {
    if (size < 0) return;
    const packs = !isStored && codec.inflation && !table.dupSort;
    if (packs && size >= codec.settings.threshold) size *= COMPRESSED_SHARE;
    const inLeaf = NODE_OVERHEAD + keySize + size <= (pageSize - PAGE_OVERHEAD) / 2;
    growth.leafBytes += sign * (NODE_OVERHEAD + keySize + (inLeaf ? size : PAGE_OVERHEAD));
    if (!inLeaf) growth.overflowPages += sign * Math.ceil((size + PAGE_OVERHEAD) / pageSize);
  };
  const change = (keySize: number, before: number, now: number, wasInTree = true): void => {
    add(-1, keySize, before, wasInTree);
    add(1, keySize, now, false);
  };
  const isKept =
    bookmark &&
    last?.treeTxnId === lastTxnId &&
    last.bookmark?.replay(bookmark, view, table, ({ key, before, now, wasInTree }) =>
      change(key.end - key.start, before, now, wasInTree),
    );
  if (!isKept) {
    growth = fresh;
    growth.keepsTree = compareWithTree(snapshot, table, change);
  }
  lastGrowth.set(table, growth);
  return growth;
}

/** The pages that a table has in the data file, and about those that its journalled entries will add. */
export function estimatePages(handle: TableHandle, stored: StoredPages): PageCounts {
  const room = stored.root.pageSize - PAGE_OVERHEAD;
  const { keepsTree, leafBytes, overflowPages: added } = growthOf(handle, stored);
  const base = keepsTree ? stored : ({} as Partial<PageCounts>);
  const { treeLeafPageCount: leaves = 0, treeBranchPageCount = 0, treeDepth = 0 } = base;
  const overflowPages = Math.max((base.overflowPages ?? 0) + added, 0);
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
