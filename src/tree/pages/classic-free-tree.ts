/*
 * Plans a tree of free pages whose records are all classic, to take the place of the one in the last
 * commit. It keeps the rules of a commit: it goes to pages that no snapshot can need, and the pages
 * of the old tree count as freed by the last commit.
 *
 * However many pages are free, it has a bounded number of records: see free-tree-limits.ts. A page
 * is *held* while a snapshot may read it, and *spare* after that.
 */
import { ENTRY_SIZE, type FreeRecord, freeRecords } from './free-list.js';
import { type FreeTreeLimits, freeTreeLimits } from './free-tree-limits.js';
import type { Head } from './head.js';
import { type Overflow, PAGE_HEADER_SIZE } from './page.js';
import type { PageFile } from './page-file.js';
import { type BuiltTree, type NewEntry, TreeBuilder, writeWord } from './tree-builder.js';

/** Records that could stay are taken apart until the new tree has this many pages to choose from. */
const ENOUGH_SPARE_PAGES = 256;
/** A list of up to this many pages costs little to write again in every rewrite. */
const SHORT_LIST_PAGES = 16;

export interface FreeTree extends BuiltTree {
  lastPage: number;
}

/** Pages that may be reused once every reader has passed this commit. */
interface Freed {
  txnId: number;
  pages: number[];
}

/**
 * lmdb-js keeps the list in memory between commits. If it then looks below its lowest key and finds
 * no record, it moves that list to the key 1 without storing it there, and aborts the process.
 */
const LOWEST_RECORD: Freed = { txnId: 1, pages: [] };

/** @param snapshots The commits that are being read, in ascending order. */
export function planClassicFreeTree(
  file: PageFile,
  head: Head,
  snapshots: readonly number[],
): FreeTree {
  const limits = freeTreeLimits(head.pageSize);
  const oldest = Math.min(snapshots[0] ?? Infinity, head.txnId);
  const last: Freed = { txnId: head.txnId, pages: [] };
  const records = [...freeRecords(file, head, (number) => last.pages.push(number))];
  const takeApart = (record: FreeRecord, into: number[]): void => {
    record.forEachRun((first, length) => addRun(into, first, length));
    if (record.overflow) addRun(last.pages, record.overflow.first, record.overflow.count);
  };

  const held = records.filter(({ txnId }) => txnId >= oldest);
  const keptHeld = heldRecordsToKeep(held, head, limits);
  const groups = groupBySnapshot(
    held.filter((record) => !keptHeld.has(record)),
    [...snapshots, head.txnId],
    last,
    limits,
  );
  for (const [record, group] of groups) takeApart(record, group.pages);

  const spare: number[] = [];
  const keepable: FreeRecord[] = [];
  for (const record of records.filter(({ txnId }) => txnId < oldest).reverse()) {
    if (spare.length >= ENOUGH_SPARE_PAGES && mayStay(record)) keepable.push(record);
    else takeApart(record, spare);
  }
  const keptSpare = keepable.sort(longestFirst).splice(0, limits.spareRecords - 1);
  for (const record of keepable) takeApart(record, spare);

  // The engine reads records one by one as it needs pages, and stores those in its own way. Small
  // records keep that work, and the next rewrite, small however many pages are free.
  const perPage = (head.pageSize - PAGE_HEADER_SIZE) / ENTRY_SIZE - 1;
  const wanted = Math.ceil(spare.length / perPage) + keptSpare.length;
  const keys = spareKeys(Math.min(wanted, limits.spareRecords, oldest - 1), oldest, limits);
  const pool = new PagePool(spare, head.lastPage);
  const entries = [
    // The engine loads the highest keys first, so it leaves the kept records alone for longest.
    ...keptSpare.map((record, i) => keptEntry(record, keys[i])),
    ...pool.entries(keys.slice(keptSpare.length)),
    ...(keys[0] > 1 ? [entryOf(LOWEST_RECORD)] : []),
    ...[...keptHeld].map((record) => keptEntry(record, record.txnId)),
    ...[...new Set([last, ...groups.values()])].map(entryOf),
  ].sort((a, b) => a.key - b.key);
  const builder = new TreeBuilder(head.pageSize, head.txnId, (count) => pool.take(count));
  return { ...builder.build(entries), lastPage: pool.lastPage };
}

/** Such a record goes into the new tree without its list being written again. */
function mayStay(record: FreeRecord): boolean {
  return record.overflow !== undefined && record.isClassic;
}

function sizeOf({ list }: FreeRecord): number {
  return list.end - list.start;
}

function longestFirst(a: FreeRecord, b: FreeRecord): number {
  return sizeOf(b) - sizeOf(a);
}

function keptEntry(record: FreeRecord, key: number): NewEntry {
  return { key, size: sizeOf(record), value: record.overflow as Overflow };
}

