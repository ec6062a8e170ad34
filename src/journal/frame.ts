/*
 * A frame is one commit. All numbers are little-endian.
 *
 *   frame  := header payload
 *   header := salt:u32 length:u32 sequence:f64 durable:f64 txnId:f64 writer:u32
 *             kind:u32 previous:u32 payloadChecksum:u32 checksum:u32
 *
 * `salt` differs for every segment of every store, and `previous` is the checksum of the frame
 * before, so neither stale nor user-supplied bytes pass as a frame. `checksum` is the CRC-32 of
 * the header up to it. `durable` is the highest sequence that the writer knew to be flushed: it
 * is how recovery tells damage from a torn tail. `txnId` counts the users' commits: a seal, or a
 * frame that only defines a table or saves structures, repeats the one before.
 */
import { crc32 } from 'node:zlib';

export const FRAME_HEADER_SIZE = 52;
export const CLOCK_SIZE = 8;
const CHECKSUM_OFFSET = 48;

/**
 * Follows the last frame in a recycled file, and says that the bytes after it are from the file's
 * earlier use. It starts like unwritten space, so that no reader takes it for a frame.
 */
export const STALE_MARK: Buffer = Buffer.from('\0(stale)', 'latin1');

export function hasStaleMark(bytes: Buffer, at: number): boolean {
  return STALE_MARK.equals(bytes.subarray(at, at + STALE_MARK.length));
}

export enum FrameKind {
  Data = 1,
  /** Data that may hold control records, so that every reader has to look through it. */
  Control = 2,
  /** Ends its segment. It has no payload. */
  Seal = 3,
  /**
   * Its commit goes straight to the tree, at some moment before the next frame or never. The records
   * change nothing. They name its keys as removals or, if there are many, its tables as clears.
   */
  Announcement = 4,
  /** The announced commit is in the tree. confirmation.ts has the payload. */
  Confirmation = 5,
  /**
   * In a store with history: the time of the commits that follow, as milliseconds since the epoch
   * in an f64. One starts every segment, which so tells the txnId before its first commit.
   */
  Clock = 6,
}

/** Whether the payload of such a frame is changes to the data. */
export function holdsChanges(kind: FrameKind): boolean {
  return kind === FrameKind.Data || kind === FrameKind.Control;
}

export interface FrameHeader {
  length: number;
  sequence: number;
  durable: number;
  txnId: number;
  writer: number;
  kind: FrameKind;
  previous: number;
  payloadChecksum: number;
  checksum: number;
}

/** zlib answers 0, whatever the seed, for a buffer without storage, so empty ones stay out. */
export function checksumOf(bytes: Uint8Array, start: number, end: number): number {
  if (start === end) return 0;
  return crc32(new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start));
}

/** Writes the header into `target` and fills in its `checksum`. */
export function writeFrameHeader(target: Buffer, salt: number, header: FrameHeader): void {
  target.writeUInt32LE(salt, 0);
  target.writeUInt32LE(header.length, 4);
  target.writeDoubleLE(header.sequence, 8);
  target.writeDoubleLE(header.durable, 16);
  target.writeDoubleLE(header.txnId, 24);
  target.writeUInt32LE(header.writer, 32);
  target.writeUInt32LE(header.kind, 36);
  target.writeUInt32LE(header.previous, 40);
  target.writeUInt32LE(header.payloadChecksum, 44);
  header.checksum = checksumOf(target, 0, CHECKSUM_OFFSET);
  target.writeUInt32LE(header.checksum, CHECKSUM_OFFSET);
}

export function storedChecksum(header: Buffer): number {
  return header.readUInt32LE(CHECKSUM_OFFSET);
}

/** The header at `at`, or undefined if no intact header of this segment stands there. */
export function readFrameHeader(bytes: Buffer, at: number, salt: number): FrameHeader | undefined {
  if (at + FRAME_HEADER_SIZE > bytes.length || bytes.readUInt32LE(at) !== salt) return undefined;
  const checksum = bytes.readUInt32LE(at + CHECKSUM_OFFSET);
  if (checksum !== checksumOf(bytes, at, at + CHECKSUM_OFFSET)) return undefined;
  return {
    length: bytes.readUInt32LE(at + 4),
    sequence: bytes.readDoubleLE(at + 8),
    durable: bytes.readDoubleLE(at + 16),
    txnId: bytes.readDoubleLE(at + 24),
    writer: bytes.readUInt32LE(at + 32),
    kind: bytes.readUInt32LE(at + 36),
    previous: bytes.readUInt32LE(at + 40),
    payloadChecksum: bytes.readUInt32LE(at + 44),
    checksum,
  };
}
