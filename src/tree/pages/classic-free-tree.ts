/*
 * Plans a tree of free pages whose records are all classic, to take the place of the one in the last
 * commit. It keeps the rules of a commit: it goes to pages that no snapshot can need, and the pages
 * of the old tree count as freed by the last commit.
 */
import { ENTRY_SIZE, freeRecords } from './free-list.js';
import type { Head } from './head.js';
import { PAGE_HEADER_SIZE } from './page.js';
import type { PageFile } from './page-file.js';
import { type BuiltTree, type NewEntry, TreeBuilder, writeWord } from './tree-builder.js';

/** Records that could stay are taken apart until the new tree has this many pages to choose from. */
const ENOUGH_SPARE_PAGES = 256;
/**
 * Beyond this, records are merged where they can be. The engine can fail a commit in which a free
 * tree of three levels loses one.
 */
const FEW_RECORDS = 64;

export interface FreeTree extends BuiltTree {
  lastPage: number;
}

/** Pages that may be reused once every reader has passed this commit. */
interface Freed {
  txnId: number;
  pages: number[];
}

/** @param oldest The oldest commit that is still read, or the last one. */
export function planClassicFreeTree(file: PageFile, head: Head, oldest: number): FreeTree {
  const last: Freed = { txnId: head.txnId, pages: [] };
  const records = [...freeRecords(file, head, (number) => last.pages.push(number))];
  const perPage = (head.pageSize - PAGE_HEADER_SIZE) / ENTRY_SIZE - 1;
  const kept: NewEntry[] = [];
  const held = [last];
  const spare: number[] = [];
  const destinationOf = (txnId: number): number[] => {
    if (txnId < oldest) return spare;
    // To count pages as freed by a later commit only delays their reuse.
    const later = held[held.length - 1];
    const isMerged = records.length > FEW_RECORDS && later.pages.length < perPage;
    if (txnId !== later.txnId && !isMerged) held.push({ txnId, pages: [] });
    return held[held.length - 1].pages;
  };
  for (const record of records.reverse()) {
    const { txnId, list, overflow } = record;
    const isNeeded = txnId === last.txnId || (txnId < oldest && spare.length < ENOUGH_SPARE_PAGES);
    if (overflow && !isNeeded && record.isClassic) {
      kept.push({ key: txnId, size: list.end - list.start, value: overflow });
      continue;
    }
    const pages = destinationOf(txnId);
    record.forEachRun((first, length) => addRun(pages, first, length));
    if (overflow) addRun(last.pages, overflow.first, overflow.count);
  }

  // The engine reads records one by one as it needs pages, and stores those in its own way. Small
  // records keep that work, and the next rewrite, small however many pages are free.
  const wanted = Math.min(
    Math.ceil(spare.length / perPage),
    Math.max(FEW_RECORDS - kept.length, 1),
  );
  const pool = new PagePool(spare, head.lastPage);
  const entries = kept
    .concat(held.map(entryOf), pool.entries(unusedKeys(kept, oldest, wanted)))
    .sort((a, b) => a.key - b.key);
  const builder = new TreeBuilder(head.pageSize, head.txnId, (count) => pool.take(count));
  return { ...builder.build(entries), lastPage: pool.lastPage };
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

/** The lowest keys below `limit`, up to `count`. Pages that nobody reads may go under any of them. */
function unusedKeys(entries: readonly NewEntry[], limit: number, count: number): number[] {
  const used = new Set(entries.map(({ key }) => key));
  const keys: number[] = [];
  for (let key = 1; key < limit && keys.length < count; key++) if (!used.has(key)) keys.push(key);
  return keys;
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
