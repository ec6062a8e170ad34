/*
 * How lmdb-js stores a value in a database with compression:
 *
 *   stored := prefix (plain | 254 length:u24be block | 255 0 length:u48be block)
 *
 * `block` is an LZ4 block. A plain value that starts with 250 or more is always compressed.
 */
const FIRST_MARKER = 250;
export const SHORT_MARKER = 254;
export const LONG_MARKER = 255;
export const SHORT_HEADER_SIZE = 4;
export const LONG_HEADER_SIZE = 8;

/** LZ4 cannot expand one byte into more than this many. */
const MAX_RATIO = 255;

/** What it takes to undo a database's compression. */
export interface Inflation {
  dictionary: Buffer;
  /** The bytes in front of the value that are never compressed. */
  prefix: number;
}

export function isCompressed(bytes: Uint8Array, start: number, end: number): boolean {
  return start < end && bytes[start] >= FIRST_MARKER;
}

/** The length that a compressed value claims, or -1 if no value of its size could have it. */
export function inflatedLength(bytes: Buffer, start: number, end: number): number {
  let length = -1;
  if (bytes[start] === SHORT_MARKER && end - start > SHORT_HEADER_SIZE) {
    length = bytes.readUIntBE(start + 1, 3);
  } else if (bytes[start] === LONG_MARKER && end - start > LONG_HEADER_SIZE) {
    length = bytes.readUInt32BE(start + 4);
  }
  return length <= (end - start) * MAX_RATIO ? length : -1;
}
