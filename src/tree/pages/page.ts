/*
 * One page of a B+tree. All numbers are little-endian.
 *
 *   page := number:u64 txnId:u64 pad:u16 flags:u16 lower:u16 upper:u16 offset:u16* gap node*
 *   node := size:u32 flags:u16 keySize:u16 key data
 *
 * `lower`, `upper` and the offsets count from the end of the header. In a branch the first six
 * bytes of a node are the number of a child, and the first key means nothing. The values of a
 * dupSort key are the keys of a tree of their own, or of a small page within the node.
 */
import { compareBytes, type Slice } from '../../base/bytes.js';
import { parseTableRecord, TABLE_RECORD_SIZE, type TableRecord } from '../table-record.js';

export const PAGE_HEADER_SIZE = 24;
export const PAGE_NUMBER_SIZE = 6;
export const FLAGS_AT = 18;
export const LOWER_AT = 20;
export const UPPER_AT = 22;

/** Kinds of page. The other flags mean something only in memory. */
export const BRANCH = 0x01;
export const LEAF = 0x02;
export const OVERFLOW = 0x04;
const INNER_LEAF = 0x42;
const KINDS = 0x6f;

export const NODE_HEADER_SIZE = 8;
/** Flags of a node. Its data is where its value is, a table record, or has several values. */
export const BIG = 0x01;
const SUBTREE = 0x02;
const SEVERAL = 0x04;
export const BIG_DATA_SIZE = 24;

/** The pages of a value that is too large for a leaf. Its node has these, of 8 bytes each, as data. */
export interface Overflow {
  first: number;
  txnId: number;
  count: number;
}

export function isOverflowPage(bytes: Buffer): boolean {
  return (bytes.readUInt16LE(FLAGS_AT) & KINDS) === OVERFLOW;
}

/** Orders keys as they are stored. */
export function compareStored(a: Slice, b: Slice, uint32: boolean): number {
  if (uint32 && a.end - a.start === 4 && b.end - b.start === 4) {
    return a.bytes.readUInt32LE(a.start) - b.bytes.readUInt32LE(b.start);
  }
  return compareBytes(a.bytes, a.start, a.end, b.bytes, b.start, b.end);
}

/** A branch or leaf, all of whose nodes lie within it. */
export class Page {
  readonly count: number;
  readonly isBranch: boolean;

  private constructor(
    readonly bytes: Buffer,
    private readonly start: number,
  ) {
    this.count = this.short(start + LOWER_AT) >> 1;
    this.isBranch = (this.short(start + FLAGS_AT) & BRANCH) !== 0;
  }

  /** Returns undefined if the bytes are no such page. */
  static parse(bytes: Buffer): Page | undefined {
    const page = new Page(bytes, 0);
    return page.isSound(page.isBranch ? BRANCH : LEAF, bytes.length) ? page : undefined;
  }

  key(index: number, into: Slice): Slice {
    const node = this.node(index);
    into.bytes = this.bytes;
    into.start = node + NODE_HEADER_SIZE;
    into.end = into.start + this.short(node + 6);
    return into;
  }

  child(index: number): number {
    return this.bytes.readUIntLE(this.node(index), PAGE_NUMBER_SIZE);
  }

  valueSize(index: number): number {
    return this.bytes.readUInt32LE(this.node(index));
  }

  /** For a value that is in this page. */
  value(index: number, into: Slice): Slice {
    into.bytes = this.bytes;
    into.start = this.dataAt(index);
    into.end = into.start + this.valueSize(index);
    return into;
  }

  /** The first page of the value, if it has pages of its own. */
  overflowPage(index: number): number | undefined {
    if (!(this.flags(index) & BIG)) return undefined;
    return this.bytes.readUIntLE(this.dataAt(index), PAGE_NUMBER_SIZE);
  }

  overflow(index: number): Overflow | undefined {
    const first = this.overflowPage(index);
    if (first === undefined) return undefined;
    const word = (at: number): number =>
      Number(this.bytes.readBigUInt64LE(this.dataAt(index) + at));
    return { first, txnId: word(8), count: word(16) };
  }

  /** Whether the entry describes a named table. */
  isTable(index: number): boolean {
    return this.flags(index) === SUBTREE;
  }

  hasSeveralValues(index: number): boolean {
    return (this.flags(index) & SEVERAL) !== 0;
  }

  /** The named table, or the tree of the key's values, if the entry has one. */
  subtree(index: number): TableRecord | undefined {
    if (!(this.flags(index) & SUBTREE)) return undefined;
    return parseTableRecord(this.bytes, this.dataAt(index));
  }

  /** For a key with several values and no subtree. */
  innerPage(index: number): Page {
    return new Page(this.bytes, this.dataAt(index));
  }

  private isSound(kind: number, end: number): boolean {
    const { start, count } = this;
    const body = start + PAGE_HEADER_SIZE;
    if (body > end || (this.short(start + FLAGS_AT) & KINDS) !== kind || count === 0) return false;
    const firstNode = body + this.short(start + UPPER_AT);
    if (body + 2 * count > firstNode || firstNode > end) return false;
    for (let i = 0; i < count; i++) {
      const node = this.node(i);
      if (node < firstNode || node + NODE_HEADER_SIZE > end || this.dataAt(i) > end) return false;
      if (kind !== BRANCH && !this.hasSoundData(i, kind, end)) return false;
    }
    return true;
  }

  private hasSoundData(index: number, kind: number, end: number): boolean {
    const flags = this.flags(index);
    const size = flags === BIG ? BIG_DATA_SIZE : this.valueSize(index);
    const dataEnd = this.dataAt(index) + size;
    if (dataEnd > end || (kind === INNER_LEAF && flags !== 0)) return false;
    if (flags === SEVERAL) return this.innerPage(index).isSound(INNER_LEAF, dataEnd);
    if (flags === SUBTREE || flags === (SUBTREE | SEVERAL)) return size === TABLE_RECORD_SIZE;
    return flags === 0 || flags === BIG;
  }

  private node(index: number): number {
    const body = this.start + PAGE_HEADER_SIZE;
    return body + this.short(body + 2 * index);
  }

  private flags(index: number): number {
    return this.short(this.node(index) + 4);
  }

  private dataAt(index: number): number {
    const node = this.node(index);
    return node + NODE_HEADER_SIZE + this.short(node + 6);
  }

  private short(at: number): number {
    return this.bytes[at] | (this.bytes[at + 1] << 8);
  }
}
