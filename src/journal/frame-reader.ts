/*
 * The one place that follows the chain of frames, and decides what it means when the chain stops.
 * Openers, checkpoints, copies and recovery all read through it, so they agree on what is damage.
 */
import { SluiceError } from '../base/errors.js';
import type { Folder } from './folder.js';
import { damaged } from './format.js';
import { type FrameHeader, holdsChanges } from './frame.js';
import { RecordBuffer } from './record.js';
import { Segment, SEGMENT_HEADER_SIZE } from './segment.js';
import { type Position, rereadOutline, type State } from './state.js';
import { scanTail, type Tail } from './tail-scan.js';

/** Why a read stopped. The one other reason is damage, for which it throws SLUICE_DAMAGED. */
export enum Stop {
  /** The segment is sealed, and the next read goes on in its successor. */
  Seal,
  /** Nothing is written after the last frame. */
  End,
  /** One frame is incomplete, and nothing shows that it was ever flushed. */
  TornTail,
  /** The same, but whole frames follow it that the chain cannot reach. None is known to be flushed. */
  StrandedFrames,
  /** The next segment has been checkpointed and is gone. */
  Checkpointed,
}

export interface FrameSink {
  /** Takes over the file of a segment that was just opened, and returns where its records go. */
  startSegment(segment: Segment): RecordBuffer;
  /** A frame was read, and its records were added from `start` on. It may be a seal. Those of a
   * frame that holds no changes are taken away again afterwards. */
  frame(segment: Segment, header: FrameHeader, start: number, txnIdBefore: number): void;
}

/** Finds the segments that are checkpointed, and have not been deleted. */
export interface KeptSegments {
  open(position: Position, writable: boolean): Segment | undefined;
}

export interface ReaderOptions {
  writable?: boolean;
  /** The frames before this sequence are known to have been written, so none can be a torn tail. */
  mustReach?: number;
  /** The records have been checked before, by the opener that wrote or read them. */
  vouchedFor?: boolean;
}

/** A place in the chain of frames. It needs no lock, and other openers may append meanwhile. */
export class FrameReader {
  /** If it is set, the chain is followed through segments that were kept after their checkpoint. */
  kept: KeptSegments | undefined;
  /** The segment that was opened last. */
  private segment: Segment | undefined;
  private records: RecordBuffer | undefined;
  /** The sequence at which the rest of the journal was last looked through, and what that showed. */
  private diagnosedAt = -1;
  private diagnosis = Stop.End;

  constructor(
    private readonly folder: Folder,
    private readonly storeId: string,
    private readonly origin: Position,
    private readonly sink: FrameSink,
    private readonly options: ReaderOptions,
  ) {}

  /** The sequence that the next frame will have. */
  get sequence(): number {
    return (this.segment ?? this.origin).sequence;
  }

  /** The number of the last commit. */
  get txnId(): number {
    return (this.segment ?? this.origin).txnId;
  }

  /** The segment that is not sealed. It is missing only after a crash, or until it is opened. */
  get tail(): Segment | undefined {
    const { segment } = this;
    return segment?.sealed ? undefined : segment;
  }

  /** The number of the first segment that is not sealed. */
  get unsealedNumber(): number {
    return this.tail?.number ?? this.nextStart.segment;
  }

  /** Where the next segment starts, when there is no tail. */
  get nextStart(): Position {
    return this.segment?.successor ?? this.origin;
  }

  /** Reads as far as the chain goes. With nothing new, that is one system call and no allocation. */
  readToEnd(): Stop {
    for (;;) {
      const stop = this.readSegment();
      if (stop !== Stop.Seal) return stop;
    }
  }

  /** Reads to the next seal at most. */
  readSegment(): Stop {
    for (;;) {
      const tail = this.tail ?? this.openNext();
      if (tail) {
        this.readFrames(tail);
        if (tail.sealed) return Stop.Seal;
        // Zeros can hide frames only if they were there before this reader came.
        if (this.diagnosedAt >= 0 && !tail.endsInGarbage && !this.isShort) return Stop.End;
        if (this.diagnosedAt === tail.sequence && this.diagnosis !== Stop.End) {
          return this.diagnosis;
        }
      }
      const stop = this.diagnose();
      if (stop !== undefined) return stop;
    }
  }

  /**
   * Looks through the rest of the journal, and throws if the chain stops at damage. Returns
   * undefined if there is more to read after all.
   */
  diagnose(): Stop | undefined {
    const { folder, storeId, tail, sequence, offset, unsealedNumber: number } = this;
    const state = tail ? undefined : rereadOutline(folder, storeId);
    if (state && state.next.segment > number) {
      return this.openNext() ? undefined : Stop.Checkpointed;
    }
    const beyond = scanTail(folder, storeId, number, offset, sequence);
    const reason = this.reasonForDamage(
      beyond,
      state?.segmentExists && state.next.segment === number,
    );
    // What was found may have come from a live writer, after the missing frame was looked for.
    if ((reason || beyond.laterFrames) && this.hasMore()) return undefined;
    if (reason) throw damaged(folder.segmentPath(number), tail ? offset : 0, reason);
    this.diagnosedAt = sequence;
    if (beyond.laterFrames) return (this.diagnosis = Stop.StrandedFrames);
    return (this.diagnosis = beyond.written ? Stop.TornTail : Stop.End);
  }

