/*
 * The tree has no checksums, so each value that a blob consists of carries its own:
 *
 *   checked := body checksum:u32le
 *
 * The checksum is the CRC-32 of the entry's encoded key and then the body. So a sound value under
 * the wrong key is damage too.
 */
import { crc32 } from 'node:zlib';

export const CHECKSUM_SIZE = 4;

/** Fills in the last bytes of `checked`, and returns it. */
export function writeChecksum(key: Buffer, checked: Buffer): Buffer {
  const end = checked.length - CHECKSUM_SIZE;
  checked.writeUInt32LE(crc32(checked.subarray(0, end), crc32(key)), end);
  return checked;
}

/** Undefined if the value is damaged. */
export function checkedBody(key: Buffer, checked: Buffer): Buffer | undefined {
  const end = checked.length - CHECKSUM_SIZE;
  if (end <= 0) return undefined;
  const body = checked.subarray(0, end);
  return crc32(body, crc32(key)) === checked.readUInt32LE(end) ? body : undefined;
}
