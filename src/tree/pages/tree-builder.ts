/* Lays out a B+tree whose keys are 64-bit integers, as the engine would. page.ts has the format. */
import type { TreeShape } from '../table-record.js';
import {
  BIG,
  BIG_DATA_SIZE,
  BRANCH,
  FLAGS_AT,
  LEAF,
  LOWER_AT,
  NODE_HEADER_SIZE,
  OVERFLOW,
  type Overflow,
  PAGE_HEADER_SIZE,
  PAGE_NUMBER_SIZE,
  UPPER_AT,
} from './page.js';

const WORD = 8;
const OFFSET_SIZE = 2;
/** What a node takes in a page beside its data. */
export const NODE_OVERHEAD: number = OFFSET_SIZE + NODE_HEADER_SIZE + WORD;

export interface NewEntry {
  key: number;
  size: number;
  /** Where the value already is, or else a function that writes it over `size` zeros. */
  value: Overflow | ((into: Buffer) => void);
}

export interface BuiltTree extends TreeShape {
  /** By number. A value with several pages is one item. */
  pages: Map<number, Buffer>;
}

interface Node {
  key: number;
  /** The size and flags, or in a branch the number of the child. */
  header: number;
  dataSize: number;
  write?: (into: Buffer) => void;
}

export function writeWord(bytes: Buffer, at: number, value: number): void {
  bytes.writeUInt32LE(value >>> 0, at);
  bytes.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
}

/** Builds one tree. No value is asked for until all pages are allocated, so it may depend on them. */
export class TreeBuilder {
  private readonly pages = new Map<number, Buffer>();
  private readonly unwritten: (() => void)[] = [];
  private readonly room: number;
  private overflowPages = 0;

  /** @param allocate Returns the first of so many pages in a row. */
  constructor(
    private readonly pageSize: number,
    private readonly txnId: number,
    private readonly allocate: (count: number) => number,
  ) {
    this.room = pageSize - PAGE_HEADER_SIZE;
  }

  /** There must be at least one entry, and the keys must ascend. */
  build(entries: readonly NewEntry[]): BuiltTree {
    let level = this.leaves(entries.map((entry) => this.nodeOf(entry)));
    const leafPages = level.length;
    let [depth, branchPages] = [1, 0];
    for (; level.length > 1; depth++) {
      level = this.branches(level);
      branchPages += level.length;
    }
    for (const write of this.unwritten) write();
    const { pages, overflowPages } = this;
    const counts = { branchPages, leafPages, overflowPages, entries: entries.length };
    return { ...counts, depth, rootPage: level[0].header, pages };
  }

  private nodeOf({ key, size, value }: NewEntry): Node {
    const isNew = typeof value === 'function';
    // The engine relies on room for two nodes in every page.
    if (isNew && NODE_OVERHEAD + size <= this.room / 2) {
      return { key, header: size, dataSize: size, write: value };
    }
    const { first, txnId, count } = isNew ? this.overflow(size, value) : value;
    this.overflowPages += count;
    const write = (into: Buffer): void =>
      [first, txnId, count].forEach((word, i) => writeWord(into, i * WORD, word));
    return { key, header: BIG * 2 ** 32 + size, dataSize: BIG_DATA_SIZE, write };
  }

  private overflow(size: number, write: (into: Buffer) => void): Overflow {
    const count = Math.ceil((PAGE_HEADER_SIZE + size) / this.pageSize);
    const [first, bytes] = this.newPages(OVERFLOW, count);
    bytes.writeUInt32LE(count, LOWER_AT);
    this.unwritten.push(() => write(bytes.subarray(PAGE_HEADER_SIZE, PAGE_HEADER_SIZE + size)));
    return { first, txnId: this.txnId, count };
  }

  /** This and `branches` return the nodes that point to the pages. */
  private leaves(nodes: Node[]): Node[] {
    const groups: Node[][] = [];
    let left = 0;
    for (const node of nodes) {
      const size = NODE_OVERHEAD + node.dataSize;
      if (size > left) {
        groups.push([]);
        left = this.room;
      }
      groups[groups.length - 1].push(node);
      left -= size;
    }
    return groups.map((group) => this.page(LEAF, group));
  }

  /** The children are shared out evenly, since a branch needs at least two. */
  private branches(children: Node[]): Node[] {
    const count = Math.ceil(children.length / Math.floor(this.room / NODE_OVERHEAD));
    const startOf = (i: number): number => Math.floor((i * children.length) / count);
    return Array.from({ length: count }, (_, i) =>
      this.page(BRANCH, children.slice(startOf(i), startOf(i + 1))),
    );
  }

  private page(kind: number, nodes: Node[]): Node {
    const [number, bytes] = this.newPages(kind, 1);
    let at = this.pageSize;
    for (const [i, { key, header, dataSize, write }] of nodes.entries()) {
      const keySize = kind === BRANCH && i === 0 ? 0 : WORD;
      const data = bytes.subarray(at - dataSize, at);
      at -= NODE_HEADER_SIZE + keySize + dataSize;
      bytes.writeUInt16LE(at - PAGE_HEADER_SIZE, PAGE_HEADER_SIZE + i * OFFSET_SIZE);
      bytes.writeUIntLE(header, at, PAGE_NUMBER_SIZE);
      bytes.writeUInt16LE(keySize, at + PAGE_NUMBER_SIZE);
      if (keySize > 0) writeWord(bytes, at + NODE_HEADER_SIZE, key);
      if (write) this.unwritten.push(() => write(data));
    }
    bytes.writeUInt16LE(nodes.length * OFFSET_SIZE, LOWER_AT);
    bytes.writeUInt16LE(at - PAGE_HEADER_SIZE, UPPER_AT);
    return { key: nodes[0].key, header: number, dataSize: 0 };
  }

  private newPages(kind: number, count: number): [number, Buffer] {
    const number = this.allocate(count);
    const bytes = Buffer.alloc(count * this.pageSize);
    writeWord(bytes, 0, number);
    writeWord(bytes, WORD, this.txnId);
    bytes.writeUInt16LE(kind, FLAGS_AT);
    this.pages.set(number, bytes);
    return [number, bytes];
  }
}
