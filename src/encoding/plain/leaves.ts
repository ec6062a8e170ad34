/* eslint-disable @typescript-eslint/no-unsafe-enum-comparison -- tags are read from bytes */
/* Dates and Buffers are extensions in msgpackr, and a program may replace those with its own. */
import type { Slice } from '../../base/bytes.js';
import { msgpackEncoder, type RecordEncoder, REUSE_AND_RESET } from '../libraries.js';
import { encodedSlice } from '../values.js';
import { Tag, TIMESTAMP } from './format.js';

/** A timestamp of one second after the epoch, and undefined, in an array. */
const SAMPLE = Buffer.from('92d6ff00000001d40000', 'hex');

let library: RecordEncoder | undefined;

function leafLibrary(): RecordEncoder {
  return (library ??= new (msgpackEncoder())({ useRecords: false, moreTypes: true }));
}

/** What msgpackr makes of a Date or a Buffer, unless that is anything but a timestamp or bytes. */
export function encodeLeaf(value: Date | Buffer): Slice | undefined {
  const bytes = leafLibrary().encode(value, REUSE_AND_RESET);
  const { start = 0, end = bytes.length } = bytes;
  const tag = bytes[start];
  const isTimestamp =
    (tag === Tag.FixExt4 || tag === Tag.FixExt8) && bytes[start + 1] === TIMESTAMP;
  const isBytes = tag >= Tag.Bin8 && tag <= Tag.Bin32;
  return isTimestamp || isBytes ? encodedSlice(bytes, start, end) : undefined;
}

/** Whether msgpackr still reads the two types of extension that it reserves in its own way. */
export function readsLeavesAsUsual(): boolean {
  try {
    const [date, nothing] = leafLibrary().decode(Buffer.from(SAMPLE)) as unknown[];
    return (date as object).constructor === Date && Number(date) === 1000 && nothing === undefined;
  } catch {
    // Only an extension of the program's own can fail on the sample.
    return false;
  }
}
