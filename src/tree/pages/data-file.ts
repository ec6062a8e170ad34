/* Checks the data file without the engine, which crashes on much of what is found here. */
import { closeSync, fdatasyncSync, openSync, readSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { SluiceError } from '../../base/errors.js';
import type { Fingerprint } from '../../base/fingerprint.js';
import { OVERLAPPING_SYNC } from '../engine.js';
import { forEachFreeRun } from './free-list.js';
import {
  DATA_VERSION,
  FIRST_TREE_PAGE,
  FREE_TABLE_AT,
  type Head,
  HEAD_SIZE,
  MAX_PAGE_SIZE,
  MIN_PAGE_SIZE,
  parseHead,
  txnIdOf,
  versionOf,
} from './head.js';
import { isDamage, PageFile } from './page-file.js';

/** How many pages at the end of the file go into its fingerprint. */
const SAMPLED_PAGES = 8;
/** How many pages a key may fail to decrypt before it is taken to be wrong. */
const KEY_TRIALS = 64;

/** The head of the data file, as of its last commit. */
export interface Meta extends Head {
  /** lmdb-js made this commit with `overlappingSync`, which sluicedb never uses. */
  overlapping: boolean;
  /** It did so, and did not live to record that the commit was flushed. */
  unflushed: boolean;
  fingerprint: Fingerprint;
}

/** The caller keeps commits out, by holding the tree lock or the checkpoint lock. */
export function readMeta(path: string): Meta {
  return withFile(path, 'r', (fd) => {
    const { head, bytes, pageSize, encrypted } = readLast(path, fd);
    const { root, lastPage, txnId } = head;
    const overlapping = isOverlapping(head);

    const sampleStart = Math.max(lastPage + 1 - SAMPLED_PAGES, FIRST_TREE_PAGE);
    const sampled = Math.min(Math.max(lastPage + 1 - sampleStart, 0), SAMPLED_PAGES);
    const digest = [
      bytes.subarray(FREE_TABLE_AT),
      readAt(fd, (root.rootPage ?? 0) * pageSize, root.rootPage ? pageSize : 0),
      readAt(fd, sampleStart * pageSize, sampled * pageSize),
    ].reduce((sum, part) => (part.length > 0 ? crc32(part, sum) : sum), 0);
    return {
      ...head,
      encrypted,
      overlapping,
      unflushed: overlapping && txnIdOf(readAt(fd, pageSize / 2, HEAD_SIZE)) !== txnId,
      fingerprint: { txnId, digest },
    };
  });
}

/** Whether lmdb-js made this commit with `overlappingSync`. */
export function isOverlapping({ free }: Head): boolean {
  return (free.flags & OVERLAPPING_SYNC) !== 0;
}

/** Like `readMeta`, without reading the pages of the fingerprint. */
export function readLastHead(path: string): Head {
  return withFile(path, 'r', (fd) => readLast(path, fd).head);
}

/** The later of the two heads, and what the first says of the whole file. */
function readLast(
  path: string,
  fd: number,
): { head: Head; bytes: Buffer; pageSize: number; encrypted: boolean } {
  const first = readAt(fd, 0, HEAD_SIZE);
  const firstHead = requireHead(path, first);
  const { pageSize, encrypted } = firstHead;
  const second = readAt(fd, pageSize, HEAD_SIZE);
  if (second.length < HEAD_SIZE) throw truncated(path, pageSize + second.length, 2 * pageSize);
  // The engine would pass over a second head of zeros, and with it perhaps the last commit.
  const secondHead = parseHead(second);
  if (secondHead?.pageSize !== pageSize) {
    throw new SluiceError('SLUICE_DAMAGED', `${path} is damaged at page 1: it is not a head`);
  }
  const [head, bytes] =
    secondHead.txnId > firstHead.txnId ? [secondHead, second] : [firstHead, first];
  return { head, bytes, pageSize, encrypted };
}

/** The first head that can be found, even if the file starts with damage. */
export function findHead(path: string): Head | undefined {
  return withFile(path, 'r', (fd) => {
    let head = parseHead(readAt(fd, 0, HEAD_SIZE));
    for (let size = MIN_PAGE_SIZE; !head && size <= MAX_PAGE_SIZE; size *= 2) {
      const second = parseHead(readAt(fd, size, HEAD_SIZE));
      if (second?.pageSize === size) head = second;
    }
    return head;
  });
}

/** Refuses a file that the engine would crash on, or read as empty. */
export function checkDataFile(path: string, meta: Meta, encryptionKey?: Uint8Array): void {
  const file = new PageFile(path, meta.pageSize, encryptionKey);
  try {
    checkEncryptionKey(file, meta, encryptionKey);
    checkLength(file, meta);
    // Every open reads the first of these, and every commit the second.
    for (const { rootPage } of meta.unflushed ? [] : [meta.root, meta.free]) {
      if (rootPage !== undefined) file.page(rootPage);
    }
  } finally {
    file.close();
  }
}

/** The file does not record its key, but under a wrong one no page makes sense. */
export function checkEncryptionKey(file: PageFile, head: Head, key: Uint8Array | undefined): void {
  const refuse = (reason: string): SluiceError =>
    new SluiceError('SLUICE_WRONG_ENCRYPTION_KEY', `${file.path} ${reason}`);
  if (head.encrypted && !key) throw refuse('is encrypted, but no encryptionKey was given');
  if (!key) return;
  if (!head.encrypted) throw refuse('is not encrypted, but an encryptionKey was given');
  const present = Math.floor(file.size / file.pageSize);
  const roots = [head.root, head.free].flatMap(({ rootPage }) => rootPage ?? []);
  // If the file is too short to tell, it is its length that gets reported.
  if (!roots.some((number) => number < present)) return;
  const early = Array.from({ length: KEY_TRIALS }, (_, i) => FIRST_TREE_PAGE + i);
  if (![...roots, ...early].some((number) => succeeds(() => file.page(number)))) {
    throw refuse('was written with another encryptionKey');
  }
}

export function flushDataFile(path: string): void {
  withFile(path, 'r+', fdatasyncSync);
}

/** Pages that were freed by the commit that allocated them are never written. */
function checkLength(file: PageFile, head: Head): void {
  const { size, pageSize } = file;
  const present = Math.floor(size / pageSize);
  if (present > head.lastPage) return;
  const runs: [number, number][] = [];
  const readable = succeeds(() =>
    forEachFreeRun(file, head, (first, length) => {
      if (first + length > present) runs.push([first, first + length]);
    }),
  );
  let covered = present;
  for (const [first, end] of runs.sort(([a], [b]) => a - b)) {
    if (first <= covered) covered = Math.max(covered, end);
  }
  if (!readable || covered <= head.lastPage) {
    throw truncated(file.path, size, (head.lastPage + 1) * pageSize);
  }
}

function succeeds(read: () => unknown): boolean {
  try {
    read();
    return true;
  } catch (error) {
    if (isDamage(error)) return false;
    throw error;
  }
}

function requireHead(path: string, bytes: Buffer): Head {
  const head = parseHead(bytes);
  if (head) return head;
  const version = versionOf(bytes) ?? DATA_VERSION;
  const reason =
    version === DATA_VERSION
      ? 'is not an LMDB data file'
      : `has LMDB data format ${version}, not ${DATA_VERSION}`;
  throw new SluiceError('SLUICE_DAMAGED', `${path} ${reason}`);
}

function truncated(path: string, size: number, expected: number): SluiceError {
  return new SluiceError(
    'SLUICE_DAMAGED',
    `${path} is truncated: it has ${size} bytes, and its last commit needs ${expected}`,
  );
}

function readAt(fd: number, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  const reachable = length > 0 && Number.isSafeInteger(position) && position >= 0;
  return bytes.subarray(0, reachable ? readSync(fd, bytes, 0, length, position) : 0);
}

export function withFile<T>(path: string, flags: string | number, use: (fd: number) => T): T {
  const fd = openSync(path, flags);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}
