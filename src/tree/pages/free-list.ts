/*
 * The engine keeps its free pages in a B+tree. Each key is the commit that freed them, or an earlier
 * one if every reader has passed it. Each value is a count and that many entries, of 8 bytes each:
 * a page number, zero for nothing, or a negated length followed by the first page of a run.
 */
import { NO_BYTES, type Slice, sliceOf } from '../../base/bytes.js';
import type { Head } from './head.js';
import type { Overflow } from './page.js';
import type { PageFile } from './page-file.js';
import { type PageLoader, PagePath } from './page-path.js';

export const ENTRY_SIZE = 8;

type RunVisitor = (first: number, length: number) => void;

/** One entry of that tree. Reading it throws if it is damaged. */
export class FreeRecord {
  readonly txnId: number;
  readonly list: Slice;
  readonly overflow: Overflow | undefined;
  /** A long list is mostly read by code that is not yet optimised, where Buffer's methods are slow. */
  private readonly view: DataView;

  constructor(
    private readonly file: PageFile,
    private readonly head: Head,
    path: PagePath,
  ) {
    const { leaf, index } = path;
    this.txnId = keyOf(file, head.free.rootPage as number, path);
    this.list = file.value(leaf, index, sliceOf(NO_BYTES));
    this.view = viewOf(this.list);
    this.overflow = leaf.overflow(index);
  }

  /** Whether it names each page by itself, in descending order, as LMDB and lmdb-js 2 expect. */
  get isClassic(): boolean {
    for (let i = 1, count = this.entry(0), before = Infinity; i <= count; i++) {
      const page = this.entry(i);
      if (page <= 0 || page >= before) return false;
      before = page;
    }
    return true;
  }

  forEachRun(visit: RunVisitor): void {
    for (let i = 1, count = this.entry(0); i <= count; i++) {
      const entry = this.entry(i);
      const length = entry < 0 ? -entry : 1;
      const first = entry < 0 ? this.entry(++i) : entry;
      if (first === 0) continue;
      if (first < 0 || first + length > this.head.lastPage + 1) {
        throw this.damaged('it lists a free page that the file does not have');
      }
      visit(first, length);
    }
  }

  private entry(index: number): number {
    const { view } = this;
    const at = ENTRY_SIZE * index;
    if (at + ENTRY_SIZE > view.byteLength) throw this.damaged('a list of free pages is cut short');
    return readEntry(view, at);
  }

  private damaged(reason: string): Error {
    return this.file.damaged(this.head.free.rootPage as number, reason);
  }
}

/** Oldest first. `onPage` is told of each branch and leaf on the way. */
export function* freeRecords(
  file: PageFile,
  head: Head,
  onPage?: (number: number) => void,
): Generator<FreeRecord> {
  const { rootPage } = head.free;
  if (rootPage === undefined) return;
  const loader: PageLoader = {
    page(number) {
      onPage?.(number);
      return file.page(number);
    },
  };
  const path = new PagePath(loader, loader.page(rootPage), false);
  for (let more = path.place(undefined, false); more; more = path.step(false)) {
    yield new FreeRecord(file, head, path);
  }
}

/** The key of the oldest record of more than `size` bytes. This reads no list that has its own pages. */
export function firstLongRecord(file: PageFile, head: Head, size: number): number | undefined {
  const { rootPage } = head.free;
  if (rootPage === undefined) return undefined;
  const path = new PagePath(file, file.page(rootPage), false);
  for (let more = path.place(undefined, false); more; more = path.step(false)) {
    if (path.leaf.valueSize(path.index) > size) return keyOf(file, rootPage, path);
  }
  return undefined;
}

/** Calls `visit` with each run of free pages. Throws if the list is damaged. */
export function forEachFreeRun(file: PageFile, head: Head, visit: RunVisitor): void {
  for (const record of freeRecords(file, head)) record.forEachRun(visit);
}

function keyOf(file: PageFile, rootPage: number, { leaf, index }: PagePath): number {
  const key = leaf.key(index, sliceOf(NO_BYTES));
  if (key.end - key.start === ENTRY_SIZE) return readEntry(viewOf(key), 0);
  throw file.damaged(rootPage, 'a key is not that of a commit');
}

function viewOf({ bytes, start, end }: Slice): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset + start, end - start);
}

function readEntry(view: DataView, at: number): number {
  const high = view.getInt32(at + 4, true);
  const low = view.getUint32(at, true);
  return high === 0 ? low : high * 2 ** 32 + low;
}
