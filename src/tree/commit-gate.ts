/*
 * The engine's commits are safe only while its tree of free pages is neither empty nor deep, and the
 * file stays small only while no dead reader holds its pages. `TreeWriter` passes this gate before
 * every commit. The gate makes at most one commit of its own, on the calling thread, which may be
 * terminated at any point of it.
 */
import { forgetFreeList, mergeFreeList } from './classic-free-list.js';
import { commitNeutralBatch } from './neutral-commit.js';
import { readLastHead } from './pages/data-file.js';
import { firstLongRecord } from './pages/free-list.js';
import { type FreeTreeLimits, freeTreeLimits, hasDeepFreeTree } from './pages/free-tree-limits.js';
import type { Head } from './pages/head.js';
import { PageFile } from './pages/page-file.js';
import { commitsBeingRead } from './reader-list.js';
import type { Tree } from './tree.js';

/** The list of fewer freed pages than this fits one node even of the smallest page. */
const HARMLESS_PAGE_COUNT = 8;

/**
 * Makes the file safe for one commit. The caller holds the tree lock, and no commit is running.
 *
 * @param beforeCommit Called first, if the gate has to commit.
 */
export function passGate(tree: Tree, beforeCommit: (() => void) | undefined): void {
  // A reader would keep the pages that the commit frees from being reused.
  tree.idle();
  tree.clearDeadReaders();
  // The engine's own `freeStat` describes the commit that this thread reads, which may be an old one.
  const head = readLastHead(tree.dataFile);
  if (head.free.entries === 0) {
    // The engine crashes in a commit that frees many pages while its free list is empty: it looks
    // for room for the list's first entry in the leaf that it has only just made for it.
    if (head.lastPage < HARMLESS_PAGE_COUNT) return;
    beforeCommit?.();
    return commitNeutralBatch(tree);
  }

  const limits = freeTreeLimits(head.pageSize);
  const isCrowded = hasDeepFreeTree(head) || head.free.leafPages > limits.leaves;
  if (!isCrowded) {
    // The engine loads a record whole. It stores it again as one record for each page of its list,
    // but has only the keys from the record's own up to the oldest snapshot to put them under.
    const key = keyOfLongRecord(tree, head, limits);
    if (key === undefined) return;
    const oldest = commitsBeingRead(tree.environment.env)[0] ?? head.txnId;
    // It would also use the lower keys that it remembers from earlier commits.
    if (oldest - key <= limits.addedRecords) return forgetFreeList(tree);
  }
  beforeCommit?.();
  mergeFreeList(tree);
}

function keyOfLongRecord(
  { environment, dataFile }: Tree,
  head: Head,
  { longRecordPages }: FreeTreeLimits,
): number | undefined {
  if (head.free.overflowPages <= longRecordPages) return undefined;
  const file = new PageFile(dataFile, head.pageSize, environment.options.encryptionKey);
  try {
    return firstLongRecord(file, head, longRecordPages * head.pageSize);
  } finally {
    file.close();
  }
}
