import { NO_BYTES } from '../base/bytes.js';
import { SluiceError, warn, wrapError } from '../base/errors.js';
import type { Fingerprint } from '../base/fingerprint.js';
import { encodeConfirmation } from './confirmation.js';
import { FileGuard } from './file-guard.js';
import { Flusher } from './flusher.js';
import type { Folder } from './folder.js';
import { CLOCK_SIZE, type FrameHeader, FrameKind } from './frame.js';
import {
  FrameReader,
  type FrameSink,
  type KeptSegments,
  Stop,
  withReader,
} from './frame-reader.js';
import { type JournalEnd, openJournals } from './open-journals.js';
import { RecordBuffer } from './record.js';
import { Segment } from './segment.js';
import { useSpare } from './spares.js';
import { rereadOutline, type State } from './state.js';

/** Given as the txnId of a frame that is no user's commit. */
export const HOUSEKEEPING = 0;

/** Receives the journal's records as they are read. */
export interface JournalSink {
  /** Where the records of the segment that has just been opened go. */
  startSegment(): RecordBuffer;
  /** A frame's records were added to the newest buffer, from `start` to its end. A seal has none. */
  frame(start: number, kind: FrameKind, txnId: number): void;
}

export interface JournalMark extends JournalEnd {
  /** The opener has written, so no other library may have changed the data file since. */
  hasWritten: boolean;
}

/**
 * One opener's place in the journal: the segments from its last known checkpoint to the end.
 * Reading needs no lock. The methods that write need the writer lock and a read up to the end.
 * Once the store's files are known to be damaged, gone or replaced, those methods throw for good.
 */
export class Journal {
  /** Oldest first. All but the last are sealed. */
  readonly segments: Segment[] = [];
  readonly flusher: Flusher;
  readonly storeId: string;
  private readonly reader: FrameReader;
  private readonly guard: FileGuard;
  /** The number of the first segment that is not known to be checkpointed. */
  private firstNumber: number;
  /** The same, as it was when this opener began to read. */
  private readonly origin: number;
  /** How many of the oldest segments have had their files closed. */
  private closedCount = 0;
  private records: RecordBuffer | undefined;
  /** The sequence at which frames were last reported as out of reach. */
  private warnedAt = -1;
  /** The segment whose tail this opener has made sure is clean. */
  private cleanSegment: Segment | undefined;

  constructor(
    private readonly folder: Folder,
    state: State,
    private readonly writable: boolean,
    private readonly sink: JournalSink,
  ) {
    this.storeId = state.id;
    this.origin = this.firstNumber = state.next.segment;
    this.guard = FileGuard.of(folder);
    this.flusher = new Flusher(folder);
    this.flusher.learn(state.next.sequence - 1);
    const frames: FrameSink = {
      startSegment: (segment) => this.startSegment(segment),
      frame: (segment, header, start, txnId) => this.takeFrame(segment, header, start, txnId),
    };
    this.reader = new FrameReader(folder, state.id, state.next, frames, { writable });
    openJournals.set(this, folder.path);
  }

  /** Has the chain followed through segments that were kept for watchers, or no longer. */
  readKeptFrom(kept: KeptSegments | undefined): void {
    this.reader.kept = kept;
  }

  /** The sequence that the next frame will have. */
  get sequence(): number {
    return this.reader.sequence;
  }

  /** The number of the last commit. */
  get txnId(): number {
    return this.reader.txnId;
  }

  /** Whether there are spares, or a crash kept segments from being deleted after their checkpoint. */
  get hasLeftovers(): boolean {
    try {
      if (this.folder.list('spare').length > 0) return true;
      return this.folder.list('segment').some((number) => number < this.firstNumber);
    } catch (cause) {
      throw wrapError('SLUICE_IO', `Cannot read ${this.folder.path}`, cause);
    }
  }

  /** Set if the last read stopped before whole frames that it cannot reach. */
  get stranded(): SluiceError | undefined {
    return this.warnedAt === this.sequence ? this.reader.errorFor(Stop.StrandedFrames) : undefined;
  }

  /** The segment that takes appends. It is missing only after a crash, or before the first write. */
  get tail(): Segment | undefined {
    return this.reader.tail;
  }

