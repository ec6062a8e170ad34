import { NO_BYTES } from '../base/bytes.js';
import { SluiceError, warn, wrapError } from '../base/errors.js';
import { Flusher } from './flusher.js';
import type { Folder } from './folder.js';
import { damaged } from './format.js';
import { FrameKind } from './frame.js';
import type { RecordBuffer } from './record.js';
import { Segment, SEGMENT_HEADER_SIZE } from './segment.js';
import { type Position, rereadState, type State } from './state.js';
import { scanTail, type Tail } from './tail-scan.js';

/** Given as the txnId of a frame that is no user's commit. */
export const HOUSEKEEPING = 0;

/** Receives the journal's records as they are read. */
export interface JournalSink {
  /** Where the records of the segment that has just been opened go. */
  startSegment(): RecordBuffer;
  /** A frame's records were added to the newest buffer, from `start` to its end. */
  frame(start: number, hasControl: boolean, txnId: number): void;
}

/**
 * One opener's place in the journal: the segments from its last known checkpoint to the end.
 * Reading needs no lock. The methods that write need the writer lock and a read up to the end.
 */
export class Journal {
  /** Oldest first. All but the last are sealed. */
  readonly segments: Segment[] = [];
  readonly flusher: Flusher;
  /** Whether to follow the chain through segments that were kept for watchers. */
  readsKept = false;
  private readonly storeId: string;
  /** Where the first segment starts, while there is none. */
  private origin: Position;
  private records: RecordBuffer | undefined;
  /** The sequence at which the tail was last looked through without finding damage. */
  private scannedAt = -1;
  /** The segment whose tail this opener has made sure is clean. */
  private cleanSegment: Segment | undefined;

  constructor(
    private readonly folder: Folder,
    state: State,
    private readonly writable: boolean,
    private readonly sink: JournalSink,
  ) {
    this.storeId = state.id;
    this.origin = state.next;
    this.flusher = new Flusher(folder);
    this.flusher.learn(state.next.sequence - 1);
  }

  /** The sequence that the next frame will have. */
  get sequence(): number {
    return (this.last ?? this.origin).sequence;
  }

  /** The number of the last commit. */
  get txnId(): number {
    return (this.last ?? this.origin).txnId;
  }

  /** Whether a crash kept segments from being deleted after their checkpoint. */
  get hasLeftovers(): boolean {
    try {
      return this.folder.list('segment').some((number) => number < this.origin.segment);
    } catch (cause) {
      throw wrapError('SLUICE_IO', `Cannot read ${this.folder.path}`, cause);
    }
  }

  /** The segment that takes appends. It is missing only after a crash, or before the first write. */
  get tail(): Segment | undefined {
    const { last } = this;
    return last?.sealed ? undefined : last;
  }

  /** The bytes that wait for a checkpoint in sealed segments. */
  get sealedBytes(): number {
    let bytes = 0;
    for (const segment of this.segments) if (segment.sealed) bytes += segment.end;
    return bytes;
  }

  /** The number of the first segment that is not sealed. */
  get unsealedNumber(): number {
    return this.tail?.number ?? this.expected.segment;
  }

  /** Forgets the oldest segments if a checkpoint has finished with them, and returns how many. */
  dropCheckpointed(): number {
    const { segments } = this;
    if (!segments[0]?.sealed || this.folder.disk.exists(segments[0].path)) return 0;
    const { next } = rereadState(this.folder, this.storeId);
    let count = 0;
    while (segments[0]?.sealed && segments[0].number < next.segment) {
      this.origin = segments[0].successor;
      this.flusher.retire(segments[0], true);
      segments.shift();
      count++;
    }
    this.flusher.learn(this.origin.sequence - 1);
    return count;
  }

  /** Reads to the end. Returns false if a segment that it needs has been checkpointed and is gone. */
  read(): boolean {
    for (;;) {
      const tail = this.tail ?? this.openNext(this.readsKept);
      if (tail) {
        if (this.readFrames(tail)) continue;
      } else if (rereadState(this.folder, this.storeId).next.segment > this.expected.segment) {
        if (this.openNext(this.readsKept)) continue;
        return false;
      }
      const trusted = this.scannedAt >= 0 && tail && !tail.endsInGarbage;
      if (trusted || this.scannedAt === this.sequence || this.inspectTail()) return true;
    }
  }

