/*
 *   segment := signature number:u32le storeId:16 frame* [seal] (zero* | staleMark byte*)
 *
 * The header says nothing that the state file does not, so whoever finds it unwritten writes it.
 */
import { SluiceError, wrapError } from '../base/errors.js';
import { KiB, MAX_COMMIT_SIZE, MiB } from '../base/limits.js';
import { type Cipher, CIPHER_OVERHEAD } from './cipher.js';
import type { DiskFile } from './disk.js';
import type { Folder } from './folder.js';
import { damaged, hasSignature, SIGNATURE_SIZE, writeSignature } from './format.js';
import {
  checksumOf,
  FRAME_HEADER_SIZE,
  type FrameHeader,
  FrameKind,
  hasStaleMark,
  readFrameHeader,
  STALE_MARK,
  storedChecksum,
  writeFrameHeader,
} from './frame.js';
import type { RecordBuffer } from './record.js';
import type { Position } from './state.js';
import { areSoundRecords, isSoundHeader } from './validation.js';

export const SEGMENT_HEADER_SIZE = 32;

/** The file is zeroed ahead in steps, so that flushing a small frame changes no metadata. */
export const MIN_RESERVATION: number = 16 * KiB;
const MAX_RESERVATION = MiB;
/** Linux caches a file in units as large as its writes, and a flush takes longer for a large unit. */
const ZEROED_AT_ONCE = 16 * KiB;
/** For a larger frame, writing its space twice would cost more than the metadata does. */
const MAX_RESERVED_FRAME = 48 * KiB;

/** A reader that meets a frame half written looks through the rest of the file, which is long if it is recycled. */
const MAX_WRITTEN_AT_ONCE = 4 * KiB;

const frameHeader = Buffer.alloc(FRAME_HEADER_SIZE);
const zeros = Buffer.alloc(ZEROED_AT_ONCE);

export function segmentHeader(storeId: string, number: number): Buffer {
  const header = Buffer.alloc(SEGMENT_HEADER_SIZE);
  writeSignature(header);
  header.writeUInt32LE(number % 2 ** 32, SIGNATURE_SIZE);
  header.write(storeId, SIGNATURE_SIZE + 4, 'hex');
  return header;
}

/** Never zero, so that unwritten space is never taken for the start of a frame. */
export function saltOf(header: Buffer): number {
  return (checksumOf(header, 0, header.length) | 1) >>> 0;
}

/** Keeps the file from being recycled. If that has begun, it closes the file and returns false. */
function pin({ disk }: Folder, file: DiskFile, path: string): boolean {
  let isPinned = false;
  try {
    return (isPinned = !file.tryLock || (file.tryLock('shared') && disk.exists(path)));
  } finally {
    if (!isPinned) file.close();
  }
}

/** One file of the journal, and how far this opener has read or written it. */
export class Segment {
  readonly number: number;
  readonly path: string;
  readonly firstSequence: number;
  readonly header: Buffer;
  readonly salt: number;
  /** The offset after the last valid frame. */
  end = SEGMENT_HEADER_SIZE;
  /** The sequence that the next frame must have. */
  sequence: number;
  txnId: number;
  sealed = false;
  lastKind: FrameKind | undefined;
  /** Whether the last read met bytes that are neither a valid frame nor unwritten space. */
  endsInGarbage = false;
  /** The offsets of the last frames, back to the first that is not known to be durable. */
  private recent: number[] = [];
  /** The checksum of the last frame. */
  previous: number;
  /** A lower bound, unless another writer has cut a torn tail since. */
  private fileSize = 0;
  /** Whether stale bytes follow the frames. The first append finds out. */
  private isRecycled: boolean | undefined;
  private readonly cipher: Cipher | undefined;
  /** Makes a frame differ from a torn one with the same content, which stale frames may follow. */
  private readonly writer = ((Math.random() * 2 ** 32) ^ process.pid) >>> 0;

  private constructor(
    folder: Folder,
    storeId: string,
    position: Position,
    readonly file: DiskFile,
  ) {
    this.number = position.segment;
    this.path = folder.segmentPath(this.number);
    this.firstSequence = this.sequence = position.sequence;
    this.previous = position.previous;
    this.txnId = position.txnId;
    this.header = segmentHeader(storeId, this.number);
    this.salt = saltOf(this.header);
    this.cipher = folder.cipher(storeId, `segment ${this.number}`);
  }

