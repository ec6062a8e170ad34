/*
 * Overwriting a file is much faster than growing one: it allocates neither pages nor blocks, and its
 * flush changes no metadata. So under sustained writes a checkpointed segment becomes a spare, and
 * the spare a later segment. Its old frames stay in it, with a salt that the new segment does not
 * have, and the stale mark stands between them and the last new frame.
 */
import { share } from '../base/access.js';
import { systemCode } from '../base/errors.js';
import { JOURNAL_SEGMENTS } from '../base/limits.js';
import { FileLock } from '../locks/file-lock.js';
import type { Folder } from './folder.js';
import { STALE_MARK } from './frame.js';
import { MIN_RESERVATION, SEGMENT_HEADER_SIZE, segmentHeader } from './segment.js';

/** The name of a spare until it is safe to use. No segment has this number. */
const DRAFT = 0;

/**
 * Makes a spare of a checkpointed segment, if it is a full one that nobody has open. Returns false
 * if it is left as it was. The caller holds the checkpoint lock.
 */
export function keepAsSpare(folder: Folder, number: number, segmentSize: number): boolean {
  const { disk } = folder;
  const path = folder.segmentPath(number);
  const file = folder.list('spare').length < JOURNAL_SEGMENTS && disk.open(path, true);
  if (!file) return false;
  try {
    const size = file.size();
    if (size < segmentSize || size > maxSpareSize(segmentSize)) return false;
    if (!file.tryLock?.('exclusive') || FileLock.hasOlderOpeners(folder)) return false;
    // Under its old name, a file without frames would pass for the end of the journal.
    disk.rename(path, folder.sparePath(DRAFT));
    // Under its new name, a file with its old header would be damage.
    file.write([Buffer.alloc(SEGMENT_HEADER_SIZE), STALE_MARK], 0);
    file.flushSync();
  } finally {
    file.close();
  }
  disk.rename(folder.sparePath(DRAFT), folder.sparePath(number));
  return true;
}

/**
 * Makes the file of segment `number` out of a spare, if there is one. The caller holds the writer lock.
 *
 * @param oldest The first segment that this opener has read. An earlier spare may be from before a
 *   power cut, which can have undone its use as this very segment and left those frames in it.
 */
export function useSpare(folder: Folder, storeId: string, number: number, oldest: number): boolean {
  const spare = folder.list('spare').find((found) => found >= oldest);
  if (spare === undefined) return false;
  const path = folder.segmentPath(number);
  const access = folder.restrict();
  try {
    folder.disk.rename(folder.sparePath(spare), path);
  } catch (error) {
    // A checkpoint has just removed it.
    if (systemCode(error) === 'ENOENT') return false;
    throw error;
  }
  if (access) share(path, access);
  const file = folder.disk.open(path, true);
  try {
    file?.write([segmentHeader(storeId, number)], 0);
  } finally {
    file?.close();
  }
  return file !== undefined;
}

export function removeSpares(folder: Folder): void {
  for (const number of folder.list('spare')) folder.disk.remove(folder.sparePath(number));
}

/** A segment that one huge commit has filled is not worth its space. The zeros ahead count too. */
function maxSpareSize(segmentSize: number): number {
  return 2 * segmentSize + MIN_RESERVATION;
}
