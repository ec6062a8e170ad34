/*
 * The engine keeps its free pages in a B+tree. Each value is a count and that many entries:
 * a page number, zero for nothing, or a negated length followed by the first page of a run.
 */
import { NO_BYTES, sliceOf } from '../../base/bytes.js';
import type { Head } from './head.js';
import type { PageFile } from './page-file.js';
import { PagePath } from './page-path.js';

const ENTRY_SIZE = 8;

/** Calls `visit` with each run of free pages. Throws if the list is damaged. */
export function forEachFreeRun(
  file: PageFile,
  { free, lastPage }: Head,
  visit: (first: number, length: number) => void,
): void {
  if (free.rootPage === undefined) return;
  const path = new PagePath(file, file.page(free.rootPage), false);
  const list = sliceOf(NO_BYTES);
  const entry = (index: number): number => {
    const at = list.start + ENTRY_SIZE * index;
    if (at + ENTRY_SIZE <= list.end) return Number(list.bytes.readBigInt64LE(at));
    throw file.damaged(free.rootPage as number, 'a list of free pages is cut short');
  };
  for (let more = path.place(undefined, false); more; more = path.step(false)) {
    file.value(path.leaf, path.index, list);
    for (let i = 1, count = entry(0); i <= count; i++) {
      const length = entry(i) < 0 ? -entry(i++) : 1;
      const first = entry(i);
      if (first === 0) continue;
      if (first < 0 || first + length > lastPage + 1) {
        throw file.damaged(free.rootPage, 'it lists a free page that the file does not have');
      }
      visit(first, length);
    }
  }
}
