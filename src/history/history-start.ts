/* Finds where to start reading, in history or in the journal, for the commits after a given one. */
import { SluiceError } from '../base/errors.js';
import type { Folder } from '../journal/folder.js';
import { damaged } from '../journal/format.js';
import { FRAME_HEADER_SIZE, readFrameHeader } from '../journal/frame.js';
import type { Journal } from '../journal/journal.js';
import { saltOf, SEGMENT_HEADER_SIZE, segmentHeader } from '../journal/segment.js';
import { type Position, rereadOutline } from '../journal/state.js';
import type { HistoryDefinition } from '../journal/store-definition.js';
import { listHistory } from './history-files.js';

export function historyGone(after: number, reason: string): SluiceError {
  const message = `History cannot go on after commit ${after}: ${reason}. Take a snapshot, and follow from its txnId`;
  return new SluiceError('SLUICE_HISTORY_GONE', message);
}

/**
 * The start of the last segment that begins early enough, or undefined if that is gone. Unless a
 * Clock is its first frame, it has that frame's own txnId, and so hides it.
 *
 * @param whole The definitions and structures that follow commit `after` are wanted too.
 */
export function findStart(
  folder: Folder,
  journal: Journal,
  from: HistoryDefinition['from'],
  after: number,
  whole: boolean,
): Position | undefined {
  const isEarlyEnough = ({ sequence, txnId }: Position): boolean =>
    sequence <= from.sequence || txnId < after || (txnId === after && !whole);
  for (let listed = ''; ;) {
    const { next } = rereadOutline(folder, journal.storeId);
    // The segments first: one that moves between the two listings is then in both.
    const segments = folder
      .list('segment')
      .map((first) => ({ first, path: folder.segmentPath(first) }));
    const files = [...listHistory(folder), ...segments].sort((a, b) => b.first - a.first);
    let hasMoved = false;
    for (const { first, path } of files) {
      const start =
        first === next.segment
          ? next
          : readStart(folder, journal.storeId, first, path, first < next.segment);
      hasMoved ||= !start && first < next.segment;
      // What follows a frame that may yet be lost is not durable, whatever is flushed.
      const standsFirm =
        start && (first <= next.segment || start.sequence - 1 <= journal.flusher.durable);
      if (standsFirm && isEarlyEnough(start)) return start;
    }
    if (isEarlyEnough(next)) return next;
    const listing = files.map(({ path }) => path).join();
    if (listing === listed && !hasMoved) return undefined;
    listed = listing;
  }
}

/** Undefined if the file is gone or, unless it is sealed, has no frame yet. */
export function readStart(
  folder: Folder,
  storeId: string,
  segment: number,
  path: string,
  isSealed: boolean,
): Position | undefined {
  const file = folder.disk.open(path, false);
  if (!file) return undefined;
  const bytes = Buffer.alloc(FRAME_HEADER_SIZE);
  try {
    file.read(bytes, 0, bytes.length, SEGMENT_HEADER_SIZE);
  } finally {
    file.close();
  }
  const header = readFrameHeader(bytes, 0, saltOf(segmentHeader(storeId, segment)));
  if (!header && isSealed)
    throw damaged(path, SEGMENT_HEADER_SIZE, 'its first frame is unreadable');
  return (
    header && { segment, sequence: header.sequence, previous: header.previous, txnId: header.txnId }
  );
}
