/*
 * Plans a tree of free pages whose records are all classic, to take the place of the one in the last
 * commit. It keeps the rules of a commit: it goes to pages that no snapshot can need, and the pages
 * of the old tree count as freed by the last commit.
 */
import { ENTRY_SIZE, type FreeRecord, freeRecords } from './free-list.js';
import type { Head } from './head.js';
import { PAGE_HEADER_SIZE } from './page.js';
import type { PageFile } from './page-file.js';
import { type BuiltTree, type NewEntry, TreeBuilder, writeWord } from './tree-builder.js';

/** Records that could stay are taken apart until the new tree has this many pages to choose from. */
const ENOUGH_SPARE_PAGES = 256;

export interface FreeTree extends BuiltTree {
  lastPage: number;
}

/** @param oldest The oldest commit that is still read, or the last one. */
export function planClassicFreeTree(file: PageFile, head: Head, oldest: number): FreeTree {
  const released: number[] = [];
  const records = [...freeRecords(file, head, (number) => released.push(number))];
  const spare: number[] = [];
  const entries: NewEntry[] = [];
  const takeApart = (record: FreeRecord, into: number[]): number[] => {
    if (record.overflow) addRun(released, record.overflow.first, record.overflow.count);
    record.forEachRun((first, length) => addRun(into, first, length));
    return into;
  };
  for (const record of records.reverse()) {
    const { txnId, list, overflow } = record;
    const isReusable = txnId < oldest;
    if (txnId === head.txnId) {
      takeApart(record, released);
    } else if (overflow && record.isClassic && !(isReusable && spare.length < ENOUGH_SPARE_PAGES)) {
      entries.push({ key: txnId, size: list.end - list.start, value: overflow });
    } else if (isReusable) {
      takeApart(record, spare);
    } else {
      entries.push(entryOf(txnId, takeApart(record, [])));
    }
  }
  entries.push(entryOf(head.txnId, released));

  const pool = new PagePool(spare, head.lastPage);
  const keys = unusedKeys(entries, oldest, Math.ceil(spare.length / pagesPerRecord(head)));
  const all = entries.concat(pool.entries(keys)).sort((a, b) => a.key - b.key);
  const tree = new TreeBuilder(head.pageSize, head.txnId, (count) => pool.take(count)).build(all);
  return { ...tree, lastPage: pool.lastPage };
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

/**
 * The engine reads records one at a time as it needs pages, and stores those in its own way. Records
 * of one page keep that work, and the next rewrite, small however many pages are free.
 */
function pagesPerRecord({ pageSize }: Head): number {
  return (pageSize - PAGE_HEADER_SIZE) / ENTRY_SIZE - 1;
}

/** Up to `count` keys below `limit`, ascending. Pages that nobody reads may go under any such key. */
function unusedKeys(entries: readonly NewEntry[], limit: number, count: number): number[] {
  const used = new Set(entries.map(({ key }) => key));
  const keys: number[] = [];
  for (let key = limit - 1; key > 0 && keys.length < count; key--) {
    if (!used.has(key)) keys.push(key);
  }
  return keys.reverse();
}

function entryOf(key: number, pages: number[]): NewEntry {
  const sorted = descending(pages);
  return { key, size: listSize(sorted.length), value: (into) => writeList(into, sorted) };
}

function listSize(count: number): number {
  return (count + 1) * ENTRY_SIZE;
}

function writeList(into: Buffer, pages: readonly number[]): void {
  writeWord(into, 0, pages.length);
  for (let i = 0; i < pages.length; i++) writeWord(into, listSize(i), pages[i]);
}

function addRun(pages: number[], first: number, length: number): void {
  for (let page = first + length - 1; page >= first; page--) pages.push(page);
}

/** The engine passes over a page that is listed twice, so this does too. */
function descending(pages: number[]): number[] {
  return pages.sort((a, b) => b - a).filter((page, i) => i === 0 || page !== pages[i - 1]);
}
