/* Finds and adds single entries as bytes. `probe` is always a record at offset 0 with their key. */
import { type ByteRange, EVERYTHING } from '../byte-range.js';
import { cloneBytes, cloneSlice, copyBytes, type Slice, sliceOf } from '../bytes.js';
import { compress, inflate } from '../encoding/compression.js';
import { SluiceError } from '../errors.js';
import {
  keyEnd,
  makeRecord,
  PUT,
  PUT_COMPRESSIBLE,
  RECORD_HEADER_SIZE,
  type RecordBuffer,
  REMOVE_VALUE,
  writeRecordHeader,
} from '../journal/record.js';
import { STAMP_SIZE } from '../settings.js';
import { inflatedLength, isCompressed, SHORT_MARKER } from '../stored-value.js';
import type { Snapshot } from '../view/snapshot.js';
import { type Binding, valueTooLarge } from './binding.js';

export function keyOf(probe: Buffer): Buffer {
  return cloneBytes(probe, RECORD_HEADER_SIZE, keyEnd(probe, 0));
}

/** A probe that outlasts the next call on a binding. */
export function keepProbe(probe: Buffer): Buffer {
  return cloneBytes(probe, 0, keyEnd(probe, 0));
}

/** The value with its prefix, not compressed, and valid until the next read. With dupSort, the first. */
export function findEntry(binding: Binding, snapshot: Snapshot, probe: Buffer): Slice | undefined {
  if (binding.table.dupSort) {
    const stored = firstValue(binding, snapshot, { ...EVERYTHING, key: keyOf(probe) });
    return stored && plainValue(binding, sliceOf(stored));
  }
  const found = snapshot.get(binding.table, probe, binding.inflation);
  return found && binding.isExpired(found) ? undefined : found;
}

/** Adds a put, for a table without dupSort. */
export function appendPut(
  binding: Binding,
  records: RecordBuffer,
  probe: Buffer,
  value: Slice,
  version: number,
  expires: number,
): void {
  const { prefix, settings } = binding;
  const valueAt = keyEnd(probe, 0);
  const valueLength = prefix + value.end - value.start;
  const bytes = records.reserve(valueAt + valueLength);
  const at = records.length;
  const op = binding.compresses(value) ? PUT_COMPRESSIBLE : PUT;
  writeRecordHeader(bytes, at, op, binding.table.id, valueAt - RECORD_HEADER_SIZE, valueLength);
  copyBytes(probe, RECORD_HEADER_SIZE, valueAt, bytes, at + RECORD_HEADER_SIZE);
  if (settings.useVersions) bytes.writeDoubleLE(version, at + valueAt);
  if (settings.expiry) bytes.writeDoubleLE(expires, at + valueAt + prefix - STAMP_SIZE);
  copyBytes(value.bytes, value.start, value.end, bytes, at + valueAt + prefix);
  records.length = at + valueAt + valueLength;
}

/** dupSort: the first stored value of a range. */
export function firstValue(
  binding: Binding,
  snapshot: Snapshot,
  range: ByteRange,
): Buffer | undefined {
  const cursor = snapshot.cursor(binding.table, range);
  try {
    if (!cursor.next()) return undefined;
    return cloneSlice(cursor.value);
  } finally {
    cursor.close();
  }
}

/** dupSort: a stored value as it was before compression. */
export function plainValue({ inflation }: Binding, stored: Slice): Slice {
  const { bytes, start, end } = stored;
  if (!inflation || !isCompressed(bytes, start, end)) return stored;
  return sliceOf(inflate(bytes, start, end, inflation.dictionary));
}

/** dupSort: the form that the tree sorts by. Its size is checked, since the tree treats it as a key. */
export function storedValue(binding: Binding, encoded: Slice): Buffer {
  const { bytes, start, end } = encoded;
  const { maxSize } = binding.keys;
  if (start === end) {
    throw new SluiceError('SLUICE_INVALID_VALUE', 'A dupSort database cannot hold an empty value');
  }
  if (end - start > maxSize) throw valueTooLarge(end - start, maxSize, ' with dupSort');
  const { inflation } = binding;
  const packed =
    inflation && binding.compresses(encoded) && compress(bytes, start, end, inflation, true);
  const stored = packed || cloneBytes(bytes, start, end);
  if (stored.length <= maxSize) return stored;
  throw valueTooLarge(stored.length, maxSize, ' with dupSort, after compression,');
}

/**
 * dupSort: the form in which the key holds this value, if it does. With compression that need not
 * be `stored`: lmdb-js compresses to other bytes, and openers may differ in their thresholds.
 */
export function findValue(
  binding: Binding,
  snapshot: Snapshot,
  key: Buffer,
  stored: Buffer,
): Buffer | undefined {
  const exactly = (value: Buffer): Buffer | undefined =>
    firstValue(binding, snapshot, {
      ...EVERYTHING,
      key,
      start: value,
      end: value,
      inclusiveEnd: true,
    });
  const found = exactly(stored);
  if (found || !binding.inflation) return found;
  const { bytes: plain } = plainValue(binding, sliceOf(stored));
  if (plain !== stored && !isCompressed(plain, 0, plain.length) && exactly(plain)) return plain;

  const header = Buffer.of(SHORT_MARKER, plain.length >> 16, plain.length >> 8, plain.length);
  const cursor = snapshot.cursor(binding.table, { ...EVERYTHING, key, start: header });
  try {
    while (cursor.next()) {
      const { bytes, start, end } = cursor.value;
      if (inflatedLength(bytes, start, end) !== plain.length) break;
      if (plainValue(binding, cursor.value).bytes.equals(plain))
        return cloneBytes(bytes, start, end);
    }
    return undefined;
  } finally {
    cursor.close();
  }
}

/** dupSort: the records that remove every value of a key. The journal holds no open question. */
export function removalsOfKey(binding: Binding, snapshot: Snapshot, key: Buffer): Buffer[] {
  const removals: Buffer[] = [];
  const cursor = snapshot.cursor(binding.table, { ...EVERYTHING, key });
  try {
    while (cursor.next()) {
      const { bytes, start, end } = cursor.value;
      removals.push(makeRecord(REMOVE_VALUE, binding.table.id, key, bytes.subarray(start, end)));
    }
  } finally {
    cursor.close();
  }
  return removals;
}