  /** Returns undefined if there is no such file. While it is open, it is not recycled. */
  static open(
    folder: Folder,
    storeId: string,
    position: Position,
    writable: boolean,
    path: string = folder.segmentPath(position.segment),
  ): Segment | undefined {
    const file = folder.disk.open(path, writable);
    return file && pin(folder, file, path)
      ? Segment.over(folder, storeId, position, file)
      : undefined;
  }

  /** Takes over a file that is open. */
  static over(folder: Folder, storeId: string, position: Position, file: DiskFile): Segment {
    try {
      const segment = new Segment(folder, storeId, position, file);
      segment.checkHeader();
      return segment;
    } catch (error) {
      file.close();
      throw error;
    }
  }

  /** Makes the empty file of a segment. What an interrupted rotation left there is discarded. */
  static create(folder: Folder, storeId: string, number: number): void {
    const file = folder.create(folder.segmentPath(number));
    try {
      file.write([segmentHeader(storeId, number)], 0);
    } finally {
      file.close();
    }
  }

  get isEmpty(): boolean {
    return this.sequence === this.firstSequence;
  }

  /** Where the segment after this one starts. Only for a sealed segment. */
  get successor(): Position {
    const { sequence, previous, txnId } = this;
    return { segment: this.number + 1, sequence, previous, txnId };
  }

  /**
   * Reads the next frame and adds its records to `into`. At the end this is one system call.
   * @param vouchedFor The caller has written these records itself, or has read them before.
   */
  readFrame(into: RecordBuffer, vouchedFor = false): FrameHeader | undefined {
    const count = this.file.read(frameHeader, 0, FRAME_HEADER_SIZE, this.end);
    this.endsInGarbage = count > 0 && frameHeader[0] !== 0;
    if (count < FRAME_HEADER_SIZE || !this.endsInGarbage) return undefined;
    const header = readFrameHeader(frameHeader, 0, this.salt);
    if (header?.sequence !== this.sequence || header.previous !== this.previous) return undefined;
    if (!isSoundHeader(header)) throw damaged(this.path, this.end, 'the frame is malformed');
    const start = into.length;
    if (!this.readPayload(header, into)) return undefined;
    if (!vouchedFor && !areSoundRecords(into.bytes, start, into.length, header.kind)) {
      into.length = start;
      throw damaged(this.path, this.end, 'the frame holds a malformed record');
    }
    this.endsInGarbage = false;
    this.advance(header);
    return header;
  }

  /** Writes a frame, without flushing it. The caller holds the writer lock and has read to the end. */
  append(kind: FrameKind, records: Uint8Array, txnId: number, durable: number): void {
    const payload =
      this.cipher && kind !== FrameKind.Seal
        ? this.cipher.encrypt(records, this.sequence)
        : records;
    const header: FrameHeader = {
      length: payload.length,
      sequence: this.sequence,
      durable,
      txnId,
      writer: this.writer,
      kind,
      previous: this.previous,
      payloadChecksum: checksumOf(payload, 0, payload.length),
      checksum: 0,
    };
    const frameEnd = this.end + FRAME_HEADER_SIZE + payload.length;
    this.isRecycled ??= this.endsInStaleMark();
    if (frameEnd > this.fileSize && kind !== FrameKind.Seal) this.reserve(frameEnd);
    writeFrameHeader(frameHeader, this.salt, header);
    const parts = this.isRecycled ? [frameHeader, payload, STALE_MARK] : [frameHeader, payload];
    if (this.isRecycled && payload.length > MAX_WRITTEN_AT_ONCE)
      this.file.write(parts.splice(1), this.end + FRAME_HEADER_SIZE);
    try {
      this.file.write(parts, this.end);
    } catch (cause) {
      // A frame that ends past the end of the file can never be read back.
      if (this.file.size() < frameEnd) throw cause;
      throw wrapError('SLUICE_OUTCOME_UNKNOWN', `Writing ${this.path} failed part-way`, cause);
    }
    this.advance(header);
    // Stale bytes are not to be kept as history, and release 0.1.0 would report them in a repair.
    if (this.isRecycled && this.sealed) this.cutTail();
  }

  /** Discards whatever follows the last valid frame. The caller holds the writer lock. */
  cutTail(): void {
    this.file.truncate(this.end);
    this.fileSize = this.end;
    this.isRecycled = false;
    this.endsInGarbage = false;
  }