  /** The bytes that wait for a checkpoint in sealed segments. */
  get sealedBytes(): number {
    let bytes = 0;
    for (const segment of this.segments) if (segment.sealed) bytes += segment.end;
    return bytes;
  }

  /** The number of the first segment that is not sealed. */
  get unsealedNumber(): number {
    return this.reader.unsealedNumber;
  }

  /**
   * Forgets the oldest segments if a checkpoint has finished with them, and returns how many.
   *
   * @param strictly Also those that the checkpoint has yet to delete.
   */
  dropCheckpointed(strictly: boolean): number {
    const { segments } = this;
    if (!segments[0]?.sealed) return 0;
    this.closeDurable();
    // On Windows a deleted file may keep its name while anyone has it open, so only the state tells.
    if (!strictly && process.platform !== 'win32' && this.folder.disk.exists(segments[0].path))
      return 0;
    let start: number;
    try {
      start = this.guard.readStart(this.storeId);
      if (start > segments[0].number) this.guard.checkDataFile();
    } catch (error) {
      this.guard.report(error);
      throw error;
    }
    let count = 0;
    for (; segments[0]?.sealed && segments[0].number < start; count++) {
      const oldest = segments[0];
      this.flusher.learn(oldest.sequence - 1);
      if (this.closedCount > 0) this.closedCount--;
      else this.flusher.retire(oldest, true);
      this.firstNumber = oldest.number + 1;
      segments.shift();
    }
    return count;
  }

  /** Reads to the end. Returns false if a segment that it needs has been checkpointed and is gone. */
  read(): boolean {
    try {
      const stop = this.reader.readToEnd();
      if (stop === Stop.StrandedFrames) this.warnOfStranded();
      if (stop === Stop.Checkpointed) this.guard.checkDataFile();
      return stop !== Stop.Checkpointed;
    } catch (error) {
      this.guard.report(error);
      throw error;
    }
  }

  /** What a copy that starts now has to hold. Throws if the files are no longer this opener's. */
  mark(): JournalMark {
    this.checkFiles();
    return { storeId: this.storeId, sequence: this.sequence, hasWritten: this.guard.hasWritten };
  }

  /** Takes the error of a checkpoint. If it found the files damaged or replaced, writes end. */
  reportFailure(error: unknown): void {
    this.guard.report(error);
  }

  /** The same for a copy. Damage that it found in some page of the tree does not end writes. */
  reportCopyFailure(error: unknown): void {
    if (!(error instanceof SluiceError)) return;
    if (error.code !== 'SLUICE_DAMAGED') return this.guard.report(error);
    try {
      const state = rereadOutline(this.folder, this.storeId);
      const options = { mustReach: this.sequence };
      withReader(this.folder, state, new RecordBuffer(), options, (reader) => reader.readToEnd());
    } catch (found) {
      this.guard.report(found);
    }
  }

  /** Throws what has ended this opener's writes, if anything has. */
  throwIfFailed(): void {
    this.guard.throwIfFailed();
  }

  /** Appends the records as one frame, without flushing. Returns where they start in memory. */
  append(records: RecordBuffer, txnId: number): number {
    const tail = this.prepareTail();
    if (this.guard.isDue) this.checkFiles();
    const memory = this.records as RecordBuffer;
    const start = memory.length;
    // Allocated first: once the frame is in the file, nothing may fail.
    memory.reserve(records.length);
    const kind = records.hasControl ? FrameKind.Control : FrameKind.Data;
    const payload = records.bytes.subarray(0, records.length);
    tail.append(kind, payload, txnId === HOUSEKEEPING ? tail.txnId : txnId, this.flusher.durable);
    memory.append(payload);
    this.guard.hasWritten = true;
    return start;
  }

  /** Appends the frame that comes before a bulk commit, and takes that commit's number. */
  appendAnnouncement({ bytes, length }: RecordBuffer, txnId: number): void {
    const tail = this.prepareTail();
    if (this.guard.isDue) this.checkFiles();
    tail.append(FrameKind.Announcement, bytes.subarray(0, length), txnId, this.flusher.durable);
    this.guard.hasWritten = true;
  }

