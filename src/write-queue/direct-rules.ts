/* What makes records fit, or unfit, to go straight to the tree. */
import { MiB } from '../base/limits.js';
import { ROOT_TABLE, type TableDefinition } from '../journal/catalog.js';
import {
  countRecords,
  keyEnd,
  type RecordBuffer,
  recordEnd,
  REMOVE,
  tableOf,
} from '../journal/record.js';
import type { View } from '../view/view.js';
import type { WriteTarget } from './stage.js';

/** A commit may replace this many times its own size in pages, and cause as much to be folded first. */
export const MAX_SIDE_WORK = 2;
/** The pages of one tree commit are all in memory. */
export const MAX_REPLACED_BYTES: number = 96 * MiB;

/** The engine takes about as long for any record, even a removal, as for replacing this many bytes. */
const LEAST_RECORD_WEIGHT = 256;

/** Not by the size of the file, which on Windows the engine extends ahead of its last page. */
export function pagesOfTree(view: View): number {
  return view.tree.environment.env.info().lastPageNumber + 1;
}

/** @param sideWork How many times their own size, as the journal would have them, the records may replace. */
export function fitsOneCommit(
  view: View,
  target: WriteTarget,
  sideWork: number,
  size: number = target.records.length,
): boolean {
  const hasFewTables = definitionsOf(target).length <= view.tree.source.maxLookups;
  return hasFewTables && isClustered(view, target.records, sideWork, size);
}

/** Small entries all over a large tree would replace a page each. A checkpoint shares those. */
function isClustered(
  view: View,
  { bytes, length }: RecordBuffer,
  sideWork: number,
  size: number,
): boolean {
  const pages = pagesOfTree(view);
  const roomFor = (weight: number): number =>
    Math.min(sideWork * weight, MAX_REPLACED_BYTES) / view.tree.environment.pageSize;
  if (pages <= roomFor(size)) return true;
  const count = countRecords(bytes, 0, length);
  return Math.min(count, pages) <= roomFor(Math.max(size, count * LEAST_RECORD_WEIGHT));
}

/** A checkpoint leaves out the removal of a new table's name only if it gets both together. */
export function mayRemoveName({ bytes, length }: RecordBuffer): boolean {
  for (let at = 0; at < length; at = recordEnd(bytes, at)) {
    const isRootRemoval = bytes[at] === REMOVE && tableOf(bytes, at) === ROOT_TABLE;
    if (isRootRemoval && bytes[keyEnd(bytes, at) - 1] === 0) return true;
  }
  return false;
}

/** Whether the records are all that their writes do: no table is emptied, and no index follows them. */
export function arePlainWrites({ records, tables }: WriteTarget): boolean {
  if (records.hasControl) return false;
  return [...tables.intents].every(
    ({ table, settings }) => table.indexes.length === 0 && !settings.expiry,
  );
}

export function definitionsOf({ tables }: WriteTarget): TableDefinition[] {
  return [...new Set([...tables.intents].map(({ table }) => table.definition))];
}
