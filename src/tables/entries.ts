/* Finds and adds single entries as bytes. `lookupKey` is always a record at offset 0 with their key. */
import { type ByteRange, EVERYTHING, onlyValue } from '../base/byte-range.js';
import { cloneBytes, cloneSlice, copyBytes, type Slice, sliceOf } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { STAMP_SIZE } from '../base/settings.js';
import { inflatedLength, isCompressed, SHORT_MARKER } from '../base/stored-value.js';
import { compress, inflate } from '../encoding/compression.js';
import { valueTooLarge } from '../encoding/encode-value.js';
import {
  type ADD_VALUE,
  keyEnd,
  keyOf,
  PUT,
  PUT_COMPRESSIBLE,
  RECORD_HEADER_SIZE,
  type RecordBuffer,
  type REMOVE_VALUE,
  writeRecordHeader,
} from '../journal/record.js';
import type { Snapshot } from '../view/snapshot.js';
import type { EntryFormat } from './entry-format.js';

/** A lookup key that outlasts the next call on a codec. */
export function keepLookupKey(lookupKey: Buffer): Buffer {
  return cloneBytes(lookupKey, 0, keyEnd(lookupKey, 0));
}

/** The value with its prefix, not compressed, and valid until the next read. With dupSort, the first. */
export function findEntry(
  format: EntryFormat,
  snapshot: Snapshot,
  lookupKey: Buffer,
): Slice | undefined {
  if (format.table.dupSort) {
    const stored = firstValue(format, snapshot, { ...EVERYTHING, key: keyOf(lookupKey) });
    return stored && plainValue(format, sliceOf(stored));
  }
  const found = snapshot.get(format.table, lookupKey, format.inflation);
  return found && format.isExpired(found) ? undefined : found;
}

/** Adds a put. */
export function appendPut(
  format: EntryFormat,
  records: RecordBuffer,
  lookupKey: Buffer,
  value: Slice,
  version: number,
  expires: number,
): void {
  const { prefix, settings } = format;
  const valueAt = keyEnd(lookupKey, 0);
  const valueLength = prefix + value.end - value.start;
  const bytes = records.reserve(valueAt + valueLength);
  const at = records.length;
  const op = format.compresses(value) ? PUT_COMPRESSIBLE : PUT;
  writeRecordHeader(bytes, at, op, format.table.id, valueAt - RECORD_HEADER_SIZE, valueLength);
  copyBytes(lookupKey, RECORD_HEADER_SIZE, valueAt, bytes, at + RECORD_HEADER_SIZE);
  if (settings.useVersions) bytes.writeDoubleLE(version, at + valueAt);
  if (settings.expiry) bytes.writeDoubleLE(expires, at + valueAt + prefix - STAMP_SIZE);
  copyBytes(value.bytes, value.start, value.end, bytes, at + valueAt + prefix);
  records.length = at + valueAt + valueLength;
}

/** dupSort: the first stored value of a range. */
export function firstValue(
  format: Pick<EntryFormat, 'table'>,
  snapshot: Snapshot,
  range: ByteRange,
): Buffer | undefined {
  const cursor = snapshot.cursor(format.table, range);
  try {
    if (!cursor.next()) return undefined;
    return cloneSlice(cursor.value);
  } finally {
    cursor.close();
  }
}

/** dupSort: a stored value as it was before compression. */
export function plainValue({ inflation }: EntryFormat, stored: Slice): Slice {
  const { bytes, start, end } = stored;
  if (!inflation || !isCompressed(bytes, start, end)) return stored;
  return sliceOf(inflate(bytes, start, end, inflation.dictionary));
}

/** dupSort: adds the record for a value in its stored form. */
export function appendValue(
  format: EntryFormat,
  records: RecordBuffer,
  lookupKey: Buffer,
  value: Slice,
  op: typeof ADD_VALUE | typeof REMOVE_VALUE,
): void {
  const at = records.length;
  appendPut(format, records, lookupKey, value, 0, 0);
  records.bytes[at] = op;
}

/** dupSort: the tree treats a value as a key. */
export function checkValueSize({ keys: { maxSize } }: EntryFormat, { start, end }: Slice): void {
  if (start === end) {
    throw new SluiceError('SLUICE_INVALID_VALUE', 'A dupSort database cannot hold an empty value');
  }
  if (end - start > maxSize) throw valueTooLarge(end - start, maxSize, ' with dupSort');
}

/** dupSort: the form that the tree sorts by. */
export function storedValue(format: EntryFormat, encoded: Slice): Buffer {
  checkValueSize(format, encoded);
  const { bytes, start, end } = encoded;
  const { maxSize } = format.keys;
  const { inflation } = format;
  const packed =
    inflation && format.compresses(encoded) && compress(bytes, start, end, inflation, true);
  const stored = packed || cloneBytes(bytes, start, end);
  if (stored.length <= maxSize) return stored;
  throw valueTooLarge(stored.length, maxSize, ' with dupSort, after compression,');
}

/** dupSort: the form in which the key holds a value, if it does. `forms` are from `storedForms`. */
export function findValue(
  format: EntryFormat,
  snapshot: Snapshot,
  key: Buffer,
  forms: readonly Buffer[],
): Buffer | undefined {
  let found: Buffer | undefined;
  for (const stored of forms) found ??= findForm(format, snapshot, key, stored);
  return found;
}

/** lmdb-js compresses to other bytes than `stored`, and openers may differ in their thresholds. */
function findForm(
  format: EntryFormat,
  snapshot: Snapshot,
  key: Buffer,
  stored: Buffer,
): Buffer | undefined {
  const exactly = (value: Buffer): Buffer | undefined =>
    firstValue(format, snapshot, onlyValue(key, value));
  const found = exactly(stored);
  if (found || !format.inflation) return found;
  const { bytes: plain } = plainValue(format, sliceOf(stored));
  if (plain !== stored && !isCompressed(plain, 0, plain.length) && exactly(plain)) return plain;

  const header = Buffer.of(SHORT_MARKER, plain.length >> 16, plain.length >> 8, plain.length);
  const cursor = snapshot.cursor(format.table, { ...EVERYTHING, key, start: header });
  try {
    while (cursor.next()) {
      const { bytes, start, end } = cursor.value;
      if (inflatedLength(bytes, start, end) !== plain.length) break;
      if (plainValue(format, cursor.value).bytes.equals(plain))
        return cloneBytes(bytes, start, end);
    }
    return undefined;
  } finally {
    cursor.close();
  }
}
