/*
 * The engine keeps its free pages in a B+tree. Each value is a count and that many entries:
 * a page number, zero for nothing, or a negated length followed by the first page of a run.
 */
import type { TableRecord } from './table-record.js';

const PAGE_HEADER_SIZE = 24;
const PAGE_FLAGS_AT = 18;
const POINTERS_SIZE_AT = 20;
const BRANCH = 0x01;
const NODE_HEADER_SIZE = 8;
const OVERFLOW = 0x01;

/** How many pages numbered `first` or higher are free. An unreadable list has none. */
export function freePagesFrom(
  first: number,
  { free, pageSize }: { free: TableRecord; pageSize: number },
  read: (page: number, length: number) => Buffer,
): number {
  const found = new Set<number>();
  const visited = new Set<number>();

  function collect(list: Buffer): void {
    const entry = (index: number): number => Number(list.readBigInt64LE(8 * index));
    for (let i = 1, count = entry(0); i <= count; i++) {
      const length = entry(i) < 0 ? -entry(i++) : 1;
      const end = Math.min(entry(i) + length, 2 * first);
      for (let page = Math.max(entry(i), first); page < end; page++) found.add(page);
    }
  }

  function visit(number: number): void {
    if (visited.has(number)) return;
    visited.add(number);
    const page = read(number, pageSize);
    for (let i = 0; i < page.readUInt16LE(POINTERS_SIZE_AT); i += 2) {
      const node = PAGE_HEADER_SIZE + page.readUInt16LE(PAGE_HEADER_SIZE + i);
      const data = node + NODE_HEADER_SIZE + page.readUInt16LE(node + 6);
      if (page.readUInt16LE(PAGE_FLAGS_AT) & BRANCH) {
        visit(page.readUIntLE(node, 6));
      } else if (page.readUInt16LE(node + 4) & OVERFLOW) {
        const length = Math.min(PAGE_HEADER_SIZE + page.readUInt32LE(node), first * pageSize);
        collect(read(page.readUIntLE(data, 6), length).subarray(PAGE_HEADER_SIZE));
      } else {
        collect(page.subarray(data));
      }
    }
  }

  try {
    if (free.rootPage) visit(free.rootPage);
  } catch (error) {
    // The list itself reaches past the end of the file.
    if (error instanceof RangeError) return 0;
    throw error;
  }
  return found.size;
}
