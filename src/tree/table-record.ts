/*
 * The engine describes each B+tree in 48 bytes:
 *
 *   pad:u32 flags:u16 depth:u16 branchPages:u64 leafPages:u64 overflowPages:u64 entries:u64 root:u64
 *
 * That of a named table is an entry of the root table, under its name and a zero byte.
 */
import type { Slice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import type { Layout } from '../base/settings.js';
import { DUP_SORT, INTEGER_KEY, VERSIONS } from './engine.js';

export const TABLE_RECORD_SIZE = 48;
const ALL_FLAGS = 0x1ff;
export const MAX_DEPTH = 32;

export interface TableRecord {
  flags: number;
  depth: number;
  branchPages: number;
  leafPages: number;
  overflowPages: number;
  entries: number;
  /** Undefined if the tree is empty. */
  rootPage: number | undefined;
}

export type TreeShape = Omit<TableRecord, 'flags'>;

export const EMPTY_TABLE: TableRecord = {
  ...parseTableRecord(Buffer.alloc(TABLE_RECORD_SIZE), 0),
  rootPage: undefined,
};

/** Reads 64 bits without making a bigint, which every commit would otherwise pay for dozens of times. */
export function readWord(bytes: Buffer, at: number): number {
  return bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;
}

export function parseTableRecord(bytes: Buffer, at: number): TableRecord {
  const isEmpty = bytes.readInt32LE(at + 40) === -1 && bytes.readInt32LE(at + 44) === -1;
  return {
    flags: bytes.readUInt16LE(at + 4),
    depth: bytes.readUInt16LE(at + 6),
    branchPages: readWord(bytes, at + 8),
    leafPages: readWord(bytes, at + 16),
    overflowPages: readWord(bytes, at + 24),
    entries: readWord(bytes, at + 32),
    rootPage: isEmpty ? undefined : readWord(bytes, at + 40),
  };
}

/** Changes a record, apart from its pad and flags. */
export function writeTreeShape(bytes: Buffer, at: number, shape: TreeShape): void {
  const { depth, branchPages, leafPages, overflowPages, entries, rootPage = -1 } = shape;
  bytes.writeUInt16LE(depth, at + 6);
  for (const [i, word] of [branchPages, leafPages, overflowPages, entries, rootPage].entries()) {
    bytes.writeBigInt64LE(BigInt(word), at + 8 + 8 * i);
  }
}

export function nameToKey(name: string): Buffer {
  return Buffer.from(`${name}\0`);
}

export function mayBeName({ bytes, start, end }: Slice): boolean {
  return bytes[end - 1] === 0 && bytes.indexOf(0, start) === end - 1;
}

/** Whether a value has the shape of a record. */
export function isTableRecord({ bytes, start, end }: Slice): boolean {
  if (end - start !== TABLE_RECORD_SIZE || bytes.readUInt32LE(start) !== 0) return false;
  const { flags, depth, leafPages, entries, rootPage } = parseTableRecord(bytes, start);
  if (flags > ALL_FLAGS || depth > MAX_DEPTH) return false;
  if (rootPage === undefined) return depth === 0 && entries === 0;
  const counts = [depth, leafPages, entries, rootPage];
  return counts.every((count) => count > 0 && count < 2 ** 48);
}

export function layoutOfFlags(flags: number): Layout {
  return {
    dupSort: (flags & DUP_SORT) !== 0,
    uint32: (flags & INTEGER_KEY) !== 0,
    versions: (flags & VERSIONS) !== 0,
  };
}

export function unsupportedOrder(name: string | null): SluiceError {
  return new SluiceError(
    'SLUICE_SETTINGS_MISMATCH',
    `The database "${name ?? ''}" was created with reverseKey, dupFixed, integerDup or ` +
      'reverseDup, which sluicedb does not support',
  );
}

export function flagsOfLayout({ dupSort, uint32, versions }: Layout): number {
  return (dupSort ? DUP_SORT : 0) | (uint32 ? INTEGER_KEY : 0) | (versions ? VERSIONS : 0);
}
