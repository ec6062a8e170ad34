/*
 * What msgpackr reads from. It hands each extension a part of its source, and an extension may keep
 * that part, change it, or read from the store. The store's own buffers allow none of these.
 */
import { copyBytes } from '../base/bytes.js';
import { KiB, MiB } from '../base/limits.js';
import { poison } from '../base/poison.js';
import { ownCopy } from './keys.js';
import type { RecordEncoder } from './libraries.js';

const SCRATCH_SIZE = MiB;
/** The extensions of msgpackr itself that keep nothing: dates, typed arrays, ids and pointers. */
const OWN_EXTENSIONS = [0xff, 0x74, 0x69, 0x70];
/** The first bytes of a value that is one long buffer or string, and so holds no extension. */
const BYTES_OR_TEXT = [0xc5, 0xc6, 0xda, 0xdb];

let scratch: Buffer | undefined;
let scratchInUse = false;

export function decodeApart(
  decoder: RecordEncoder,
  bytes: Buffer,
  start: number,
  end: number,
): unknown {
  const size = end - start;
  if (size > KiB && BYTES_OR_TEXT.includes(bytes[start])) {
    return decoder.decode(bytes, { start, end });
  }
  if (scratchInUse || size > SCRATCH_SIZE) return decoder.decode(ownCopy(bytes, start, end));
  // One buffer for all values avoids an allocation and a DataView per read.
  scratch ??= createScratch();
  copyBytes(bytes, start, end, scratch, 0);
  scratchInUse = true;
  try {
    return decoder.decode(scratch, size);
  } finally {
    scratchInUse = false;
    poison(scratch, size);
  }
}

/** A buffer whose parts are copies. The byte before an extension's part is its type. */
function createScratch(): Buffer {
  const buffer = Buffer.allocUnsafeSlow(SCRATCH_SIZE);
  const unchanged = Buffer.from(buffer.buffer);
  const subarray = (start: number, end: number): Buffer => {
    const part = unchanged.subarray(start, end);
    return OWN_EXTENSIONS.includes(unchanged[start - 1]) ? part : Buffer.from(part);
  };
  return Object.assign(buffer, { subarray });
}