  /**
   * Writes again the frames above `durable` that start before `until`, and the header with the
   * first. After a failed flush Linux marks the pages clean, so a later flush would pass them by.
   */
  rewrite(durable: number, until: number): void {
    if (this.firstSequence > durable) this.file.write([this.header], 0);
    const offsets = [...this.recent, this.end];
    const firstRecent = this.sequence - this.recent.length;
    for (let i = Math.max(durable + 1 - firstRecent, 0); i < this.recent.length; i++) {
      if (offsets[i] >= until) return;
      const frame = Buffer.allocUnsafe(offsets[i + 1] - offsets[i]);
      const count = this.file.read(frame, 0, frame.length, offsets[i]);
      const header = readFrameHeader(frame, 0, this.salt);
      const replaced = i === this.recent.length - 1 && header?.checksum !== this.previous;
      if (replaced || header?.payloadChecksum !== checksumOf(frame, FRAME_HEADER_SIZE, count)) {
        throw this.lost(offsets[i]);
      }
      this.file.write([frame], offsets[i]);
    }
  }

  /** Throws unless the last frame that was read or written is still in the file. */
  checkLastFrame(): void {
    if (!this.hasLastFrameIn(this.file)) throw this.lost(this.recent[this.recent.length - 1]);
  }

  /** Whether `file` has the header of the last frame that was read or written, in the same place. */
  hasLastFrameIn(file: DiskFile): boolean {
    if (this.isEmpty) return true;
    const count = file.read(frameHeader, 0, FRAME_HEADER_SIZE, this.recent[this.recent.length - 1]);
    return count === FRAME_HEADER_SIZE && storedChecksum(frameHeader) === this.previous;
  }

  private endsInStaleMark(): boolean {
    const count = this.file.read(frameHeader, 0, STALE_MARK.length, this.end);
    return count === STALE_MARK.length && hasStaleMark(frameHeader, 0);
  }

  private lost(offset: number): SluiceError {
    return new SluiceError(
      'SLUICE_OUTCOME_UNKNOWN',
      `${this.path} lost the frame at offset ${offset} to a failed flush; reopen the store`,
    );
  }

  private checkHeader(): void {
    const found = Buffer.alloc(SEGMENT_HEADER_SIZE);
    this.file.read(found, 0, found.length, 0);
    hasSignature(found, this.path);
    const wrong = found.findIndex((byte, i) => byte !== 0 && byte !== this.header[i]);
    if (wrong >= 0) throw damaged(this.path, wrong, 'it is not this segment of this store');
  }

  private readPayload(header: FrameHeader, into: RecordBuffer): boolean {
    const { length } = header;
    const position = this.end + FRAME_HEADER_SIZE;
    if (length > MAX_COMMIT_SIZE + CIPHER_OVERHEAD) return false;
    if (length > MiB && position + length > this.file.size()) return false;
    const bytes = into.reserve(length);
    const start = into.length;
    if (this.file.read(bytes, start, length, position) < length) return false;
    if (checksumOf(bytes, start, start + length) !== header.payloadChecksum) return false;
    if (!this.cipher || header.kind === FrameKind.Seal) {
      into.length += length;
      return true;
    }
    try {
      into.append(this.cipher.decrypt(bytes.subarray(start, start + length), header.sequence));
    } catch {
      throw damaged(this.path, this.end, 'the frame fails authentication');
    }
    return true;
  }

  private advance(header: FrameHeader): void {
    const settled = header.durable + 1 - (this.sequence - this.recent.length);
    if (settled >= this.recent.length) this.recent.length = 0;
    else if (settled > 0) this.recent = this.recent.slice(settled);
    this.recent.push(this.end);
    this.end += FRAME_HEADER_SIZE + header.length;
    this.sequence++;
    this.previous = header.checksum;
    this.txnId = header.txnId;
    this.lastKind = header.kind;
    this.sealed = header.kind === FrameKind.Seal;
  }

  private reserve(frameEnd: number): void {
    if (frameEnd - this.end > MAX_RESERVED_FRAME) return;
    this.fileSize = this.file.size();
    if (frameEnd <= this.fileSize) return;
    const step = Math.min(Math.max(frameEnd, MIN_RESERVATION), MAX_RESERVATION);
    const end = frameEnd + step;
    for (let at = Math.max(this.fileSize, this.end); at < end; at = this.fileSize) {
      const length = Math.min(ZEROED_AT_ONCE - (at % ZEROED_AT_ONCE), end - at);
      this.file.write([zeros.subarray(0, length)], at);
      this.fileSize = at + length;
    }
  }
}
