import { KiB } from '../base/limits.js';
import type { DiskFile } from './disk.js';
import type { Folder } from './folder.js';
import { FRAME_HEADER_SIZE, hasStaleMark, readFrameHeader } from './frame.js';
import { saltOf, SEGMENT_HEADER_SIZE, segmentHeader } from './segment.js';

const CHUNK_SIZE = 256 * KiB;

/** What lies beyond the point at which the chain of frames stops. */
export interface Tail {
  /** Something there is neither zero nor left from the earlier use of a recycled file. */
  written: boolean;
  /** Frames with higher sequences stand there. */
  laterFrames: boolean;
  /** One of those was written after the missing frame had been flushed: this is no torn tail. */
  flushed: boolean;
}

/** Looks through the journal from `offset` of segment `number`, where frame `sequence` should be. */
export function scanTail(
  folder: Folder,
  storeId: string,
  number: number,
  offset: number,
  sequence: number,
): Tail {
  const tail: Tail = { written: false, laterFrames: false, flushed: false };
  for (const found of folder.list('segment')) {
    const file = found >= number && folder.disk.open(folder.segmentPath(found), false);
    if (!file) continue;
    try {
      const salt = saltOf(segmentHeader(storeId, found));
      scanFile(file, salt, found === number ? offset : SEGMENT_HEADER_SIZE, sequence, tail);
    } finally {
      file.close();
    }
  }
  return tail;
}

function scanFile(file: DiskFile, salt: number, from: number, sequence: number, tail: Tail): void {
  const size = file.size();
  if (size <= from) return;
  const marker = Buffer.alloc(4);
  marker.writeUInt32LE(salt);
  // Chunks overlap by a header, so that none is missed for lying across two.
  const buffer = Buffer.allocUnsafeSlow(Math.min(size - from, CHUNK_SIZE + FRAME_HEADER_SIZE));
  const zeros = Buffer.alloc(buffer.length);
  let isStale = false;
  for (let position = from; position < size && !tail.flushed; position += CHUNK_SIZE) {
    const chunk = buffer.subarray(0, file.read(buffer, 0, buffer.length, position));
    if (chunk.equals(zeros.subarray(0, chunk.length))) continue;
    isStale ||= position === from && hasStaleMark(chunk, 0);
    tail.written ||= !isStale;
    for (let at = chunk.indexOf(marker); at >= 0; at = chunk.indexOf(marker, at + 1)) {
      const header = readFrameHeader(chunk, at, salt);
      if (!header || header.sequence <= sequence) continue;
      tail.laterFrames = true;
      if (header.durable >= sequence) tail.flushed = true;
    }
  }
}
