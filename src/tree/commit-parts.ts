/*
 * The engine decrypts a file in chunks of 16 pages. A transaction that touches more than 2,047 of
 * them lets go of some without forgetting their content, and a later one then finds that content
 * in a page that has been reused. So each commit to a large encrypted file has to stay small.
 */
import { EVERYTHING } from '../base/byte-range.js';
import type { TableStats } from './engine.js';
import { TreeBatch } from './tree-batch.js';
import type { TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

/** Half of the limit: a value that crosses the end of a chunk counts as another one. */
const SAFE_CHUNKS = 1000;
/** A file with fewer pages has too few chunks for any commit to touch too many. */
export const SAFE_PAGES: number = SAFE_CHUNKS * 16;
/** A lookup may touch branches, a leaf, its neighbour and a value, or a second tree of values. */
const CHUNKS_A_LOOKUP = 4;
export const MAX_LOOKUPS: number = SAFE_CHUNKS / CHUNKS_A_LOOKUP;
/** How many leaves' worth of keys one commit removes, if that touches nothing else. */
const LEAVES_A_STEP = 100;

/** The commits that make up a batch. Each must be done before the next is asked for. */
export function* commitParts(batch: TreeBatch, read: () => TreeReader): Generator<TreeBatch> {
  let part = new TreeBatch();
  let lookups = 0;
  let previous: TreeTable | undefined;
  for (let at = 0; at < batch.length; at = batch.after(at)) {
    const table = batch.tableAt(at);
    const clears = batch.clearsAt(at);
    // Coming to a table takes a lookup in the root, and one in the table even for an append.
    const arrival = table === previous ? 0 : 2;
    const own = clears
      ? pagesReadByClear(table, read()) / CHUNKS_A_LOOKUP
      : batch.appendsAt(at)
        ? 0
        : 1;
    if (part.count > 0 && lookups + arrival + own > MAX_LOOKUPS) {
      yield part;
      part = new TreeBatch();
      lookups = 0;
    }
    if (own >= MAX_LOOKUPS) yield* shrink(table, read);
    part.copy(batch, at);
    lookups += arrival + own;
    previous = table;
  }
  yield part;
}

/** A clear reads the leaves only if they may point to other pages. */
function readsLeaves({ layout }: TreeTable, stats: TableStats): boolean {
  return layout.dupSort || stats.overflowPages > 0;
}

function pagesReadByClear(table: TreeTable, reader: TreeReader): number {
  const stats = reader.stat(table);
  const leaves = readsLeaves(table, stats) ? stats.treeLeafPageCount : 0;
  const subtrees = table.layout.dupSort ? stats.entryCount / 2 : 0;
  return stats.treeBranchPageCount + leaves + subtrees;
}

/** Removes entries until a clear of the rest touches few enough pages. */
function* shrink(table: TreeTable, read: () => TreeReader): Generator<TreeBatch> {
  for (;;) {
    const reader = read();
    if (pagesReadByClear(table, reader) < SAFE_CHUNKS) return;
    const stats = reader.stat(table);
    const perLeaf = stats.entryCount / stats.treeLeafPageCount;
    const step = readsLeaves(table, stats) ? MAX_LOOKUPS : LEAVES_A_STEP * perLeaf;
    const part = new TreeBatch();
    const cursor = reader.cursor(table, { ...EVERYTHING, values: false });
    const { key } = cursor;
    while (part.count < step && cursor.next()) part.remove(table, key.bytes, key.start, key.end);
    cursor.close();
    if (part.count === 0) return;
    yield part;
  }
}