  /** Appends the records as one frame, without flushing. Returns where they start in memory. */
  append(records: RecordBuffer, txnId: number): number {
    const tail = this.prepareTail();
    const memory = this.records as RecordBuffer;
    const start = memory.length;
    // Allocated first: once the frame is in the file, nothing may fail.
    memory.reserve(records.length);
    const kind = records.hasControl ? FrameKind.Control : FrameKind.Data;
    const payload = records.bytes.subarray(0, records.length);
    tail.append(kind, payload, txnId === HOUSEKEEPING ? tail.txnId : txnId, this.flusher.durable);
    memory.append(payload);
    return start;
  }

  /** Seals the tail. Its successor is made first, so a reader that finds the seal finds that too. */
  rotate(): void {
    const tail = this.prepareTail();
    this.createSegment(tail.number + 1);
    tail.append(FrameKind.Seal, NO_BYTES, tail.txnId, this.flusher.durable);
    this.cleanSegment = this.openNext(false);
  }

  close(): void {
    for (const segment of this.segments.splice(0)) this.flusher.retire(segment, false);
  }

  private get last(): Segment | undefined {
    const { segments } = this;
    return segments.length > 0 ? segments[segments.length - 1] : undefined;
  }

  /** Where the next segment starts, when there is no tail. */
  private get expected(): Position {
    return this.last?.successor ?? this.origin;
  }

  private openNext(orKept: boolean): Segment | undefined {
    const { folder, storeId, expected, writable } = this;
    let segment = Segment.open(folder, storeId, expected, writable);
    if (!segment && orKept) {
      segment = Segment.open(
        folder,
        storeId,
        expected,
        writable,
        folder.keptPath(expected.segment),
      );
    }
    if (!segment) return undefined;
    try {
      if (writable) this.flusher.track(segment);
    } catch (error) {
      segment.file.close();
      throw error;
    }
    this.segments.push(segment);
    this.records = this.sink.startSegment();
    return segment;
  }

  /** Returns whether it reached a seal. */
  private readFrames(segment: Segment): boolean {
    const records = this.records as RecordBuffer;
    for (;;) {
      const start = records.length;
      const before = segment.txnId;
      const header = segment.readFrame(records);
      if (!header) return false;
      this.flusher.learn(header.durable);
      if (segment.sealed) return true;
      const txnId = header.txnId === before ? HOUSEKEEPING : header.txnId;
      this.sink.frame(start, header.kind === FrameKind.Control, txnId);
    }
  }

  /** Throws if the chain stops at damage. Returns undefined if there was more to read after all. */
  private inspectTail(): Tail | undefined {
    const { folder, storeId, tail, sequence } = this;
    const number = this.unsealedNumber;
    const offset = tail?.end ?? SEGMENT_HEADER_SIZE;
    const found = scanTail(folder, storeId, number, offset, sequence);
    if (found.flushed) {
      // Those frames may have come from a live writer, after the missing one was looked for.
      if (tail) this.readFrames(tail);
      else if (this.openNext(false)) return undefined;
      else if (rereadState(folder, storeId).next.segment > number) return undefined;
      if (this.sequence > sequence) return undefined;
      const reason = tail ? 'a flushed commit is unreadable' : 'the file is missing';
      throw damaged(folder.segmentPath(number), offset, `${reason}, and later commits follow it`);
    }
    this.scannedAt = sequence;
    return found;
  }

  /** The tail, created if it is missing, and rid of whatever a writer that died left in it. */
  private prepareTail(): Segment {
    if (this.flusher.failed) this.flusher.mend();
    let { tail } = this;
    // A failed flush of another opener may have dropped it, and a third may have written there since.
    if (tail && tail.sequence - 1 > this.flusher.durable) tail.checkLastFrame();
    if (tail && tail === this.cleanSegment && !tail.endsInGarbage) return tail;
    const found = this.inspectTail();
    const number = this.unsealedNumber;
    if (found?.laterFrames) {
      const place = `${this.folder.segmentPath(number)} at offset ${tail?.end ?? 0}`;
      const message = `Dropped an unreadable commit in ${place} and the unflushed ones after it`;
      warn(new SluiceError('SLUICE_TAIL_DROPPED', message));
    }
    if (!tail) this.createSegment(number);
    tail ??= this.openNext(false);
    if (!tail || !found) {
      throw new SluiceError(
        'SLUICE_DATA_FILE_CHANGED',
        `${this.folder.path} changed under its lock`,
      );
    }
    if (found.written) {
      for (const stale of this.folder.list('segment')) {
        if (stale > number) this.folder.disk.remove(this.folder.segmentPath(stale));
      }
      tail.cutTail();
    }
    return (this.cleanSegment = tail);
  }

  private createSegment(number: number): void {
    // If the folder now belongs to another store, this would overwrite a segment of that one.
    rereadState(this.folder, this.storeId);
    Segment.create(this.folder, this.storeId, number);
  }
}
