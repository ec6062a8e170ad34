/*
 * The first two pages of the data file take turns to describe its last commit:
 *
 *   head := pageHeader:24 magic:u32 version:u32 address:u64 mapSize:u64 free:48 root:48
 *           lastPage:u64 txnId:u64
 *
 * The record of the free list has the page size in its pad, and the file's flags in its own. This
 * is LMDB's data format 2 on a 64-bit little-endian machine.
 */
import { readSync, writeSync } from 'node:fs';
import {
  parseTableRecord,
  readWord,
  TABLE_RECORD_SIZE,
  type TableRecord,
  type TreeShape,
  writeTreeShape,
} from '../table-record.js';

export const HEAD_SIZE = 160;
export const FIRST_TREE_PAGE = 2;
export const DATA_VERSION = 2;
export const FREE_TABLE_AT = 48;
export const MIN_PAGE_SIZE = 256;
export const MAX_PAGE_SIZE = 0x10000;

const MAGIC = 0xbeefc0de;
const ENCRYPTED = 0x2000;
/** Set by a commit of lmdb-js that was not flushed yet when its head was written. */
const UNFLUSHED = 0x1000;
const MAGIC_AT = 24;
const VERSION_AT = 28;
const MAP_SIZE_AT = 40;
const FILE_FLAGS_AT = FREE_TABLE_AT + 4;
const ROOT_TABLE_AT = FREE_TABLE_AT + TABLE_RECORD_SIZE;
const LAST_PAGE_AT = 144;
const TXN_ID_AT = 152;

/** One commit of the data file. */
export interface Head {
  pageSize: number;
  lastPage: number;
  txnId: number;
  free: TableRecord;
  root: TableRecord;
  encrypted: boolean;
}

/** The data format, or undefined if these bytes are no head. */
export function versionOf(bytes: Buffer): number | undefined {
  if (bytes.length < HEAD_SIZE || bytes.readUInt32LE(MAGIC_AT) !== MAGIC) return undefined;
  return bytes.readUInt16LE(VERSION_AT);
}

export function txnIdOf(bytes: Buffer): number {
  return readWord(bytes, TXN_ID_AT);
}

/** Returns undefined if these bytes are no head of this format. */
export function parseHead(bytes: Buffer): Head | undefined {
  if (versionOf(bytes) !== DATA_VERSION) return undefined;
  const pageSize = bytes.readUInt32LE(FREE_TABLE_AT);
  if (pageSize < MIN_PAGE_SIZE || pageSize > MAX_PAGE_SIZE || pageSize & (pageSize - 1)) {
    return undefined;
  }
  const free = parseTableRecord(bytes, FREE_TABLE_AT);
  return {
    pageSize,
    lastPage: readWord(bytes, LAST_PAGE_AT),
    txnId: txnIdOf(bytes),
    free,
    root: parseTableRecord(bytes, ROOT_TABLE_AT),
    encrypted: (free.flags & ENCRYPTED) !== 0,
  };
}

/** Gives the last commit another tree of free pages, by one write that lies within a sector. */
export function writeFreeTree(fd: number, head: Head, free: TreeShape, lastPage: number): void {
  const position = (head.txnId % 2) * head.pageSize;
  const bytes = readSteadily(fd, position);
  writeTreeShape(bytes, FREE_TABLE_AT, free);
  bytes.writeBigUInt64LE(BigInt(lastPage), LAST_PAGE_AT);
  writeSync(fd, bytes, FREE_TABLE_AT, TXN_ID_AT - FREE_TABLE_AT, position + FREE_TABLE_AT);
}

/** Writes the head of a next commit that changes nothing. The last commit must have been flushed. */
export function repeatHead(fd: number, { txnId, pageSize }: Head): void {
  const bytes = readSteadily(fd, (txnId % 2) * pageSize);
  bytes.writeUInt16LE(bytes.readUInt16LE(FILE_FLAGS_AT) & ~UNFLUSHED, FILE_FLAGS_AT);
  bytes.writeBigUInt64LE(BigInt(txnId + 1), TXN_ID_AT);
  const position = ((txnId + 1) % 2) * pageSize;
  writeSync(fd, bytes, MAP_SIZE_AT, HEAD_SIZE - MAP_SIZE_AT, position + MAP_SIZE_AT);
}

/** The readable heads, the later one first. Commits may go on meanwhile. */
export function readHeads(fd: number, pageSize: number): Head[] {
  return [0, pageSize]
    .flatMap((position) => parseHead(readSteadily(fd, position)) ?? [])
    .filter((head) => head.pageSize === pageSize)
    .sort((a, b) => b.txnId - a.txnId);
}

/** A read that overlaps a write may mix two commits. The number of a commit is written last. */
function readSteadily(fd: number, position: number): Buffer {
  for (let last: Buffer | undefined; ;) {
    const buffer = Buffer.allocUnsafe(HEAD_SIZE);
    const bytes = buffer.subarray(0, readSync(fd, buffer, 0, HEAD_SIZE, position));
    if (last?.equals(bytes)) return bytes;
    last = bytes;
  }
}
