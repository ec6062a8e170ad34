/*
 * History is the segments that checkpoints have finished with. A file holds one of them, or
 * several small ones back to back, and its name says which, and when they were checkpointed:
 *
 *   name := firstSegment "-" lastSegment "-" firstTime "-" lastTime ".history"
 */
import { join } from 'node:path';
import type { DiskFile } from '../journal/disk.js';
import type { Folder } from '../journal/folder.js';
import { FRAME_HEADER_SIZE, FrameKind, readFrameHeader } from '../journal/frame.js';
import { saltOf, Segment, SEGMENT_HEADER_SIZE, segmentHeader } from '../journal/segment.js';
import type { Position } from '../journal/state.js';

const NAME = /^(\d{10,})-(\d{10,})-(\d+)-(\d+)\.history$/;

export interface HistoryFile {
  path: string;
  first: number;
  last: number;
  firstTime: number;
  lastTime: number;
}

export function historyFile(folder: Folder, span: Omit<HistoryFile, 'path'>): HistoryFile {
  const numbers = [span.first, span.last].map((number) => String(number).padStart(10, '0'));
  const name = `${[...numbers, span.firstTime, span.lastTime].join('-')}.history`;
  return { ...span, path: join(folder.path, name) };
}

/** Oldest first. After a crash, a joined file may be followed by those that it was made of. */
export function listHistory(folder: Folder): HistoryFile[] {
  const files = folder.disk.list(folder.path).flatMap((name) => {
    const [, first, last, firstTime, lastTime] = NAME.exec(name)?.map(Number) ?? [];
    if (first === undefined) return [];
    return { path: join(folder.path, name), first, last, firstTime, lastTime };
  });
  return files.sort((a, b) => a.first - b.first || b.last - a.last);
}

export function readAll(file: DiskFile): Buffer {
  const bytes = Buffer.allocUnsafeSlow(file.size());
  return bytes.subarray(0, file.read(bytes, 0, bytes.length, 0));
}

/** Where the segments in these bytes start, and last where the last whole one ends. */
export function findSegments(bytes: Buffer, storeId: string, first: number): number[] {
  const offsets = [0];
  for (let number = first; ; number++) {
    const salt = saltOf(segmentHeader(storeId, number));
    let at = offsets[number - first] + SEGMENT_HEADER_SIZE;
    for (let sealed = false; !sealed;) {
      const header = readFrameHeader(bytes, at, salt);
      if (!header) return offsets;
      at += FRAME_HEADER_SIZE + header.length;
      sealed = header.kind === FrameKind.Seal;
    }
    offsets.push(at);
  }
}

/** Opens the segments of history. It remembers the last file, since they are mostly read in order. */
export class HistoryFiles {
  private current: HistoryFile | undefined;
  private offsets: number[] | undefined;

  constructor(
    private readonly folder: Folder,
    private readonly storeId: string,
  ) {}

  /** Undefined if it is neither in history nor kept for a watcher. */
  open(position: Position, writable: boolean): Segment | undefined {
    const { folder, storeId } = this;
    const number = position.segment;
    const kept = Segment.open(folder, storeId, position, writable, folder.keptPath(number));
    if (kept) return kept;
    const holdsIt = (file: HistoryFile): boolean => file.first <= number && number <= file.last;
    // A checkpoint may join or remove a file between the listing and the open.
    for (let missing: string | undefined; ; missing = this.current.path) {
      if (!this.current || !holdsIt(this.current) || missing) {
        // A listing is not atomic: during a join it can miss both the parts and the whole.
        this.current = listHistory(folder).find(holdsIt) ?? listHistory(folder).find(holdsIt);
        this.offsets = undefined;
      }
      if (!this.current || this.current.path === missing) return undefined;
      const file = folder.disk.open(this.current.path, writable);
      if (!file) continue;
      const segment = Segment.over(
        folder,
        storeId,
        position,
        this.partOf(file, this.current, number),
      );
      return Object.assign(segment, { path: this.current.path });
    }
  }

  private partOf(file: DiskFile, { first }: HistoryFile, number: number): DiskFile {
    if (number === first) return file;
    try {
      this.offsets ??= findSegments(readAll(file), this.storeId, first);
      // Past damage no start is known, and a reader finds no frame.
      return from(file, this.offsets[number - first] ?? file.size());
    } catch (error) {
      file.close();
      throw error;
    }
  }
}

/** The part of a file from `offset` on. */
function from(file: DiskFile, offset: number): DiskFile {
  return {
    read: (target, start, length, position) => file.read(target, start, length, offset + position),
    write: (parts, position) => file.write(parts, offset + position),
    size: () => file.size() - offset,
    truncate: (size) => file.truncate(offset + size),
    flush: () => file.flush(),
    flushSync: () => file.flushSync(),
    close: (deleted) => file.close(deleted),
  };
}
