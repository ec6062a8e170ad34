/* Turns checkpointed segments into history, and keeps that within its bounds. */
import { join } from 'node:path';
import { MiB } from '../base/limits.js';
import { wallClock } from '../base/timers.js';
import type { Folder } from '../journal/folder.js';
import type { HistoryDefinition } from '../journal/store-definition.js';
import {
  findSegments,
  type HistoryFile,
  historyFile,
  listHistory,
  readAll,
} from './history-files.js';

export type Bounds = Pick<HistoryDefinition, 'maxBytes' | 'maxAge'>;

/** A quiet store seals a segment for every commit. Files below this size are joined, so many at a time. */
const SMALL_FILE = MiB;
const JOINED_AT_ONCE = 16;
/** A file goes as a whole, so joining makes none that is more than this share of either bound. */
const JOINED_SHARE = 1 / 16;
/** Up to this size, much of a segment's file may be the zeros after its seal. */
const MOSTLY_ZEROS = 4 * MiB;
const DRAFT = 'history.new';

/** The caller holds the checkpoint lock, and the state says that the segment is checkpointed. */
export function keepSegment(folder: Folder, storeId: string, number: number): void {
  const path = folder.segmentPath(number);
  const file = folder.disk.open(path, true);
  if (!file) return;
  try {
    if (file.size() <= MOSTLY_ZEROS) {
      const [, end] = findSegments(readAll(file), storeId, number);
      if (end) file.truncate(end);
    }
  } finally {
    file.close();
  }
  const now = wallClock.now();
  const span = { first: number, last: number, firstTime: now, lastTime: now };
  folder.disk.rename(path, historyFile(folder, span).path);
}

/** What a crash has left of a join. The caller holds the checkpoint lock. */
export function removeJoinDraft(folder: Folder): void {
  const path = join(folder.path, DRAFT);
  if (folder.disk.exists(path)) folder.disk.remove(path);
}

/** Removes the oldest files until the rest is within the bounds. It needs no lock. */
export function trimHistory(folder: Folder, { maxBytes, maxAge }: Bounds): HistoryFile[] {
  const files: HistoryFile[] = [];
  for (const file of listHistory(folder)) {
    if (file.last > (files.at(-1)?.last ?? 0)) files.push(file);
    else folder.disk.remove(file.path);
  }
  const oldest = wallClock.now() - (maxAge ?? Infinity);
  let room = maxBytes ?? Infinity;
  const lastToGo = files.findLastIndex(
    ({ path, lastTime }) =>
      lastTime < oldest || (room < Infinity && (room -= folder.sizeOf(path)) < 0),
  );
  for (const { path } of files.splice(0, lastToGo + 1)) folder.disk.remove(path);
  return files;
}

/** The caller holds the checkpoint lock. */
export function joinSmallFiles(
  folder: Folder,
  storeId: string,
  files: HistoryFile[],
  { maxBytes, maxAge }: Bounds,
): void {
  const smallSize = Math.min(SMALL_FILE, (maxBytes ?? Infinity) * JOINED_SHARE);
  const maxSpan = (maxAge ?? Infinity) * JOINED_SHARE;
  let run: HistoryFile[] = [];
  let size = 0;
  // Earlier checkpoints have dealt with the files before these.
  for (const file of files.slice(-2 * JOINED_AT_ONCE)) {
    const own = folder.sizeOf(file.path);
    const follows = run.at(-1)?.last === file.first - 1;
    if (!follows || size + own > smallSize || file.lastTime - run[0].firstTime > maxSpan) {
      if (run.length > 1) joinFiles(folder, storeId, run);
      [run, size] = [[], 0];
    }
    run.push(file);
    size += own;
  }
  if (run.length >= JOINED_AT_ONCE) joinFiles(folder, storeId, run);
}

/** The parts go only once the whole is durable. If one is damaged or gone, all stay as they are. */
function joinFiles(folder: Folder, storeId: string, parts: HistoryFile[]): void {
  const { disk } = folder;
  const contents: Buffer[] = [];
  for (const { path, first, last } of parts) {
    const file = disk.open(path, false);
    if (!file) return;
    try {
      const bytes = readAll(file);
      const end = findSegments(bytes, storeId, first)[last - first + 1];
      if (!end) return;
      contents.push(bytes.subarray(0, end));
    } finally {
      file.close();
    }
  }
  const draftPath = join(folder.path, DRAFT);
  const draft = folder.create(draftPath);
  try {
    draft.write(contents, 0);
    draft.flushSync();
  } finally {
    draft.close();
  }
  const { last, lastTime } = parts[parts.length - 1];
  disk.rename(draftPath, historyFile(folder, { ...parts[0], last, lastTime }).path);
  folder.flushSync();
  for (const { path } of parts) disk.remove(path);
}