/**
 * The pages of a list that is written again are held too. If every rewrite merged a fixed share of
 * the held records, the file would therefore grow exponentially under one long snapshot. So when
 * there are too many, a record stays only if it is some times longer than all shorter ones together.
 * The lengths then fall off like the levels of an LSM tree, and long lists are seldom written.
 */
function heldRecordsToKeep(
  held: readonly FreeRecord[],
  head: Head,
  { keptRecords }: FreeTreeLimits,
): Set<FreeRecord> {
  const keepable = held.filter((record) => record.txnId < head.txnId && mayStay(record));
  if (keepable.length <= keptRecords) return new Set(keepable);
  let rest = keepable.reduce((sum, record) => sum + sizeOf(record), 0);
  const step = (rest / (SHORT_LIST_PAGES * head.pageSize)) ** (1 / keptRecords);
  const kept = new Set<FreeRecord>();
  for (const record of keepable.sort(longestFirst).slice(0, keptRecords)) {
    rest -= sizeOf(record);
    if (sizeOf(record) < rest * Math.max(step - 1, 1)) break;
    kept.add(record);
  }
  return kept;
}

/**
 * Says which group each held record joins. Records with no snapshot between them become spare at the
 * same moment, so merging them under the latest of their commits delays nothing. If that still gives
 * too many groups, the newest join `last`. The oldest never does, or overlapping snapshots could put
 * off the reuse of its pages for ever.
 *
 * @param records In ascending order.
 * @param snapshots Likewise, and ending with the last commit, at which new readers begin.
 */
function groupBySnapshot(
  records: readonly FreeRecord[],
  snapshots: readonly number[],
  last: Freed,
  { heldGroups }: FreeTreeLimits,
): Map<FreeRecord, Freed> {
  const groups = new Map<FreeRecord, Freed>();
  let group = last;
  let groupsLeft = heldGroups - 1;
  let next = 0;
  for (const record of records) {
    const { txnId } = record;
    if (txnId >= snapshots[next]) {
      while (txnId >= snapshots[next]) next++;
      group = txnId < last.txnId && groupsLeft-- > 0 ? { txnId, pages: [] } : last;
    }
    if (group !== last) group.txnId = txnId;
    groups.set(record, group);
  }
  return groups;
}

/**
 * Ascending keys for spare pages, which may go under any below `oldest`. The engine stores what it
 * has loaded under the keys from the lowest that it read up to `oldest`. Keys that are close to
 * `oldest` therefore bound the number of records that it can make of a long list.
 */
function spareKeys(count: number, oldest: number, { addedRecords }: FreeTreeLimits): number[] {
  const stride = Math.floor(Math.min(addedRecords / 2, oldest - 1) / count);
  return Array.from({ length: count }, (_, i) => oldest - (count - i) * stride);
}

/** The pages that may be written now: free ones, and then those beyond the end of the file. */
class PagePool {
  private readonly pages: number[];

  constructor(
    pages: number[],
    public lastPage: number,
  ) {
    this.pages = descending(pages);
  }

  /** Returns the first of so many pages in a row. */
  take(count: number): number {
    const { pages } = this;
    for (let end = pages.length; end >= count; end--) {
      const first = pages[end - 1];
      if (pages[end - count] !== first + count - 1) continue;
      pages.splice(end - count, count);
      return first;
    }
    this.lastPage += count;
    return this.lastPage - count + 1;
  }

  /** Records for the pages that are left at the end. Each may list fewer than it has room for. */
  entries(keys: readonly number[]): NewEntry[] {
    const { pages } = this;
    const share = Math.ceil(pages.length / keys.length);
    return keys.map((key, i) => ({
      key,
      size: listSize(share),
      value: (into) => writeList(into, pages.slice(i * share, (i + 1) * share)),
    }));
  }
}

function entryOf({ txnId, pages }: Freed): NewEntry {
  const sorted = descending(pages);
  return { key: txnId, size: listSize(sorted.length), value: (into) => writeList(into, sorted) };
}

function listSize(count: number): number {
  return (count + 1) * ENTRY_SIZE;
}

function writeList(into: Buffer, pages: readonly number[]): void {
  writeWord(into, 0, pages.length);
  // The list may be long, and this code is seldom optimised. The high halves are mostly zeros already.
  const view = new DataView(into.buffer, into.byteOffset, into.length);
  for (let i = 0, at = ENTRY_SIZE; i < pages.length; i++, at += ENTRY_SIZE) {
    if (pages[i] < 2 ** 32) view.setUint32(at, pages[i], true);
    else writeWord(into, at, pages[i]);
  }
}

function addRun(pages: number[], first: number, length: number): void {
  for (let page = first + length - 1; page >= first; page--) pages.push(page);
}

/** The engine passes over a page that is listed twice, so this does too. */
function descending(pages: number[]): number[] {
  const sorted = new Float64Array(pages).sort();
  const unique: number[] = [];
  for (let i = sorted.length - 1, above = Infinity; i >= 0; above = sorted[i--]) {
    if (sorted[i] !== above) unique.push(sorted[i]);
  }
  return unique;
}
