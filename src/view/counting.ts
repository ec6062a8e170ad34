/*
 * The engine counts the tree much faster than a merge could. So these functions let it, and correct
 * its answer for each entry that the overlay has.
 */
import { type ByteRange, EVERYTHING, hasNext, onlyKey, onlyValue } from '../base/byte-range.js';
import { cloneSlice, type Slice } from '../base/bytes.js';
import { isTableRecord } from '../tree/table-record.js';
import type { TreeTable } from '../tree/tree-table.js';
import type { LayerCursor } from './layer-cursor.js';
import { hashRecord, NONE } from './record-index.js';
import { NO_LIMIT, type Snapshot } from './snapshot.js';
import type { Table } from './table.js';

/** Looking up one entry costs about as much as stepping over this many. */
const STEPS_PER_LOOKUP = 16;

/** @param names For the root: the keys in the range under which the file may hold a table. */
export function countEntries(
  snapshot: Snapshot,
  table: Table,
  range: ByteRange,
  names: readonly Buffer[] = [],
): number {
  const { reader } = snapshot;
  const layers: LayerCursor[] = [];
  const tree = snapshot.findSources(table.id, table.incarnation, range, layers);
  const needsWalk = table.dupSort && layers.length > 0 && !range.values;
  if (!tree || needsWalk) return countByWalking(snapshot, table, range);
  let count = reader.count(tree, asRangeOfKeys(range));
  if (table.dupSort && layers.length > 0 && !countIfThin(snapshot, table, range, count))
    return countByWalking(snapshot, table, range);
  for (const name of names) {
    const value = reader.get(tree, name, 0, name.length);
    if (value && isTableRecord(value)) count--;
  }
  return layers.length > 0 ? count + netAdded(snapshot, tree, layers) : count;
}

/**
 * Passes over nearly `wanted` entries of a range, and no more, if that beats stepping over them.
 * Returns how many, and what is left of the range. Not for a root that has names of tables.
 */
export function passOver(
  snapshot: Snapshot,
  table: Table,
  range: ByteRange,
  wanted: number,
): { count: number; rest: ByteRange } | undefined {
  const { id, incarnation } = table;
  const recorded = !table.dupSort && countIfThin(snapshot, table, range, wanted);
  const tree = recorded && snapshot.findSources(id, incarnation, range, []);
  if (!tree) return undefined;
  const start = keyAt(snapshot, tree, range, wanted - recorded);
  if (!start) return undefined;
  const layers: LayerCursor[] = [];
  snapshot.findSources(id, incarnation, { ...range, end: start, inclusiveEnd: false }, layers);
  const count = wanted - recorded + netAdded(snapshot, tree, layers);
  return { count, rest: { ...range, start, exclusiveStart: false } };
}

/**
 * Tells of each entry in which the overlay differs from the tree: the size of its key, and of its
 * value in the tree and now, with -1 for none. Returns false if the overlay hides the whole tree.
 */
export function compareWithTree(
  snapshot: Snapshot,
  table: Table,
  visit: (keySize: number, before: number, now: number) => void,
): boolean {
  const layers: LayerCursor[] = [];
  const tree = snapshot.findSources(table.id, table.incarnation, EVERYTHING, layers);
  const sizeOf = (slice: Slice | undefined): number => (slice ? slice.end - slice.start : -1);
  forEachNewest(snapshot, layers, (layer) => {
    const before = sizeOf(tree && replacedValue(snapshot, tree, layer));
    visit(sizeOf(layer.key), before, layer.removed ? -1 : sizeOf(layer.value));
  });
  return tree !== undefined;
}

/** The overlay's records in the range, or 0 if looking them up would take longer than so many steps. */
function countIfThin(snapshot: Snapshot, table: Table, range: ByteRange, steps: number): number {
  const limit = steps / STEPS_PER_LOOKUP;
  if (limit <= 1 || snapshot.isBare) return 0;
  const layers: LayerCursor[] = [];
  snapshot.findSources(table.id, table.incarnation, range, layers);
  let count = 0;
  for (const layer of layers) while (++count < limit && layer.next());
  return count < limit ? count : 0;
}

/** The key of the tree's entry at this position of the range, if its reader can go straight there. */
function keyAt(
  { reader }: Snapshot,
  tree: TreeTable,
  range: ByteRange,
  position: number,
): Buffer | undefined {
  const cursor = reader.cursor(tree, { ...range, values: false });
  try {
    if (!cursor.skip) return undefined;
    cursor.skip(position);
    return cursor.next() ? cloneSlice(cursor.key) : undefined;
  } finally {
    cursor.close();
  }
}

function netAdded(snapshot: Snapshot, tree: TreeTable, layers: LayerCursor[]): number {
  let count = 0;
  forEachNewest(snapshot, layers, (layer) => {
    count += (layer.removed ? 0 : 1) - (replacedValue(snapshot, tree, layer) ? 1 : 0);
  });
  return count;
}

function forEachNewest(
  snapshot: Snapshot,
  layers: LayerCursor[],
  visit: (layer: LayerCursor) => void,
): void {
  for (const layer of layers) {
    do if (isNewest(snapshot, layer)) visit(layer);
    while (layer.next());
  }
}

/** Whether no newer layer has a record for the cursor's key. */
function isNewest({ layers, limit }: Snapshot, { layer, record }: LayerCursor): boolean {
  if (layer === layers[0]) return true;
  const lookupKey = layer.records.bytes.subarray(record);
  const hash = hashRecord(lookupKey, 0);
  return layers
    .slice(0, layers.indexOf(layer))
    .every((newer, i) => newer.find(lookupKey, hash, i === 0 ? limit : NO_LIMIT) === NONE);
}

/** What the tree has for the entry of the cursor's record. */
function replacedValue(
  { reader }: Snapshot,
  tree: TreeTable,
  { key, value }: LayerCursor,
): Slice | undefined {
  if (!tree.layout.dupSort) return reader.get(tree, key.bytes, key.start, key.end);
  const cursor = reader.cursor(tree, onlyValue(cloneSlice(key), cloneSlice(value)));
  return hasNext(cursor) ? value : undefined;
}

function countByWalking(snapshot: Snapshot, table: Table, range: ByteRange): number {
  const cursor = snapshot.cursor(table, range);
  try {
    let count = 0;
    while (cursor.next()) count++;
    return count;
  } finally {
    cursor.close();
  }
}

/** The engine knows how many values a key has, but uses that only in a range of keys. */
function asRangeOfKeys(range: ByteRange): ByteRange {
  const { key, start, end } = range;
  return key && !start && !end ? onlyKey(key) : range;
}
