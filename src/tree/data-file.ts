/*
 * Reads the data file without the engine, which crashes on much of what is checked here.
 * The offsets are those of LMDB's data format 2 on a 64-bit little-endian machine.
 */
import { closeSync, fdatasyncSync, fstatSync, openSync, readSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { SluiceError } from '../errors.js';
import type { Fingerprint } from '../fingerprint.js';
import { OVERLAPPING_SYNC } from './engine.js';
import { freePagesFrom } from './free-list.js';
import { parseTableRecord, TABLE_RECORD_SIZE, type TableRecord } from './table-record.js';

const MAGIC = 0xbeefc0de;
const DATA_VERSION = 2;
const ENCRYPTED = 0x2000;

const MAGIC_AT = 24;
const VERSION_AT = 28;
const FREE_TABLE_AT = 48;
const ROOT_TABLE_AT = FREE_TABLE_AT + TABLE_RECORD_SIZE;
const LAST_PAGE_AT = 144;
const TXN_ID_AT = 152;
const META_SIZE = 160;

/** How many pages at the end of the file go into its fingerprint. */
const SAMPLED_PAGES = 8;

/** The head of the data file, as of its last commit. */
export interface Meta {
  pageSize: number;
  lastPage: number;
  txnId: number;
  free: TableRecord;
  root: TableRecord;
  encrypted: boolean;
  /** lmdb-js made this commit with `overlappingSync`, which sluicedb never uses. */
  overlapping: boolean;
  /** It did so, and did not live to record that the commit was flushed. */
  unflushed: boolean;
  fingerprint: Fingerprint;
}

/** The caller keeps commits out, by holding the tree lock or the checkpoint lock. */
export function readMeta(path: string): Meta {
  return withFile(path, 'r', (fd) => {
    const first = readAt(fd, 0, META_SIZE);
    const pageSize = first.length === META_SIZE ? first.readUInt32LE(FREE_TABLE_AT) : 0;
    const plausible = pageSize >= 256 && pageSize <= 0x10000 && (pageSize & (pageSize - 1)) === 0;
    if (!plausible || first.readUInt32LE(MAGIC_AT) !== MAGIC) {
      throw new SluiceError('SLUICE_DAMAGED', `${path} is not an LMDB data file`);
    }
    if (first.readUInt16LE(VERSION_AT) !== DATA_VERSION) {
      throw new SluiceError(
        'SLUICE_DAMAGED',
        `${path} has LMDB data format ${first.readUInt16LE(VERSION_AT)}, not ${DATA_VERSION}`,
      );
    }
    const second = readAt(fd, pageSize, META_SIZE);
    if (second.length < META_SIZE) throw truncated(path, pageSize + second.length, 2 * pageSize);
    const head = txnIdOf(second) > txnIdOf(first) ? second : first;
    const free = parseTableRecord(head, FREE_TABLE_AT);
    const root = parseTableRecord(head, ROOT_TABLE_AT);
    const lastPage = Number(head.readBigUInt64LE(LAST_PAGE_AT));
    const txnId = txnIdOf(head);
    const overlapping = (free.flags & OVERLAPPING_SYNC) !== 0;

    const sampleStart = Math.max(lastPage + 1 - SAMPLED_PAGES, 2);
    const digest = [
      head.subarray(FREE_TABLE_AT),
      readAt(fd, (root.rootPage ?? 0) * pageSize, root.rootPage ? pageSize : 0),
      readAt(fd, sampleStart * pageSize, Math.max(lastPage + 1 - sampleStart, 0) * pageSize),
    ].reduce((sum, part) => (part.length > 0 ? crc32(part, sum) : sum), 0);
    return {
      pageSize,
      lastPage,
      txnId,
      free,
      root,
      encrypted: (parseTableRecord(first, FREE_TABLE_AT).flags & ENCRYPTED) !== 0,
      overlapping,
      unflushed: overlapping && txnIdOf(readAt(fd, pageSize / 2, META_SIZE)) !== txnId,
      fingerprint: { txnId, digest },
    };
  });
}

/** Refuses a file that the engine would crash on, or read as empty. */
export function checkDataFile(path: string, meta: Meta, encryptionKey?: Uint8Array): void {
  if (meta.encrypted !== (encryptionKey !== undefined)) {
    const reason = meta.encrypted
      ? 'is encrypted, but no encryptionKey was given'
      : 'is not encrypted, but an encryptionKey was given';
    throw new SluiceError('SLUICE_WRONG_ENCRYPTION_KEY', `${path} ${reason}`);
  }
  withFile(path, 'r', (fd) => {
    const { size } = fstatSync(fd);
    const present = Math.floor(size / meta.pageSize);
    if (present > meta.lastPage) return;
    // Pages that were freed by the commit that allocated them are never written.
    const read = (page: number, length: number): Buffer => readAt(fd, page * meta.pageSize, length);
    if (freePagesFrom(present, meta, read) < meta.lastPage + 1 - present) {
      throw truncated(path, size, (meta.lastPage + 1) * meta.pageSize);
    }
  });
}

export function flushDataFile(path: string): void {
  withFile(path, 'r+', fdatasyncSync);
}

function truncated(path: string, size: number, expected: number): SluiceError {
  return new SluiceError(
    'SLUICE_DAMAGED',
    `${path} is truncated: it has ${size} bytes, and its last commit needs ${expected}`,
  );
}

function txnIdOf(head: Buffer): number {
  return Number(head.readBigUInt64LE(TXN_ID_AT));
}

function readAt(fd: number, position: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  const reachable = length > 0 && Number.isSafeInteger(position);
  return bytes.subarray(0, reachable ? readSync(fd, bytes, 0, length, position) : 0);
}

function withFile<T>(path: string, flags: string, use: (fd: number) => T): T {
  const fd = openSync(path, flags);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}