  /** Appends the frame that follows a bulk commit. */
  appendConfirmation(tree: Fingerprint): void {
    const tail = this.prepareTail();
    tail.append(FrameKind.Confirmation, encodeConfirmation(tree), tail.txnId, this.flusher.durable);
  }

  /** Appends the time of the commits that follow. */
  appendClock(time: number): void {
    const tail = this.prepareTail();
    const payload = Buffer.allocUnsafe(CLOCK_SIZE);
    payload.writeDoubleLE(time);
    tail.append(FrameKind.Clock, payload, tail.txnId, this.flusher.durable);
  }

  /**
   * Seals the tail. Its successor is made first, so a reader that finds the seal finds that too.
   *
   * @param recycle More is about to be written, so the successor may be made of a spare.
   */
  rotate(recycle = false): void {
    const tail = this.prepareTail();
    this.createSegment(tail.number + 1, recycle);
    tail.append(FrameKind.Seal, NO_BYTES, tail.txnId, this.flusher.durable);
    this.cleanSegment = this.reader.openNext();
  }

  close(): void {
    openJournals.delete(this);
    const open = this.segments.splice(0).slice(this.closedCount);
    for (const segment of open) this.flusher.retire(segment, false);
    this.closedCount = 0;
  }

  private checkFiles(): void {
    const { storeId, segments, firstNumber } = this;
    this.guard.check({ storeId, segments, firstNumber, durable: this.flusher.durable });
  }

  /** A segment that is sealed and flushed is only read from memory, so it needs no descriptor. */
  private closeDurable(): void {
    const { segments, flusher } = this;
    for (; this.closedCount < segments.length; this.closedCount++) {
      const segment = segments[this.closedCount];
      if (!segment.sealed || segment.sequence - 1 > flusher.durable) return;
      flusher.retire(segment, false);
    }
  }

  private warnOfStranded(): void {
    if (this.warnedAt === this.sequence) return;
    this.warnedAt = this.sequence;
    warn(this.reader.errorFor(Stop.StrandedFrames));
  }

  private startSegment(segment: Segment): RecordBuffer {
    try {
      this.guard.watch(segment);
      this.flusher.track(segment, this.writable);
    } catch (error) {
      segment.file.close();
      throw error;
    }
    this.segments.push(segment);
    return (this.records = this.sink.startSegment());
  }

  private takeFrame(segment: Segment, header: FrameHeader, start: number, before: number): void {
    this.flusher.learn(header.durable);
    const txnId = header.txnId === before ? HOUSEKEEPING : header.txnId;
    this.sink.frame(start, header.kind, txnId);
  }

  /** The tail, created if it is missing, and rid of whatever a writer that died left in it. */
  private prepareTail(): Segment {
    this.guard.throwIfFailed();
    if (this.flusher.failed) this.flusher.mend();
    let { tail } = this;
    // A failed flush of another opener may have dropped it, and a third may have written there since.
    if (tail && tail.sequence - 1 > this.flusher.durable) tail.checkLastFrame();
    if (tail && tail === this.cleanSegment && !tail.endsInGarbage) return tail;
    this.checkFiles();
    const { reader } = this;
    const stop = reader.diagnose();
    const number = this.unsealedNumber;
    if (stop === undefined || stop === Stop.Checkpointed) throw changedUnderLock(this.folder);
    if (stop === Stop.StrandedFrames) this.warnOfStranded();
    if (!tail) this.createSegment(number);
    tail ??= reader.openNext();
    if (!tail) throw changedUnderLock(this.folder);
    if (stop !== Stop.End) {
      for (const stale of this.folder.list('segment')) {
        if (stale > number) this.folder.disk.remove(this.folder.segmentPath(stale));
      }
      tail.cutTail();
    }
    return (this.cleanSegment = tail);
  }

  private createSegment(number: number, recycle = false): void {
    // If the folder now belongs to another store, this would overwrite a segment of that one.
    this.checkFiles();
    rereadOutline(this.folder, this.storeId);
    if (recycle && useSpare(this.folder, this.storeId, number, this.origin)) return;
    Segment.create(this.folder, this.storeId, number);
  }
}

function changedUnderLock({ path }: Folder): SluiceError {
  return new SluiceError('SLUICE_DATA_FILE_CHANGED', `${path} changed under its lock`);
}
