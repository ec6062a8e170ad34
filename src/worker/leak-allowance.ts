/*
 * The engine decrypts the pages that a write transaction touches into chunks of memory, keeps up to
 * 512 MiB of them for each open file, and does not free them when it closes the file. Only the end of
 * the process gives them back. So a process spends a small allowance on them, which spares short
 * programs the start of another process, and after that leaves the work to a job process.
 */
import { statSync } from 'node:fs';
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';
import { KiB, MiB } from '../base/limits.js';
import { dataFileOf } from '../base/location.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import type { Folder } from '../journal/folder.js';

const ALLOWANCE = 16 * MiB;
/** Sixteen pages of the usual size. */
const CHUNK = 64 * KiB;
/** Few records are shorter than this, and each may lead the engine to another chunk. */
const SHORT_RECORD = 16;
/** Any job touches the top of the tree and the free list. */
const CHUNKS_OF_ANY_JOB = 2;
const KEY = 'sluicedb leak allowance 1';

/**
 * The bytes that are left, which threads inherit from the main thread. If that has not loaded the
 * library there are none, since an allowance for each thread would have no bound.
 */
const left = findAllowance();

function findAllowance(): Int32Array | undefined {
  const inherited = getEnvironmentData(KEY) as Int32Array | undefined;
  if (inherited || !isMainThread) return inherited;
  const created = new Int32Array(new SharedArrayBuffer(4)).fill(ALLOWANCE);
  setEnvironmentData(KEY, created);
  return created;
}

/** Takes that many bytes from the allowance. If fewer are left, it takes none and returns false. */
export function spendAllowance(bytes: number): boolean {
  if (!left) return false;
  for (;;) {
    const before = Atomics.load(left, 0);
    if (before < bytes) return false;
    if (Atomics.compareExchange(left, 0, before, before - bytes) === before) return true;
  }
}

/**
 * About the most memory that a job on an encrypted store leaves behind, in bytes.
 *
 * @param writesAll The job writes every entry, and not only those that are in the journal.
 */
export function estimateLeak({ location }: StoreFiles, folder: Folder, writesAll: boolean): number {
  // A data file that is missing is for the job to report.
  const fileSize = statSync(dataFileOf(location), { throwIfNoEntry: false })?.size ?? 0;
  const journalSize = folder
    .list('segment')
    .reduce((sum, number) => sum + folder.sizeOf(folder.segmentPath(number)), 0);
  const reached = writesAll ? Infinity : Math.ceil(journalSize / SHORT_RECORD) * CHUNK;
  return Math.min(reached, fileSize + journalSize) + CHUNKS_OF_ANY_JOB * CHUNK;
}
