/*
 * The engine changes its tree of free pages while it takes pages from it. Once that tree has three
 * levels, this fails commits and corrupts the heap. So the root must always have room for all leaves.
 *
 * Half of that room is for the leaves that a commit finds. The other half is for those that it adds:
 * the engine stores the part of the list that it has loaded anew, as records of one page each.
 */
import { ENTRY_SIZE } from './free-list.js';
import type { Head } from './head.js';
import { BIG_DATA_SIZE, PAGE_HEADER_SIZE } from './page.js';
import { NODE_OVERHEAD } from './tree-builder.js';

/** The engine's own bound on the entries of the list that it loads. */
const ENGINE_LOADS = 50_000;
/** With large pages many more records would fit, but every rewrite reads them all. */
const FEW_RECORDS = 64;
const FEW_GROUPS = 16;
/** A commit also adds the record of the pages that it frees, which may split the last leaf. */
const LEAVES_FOR_OWN_RECORD = 2;
/** The engine leaves gaps in the list that it has loaded, which can make it this many times longer. */
const SPREAD = 2;

export interface FreeTreeLimits {
  /** A commit may begin with this many leaves. */
  leaves: number;
  /** It may add this many records. */
  addedRecords: number;
  /** A record is long if it has more pages than this. Loading it may then add too many. */
  longRecordPages: number;
  /** The engine's option `maxFreeSpaceToLoad`. */
  loadedEntries: number;
  /** A rewrite leaves at most this many records of pages that may be reused at once. */
  spareRecords: number;
  /** Of the pages that snapshots hold, it leaves this many records alone, and merges the rest into so many. */
  keptRecords: number;
  heldGroups: number;
}

export function freeTreeLimits(pageSize: number): FreeTreeLimits {
  const room = pageSize - PAGE_HEADER_SIZE;
  const fanOut = Math.floor(room / NODE_OVERHEAD);
  // A record with pages of its own has only a pointer in the leaf.
  const pointersPerLeaf = Math.floor(room / (NODE_OVERHEAD + BIG_DATA_SIZE));
  const leaves = Math.floor(fanOut / 2);
  // A leaf that the engine has split stays half full.
  const addedRecords = (leaves - LEAVES_FOR_OWN_RECORD) * Math.floor(pointersPerLeaf / 2);
  // It stops loading after the record that passes this bound, so half is left for that record.
  const loadable = Math.floor((addedRecords * (room / ENTRY_SIZE - 2)) / 2);

  // A rewrite fills a third of the root. Each group, and one spare record, may take half a leaf.
  const heldGroups = Math.min(Math.floor(fanOut / 6), FEW_GROUPS);
  const pointers = (Math.floor(fanOut / 3) - Math.ceil((heldGroups + 1) / 2)) * pointersPerLeaf;
  const spareRecords = Math.min(Math.floor(addedRecords / 2), FEW_RECORDS);
  return {
    leaves,
    addedRecords,
    longRecordPages: Math.floor(addedRecords / 2 / SPREAD),
    loadedEntries: Math.min(loadable, ENGINE_LOADS),
    spareRecords,
    keptRecords: Math.min(pointers - spareRecords, FEW_RECORDS),
    heldGroups,
  };
}

/** Whether the engine may fail in its very next commit. */
export function hasDeepFreeTree({ free }: Head): boolean {
  return free.depth >= 3;
}