  /** Says what is out of reach after `StrandedFrames` or `Checkpointed`. */
  errorFor(stop: Stop): SluiceError {
    const path = this.folder.segmentPath(this.unsealedNumber);
    if (stop !== Stop.StrandedFrames) return damaged(path, 0, 'the file is missing');
    return new SluiceError(
      'SLUICE_TAIL_DROPPED',
      `An unreadable commit in ${path} at offset ${this.offset} cuts off the unflushed ones ` +
        'after it. repair() saves them, and the next write drops them',
    );
  }

  /** Opens the segment that follows a seal, if its file is there. */
  openNext(): Segment | undefined {
    const { folder, storeId, nextStart: start } = this;
    const writable = this.options.writable ?? false;
    const segment =
      Segment.open(folder, storeId, start, writable) ?? this.kept?.open(start, writable);
    if (!segment) return undefined;
    this.records = this.sink.startSegment(segment);
    return (this.segment = segment);
  }

  private get offset(): number {
    return this.tail?.end ?? SEGMENT_HEADER_SIZE;
  }

  private get isShort(): boolean {
    return this.sequence < (this.options.mustReach ?? 0);
  }

  private readFrames(segment: Segment): void {
    const records = this.records as RecordBuffer;
    while (!segment.sealed) {
      const start = records.length;
      const { txnId } = segment;
      const header = segment.readFrame(records, this.options.vouchedFor);
      if (!header) return;
      this.sink.frame(segment, header, start, txnId);
      if (!holdsChanges(header.kind)) records.length = start;
    }
  }

  /** @param promised The state says that the segment's file was on disk. */
  private reasonForDamage({ flushed }: Tail, promised: boolean | undefined): string | undefined {
    if (this.tail) {
      if (flushed) return 'a flushed commit is unreadable, and later commits follow it';
      return this.isShort ? 'a commit that was written there is unreadable' : undefined;
    }
    if (flushed) return 'the file is missing, and later commits follow it';
    if (promised) return 'the file is missing, and with it any commits since the last checkpoint';
    return this.isShort ? 'the file is missing, and with it commits' : undefined;
  }

  /** Whether a second try gets further, or finds that a checkpoint has just removed the segment. */
  private hasMore(): boolean {
    const { folder, storeId, tail, sequence, unsealedNumber } = this;
    if (tail) {
      this.readFrames(tail);
      return tail.sequence > sequence;
    }
    if (this.openNext()) return true;
    return rereadOutline(folder, storeId).next.segment > unsealedNumber;
  }
}

interface ReaderHooks {
  /** Called while the segment is still open, with the highest sequence known to be flushed. */
  onSeal?: (segment: Segment, durable: number) => void;
  /** The frame's payload is in the buffer from `start` on. */
  onFrame?: (header: FrameHeader, start: number) => void;
}

/** Lends a reader that adds the records of all segments to one buffer, and keeps one file open. */
export function withReader<T>(
  folder: Folder,
  { id, next }: Pick<State, 'id' | 'next'>,
  records: RecordBuffer,
  { onSeal, onFrame, ...options }: ReaderOptions & ReaderHooks,
  use: (reader: FrameReader) => T,
): T {
  let open: Segment | undefined;
  let durable = 0;
  const sink: FrameSink = {
    startSegment(segment) {
      const previous = open;
      open = segment;
      previous?.file.close();
      durable = 0;
      return records;
    },
    frame(segment, header, start) {
      onFrame?.(header, start);
      durable = Math.max(durable, header.durable);
      if (segment.sealed) onSeal?.(segment, durable);
    },
  };
  try {
    return use(new FrameReader(folder, id, next, sink, options));
  } finally {
    open?.file.close();
  }
}

/**
 * Reads the whole journal as far as it goes at this moment, or throws rather than leave a commit
 * out. The caller keeps checkpoints out.
 */
export function readWhole(
  folder: Folder,
  state: State,
  mustReach?: number,
): { records: RecordBuffer; txnId: number } {
  const records = new RecordBuffer();
  return withReader(folder, state, records, { mustReach }, (reader) => {
    const stop = reader.readToEnd();
    if (stop !== Stop.End && stop !== Stop.TornTail) throw reader.errorFor(stop);
    return { records, txnId: reader.txnId };
  });
}
