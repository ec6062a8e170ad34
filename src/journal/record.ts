/*
 * A record is one settled change. A frame's payload is records back to back:
 *
 *   record := op:u8 keyLength:u16le valueLength:u32le table:u32be key value
 *
 * The table is big-endian and touches the key, so that the two sort and hash as one run of bytes.
 * In a dupSort table the value is part of that run. uint32 keys are big-endian here too.
 *
 * The accessors take a buffer and an offset, which avoids an object per record.
 */
import { cloneBytes, compareBytes, copyBytes, NO_BYTES } from '../base/bytes.js';
import { SluiceError, wrapError } from '../base/errors.js';
import { freeIfLarge } from '../base/free-memory.js';
import { KiB, MAX_COMMIT_SIZE, MiB } from '../base/limits.js';
import { poison } from '../base/poison.js';

export const PUT = 1;
/** A put whose value the checkpoint compresses. */
export const PUT_COMPRESSIBLE = 2;
/** It is never journalled for a dupSort table that exists: see write-queue/key-removals.ts. */
export const REMOVE = 3;
/** dupSort only. The value is in its stored form, since the tree sorts by that. */
export const ADD_VALUE = 4;
export const REMOVE_VALUE = 5;
export const CLEAR = 6;
/** The value is the table's definition, as JSON. */
export const DEFINE = 7;
/** The value is the table's name, or nothing. */
export const DROP = 8;
/** The value is the store's definition, as JSON, and the table is the root. */
export const CONFIGURE = 9;

export const TABLE_OFFSET = 7;
export const RECORD_HEADER_SIZE = 11;

/** Control records act on a whole table and have no key. */
export function isControl(op: number): boolean {
  return op >= CLEAR;
}

export function isRemoval(op: number): boolean {
  return op === REMOVE || op === REMOVE_VALUE;
}

export function tableOf(bytes: Uint8Array, at: number): number {
  return (bytes[at + 7] << 24) | (bytes[at + 8] << 16) | (bytes[at + 9] << 8) | bytes[at + 10];
}

export function keyEnd(bytes: Uint8Array, at: number): number {
  return at + RECORD_HEADER_SIZE + (bytes[at + 1] | (bytes[at + 2] << 8));
}

export function recordEnd(bytes: Uint8Array, at: number): number {
  const valueLength =
    bytes[at + 3] | (bytes[at + 4] << 8) | (bytes[at + 5] << 16) | (bytes[at + 6] << 24);
  return keyEnd(bytes, at) + valueLength;
}

/** A copy of the record's key. */
export function keyOf(bytes: Buffer, at = 0): Buffer {
  return cloneBytes(bytes, at + RECORD_HEADER_SIZE, keyEnd(bytes, at));
}

export function countRecords(bytes: Uint8Array, start: number, end: number): number {
  let count = 0;
  for (let at = start; at < end; at = recordEnd(bytes, at)) count++;
  return count;
}

/** Where the bytes that identify the record's entry end. They start at {@link TABLE_OFFSET}. */
export function identityEnd(bytes: Uint8Array, at: number): number {
  const op = bytes[at];
  return op === ADD_VALUE || op === REMOVE_VALUE ? recordEnd(bytes, at) : keyEnd(bytes, at);
}

/** Orders by table and key alone. */
export function compareKeysOf(a: Uint8Array, aAt: number, b: Uint8Array, bAt: number): number {
  return compareBytes(a, aAt + TABLE_OFFSET, keyEnd(a, aAt), b, bAt + TABLE_OFFSET, keyEnd(b, bAt));
}

/** Orders by table, key and, in a dupSort table, value. Zero means the same entry. */
export function compareRecords(a: Uint8Array, aAt: number, b: Uint8Array, bAt: number): number {
  return (
    compareKeysOf(a, aAt, b, bAt) ||
    compareBytes(a, keyEnd(a, aAt), identityEnd(a, aAt), b, keyEnd(b, bAt), identityEnd(b, bAt))
  );
}

export function writeRecordHeader(
  bytes: Uint8Array,
  at: number,
  op: number,
  table: number,
  keyLength: number,
  valueLength: number,
): void {
  bytes[at] = op;
  bytes[at + 1] = keyLength;
  bytes[at + 2] = keyLength >> 8;
  bytes[at + 3] = valueLength;
  bytes[at + 4] = valueLength >> 8;
  bytes[at + 5] = valueLength >> 16;
  bytes[at + 6] = valueLength >> 24;
  bytes[at + 7] = table >> 24;
  bytes[at + 8] = table >> 16;
  bytes[at + 9] = table >> 8;
  bytes[at + 10] = table;
}

/** A record in a buffer of its own, at offset 0. */
export function makeRecord(
  op: number,
  table: number,
  key: Uint8Array = NO_BYTES,
  value: Uint8Array = NO_BYTES,
): Buffer {
  const record = Buffer.allocUnsafe(RECORD_HEADER_SIZE + key.length + value.length);
  writeRecordHeader(record, 0, op, table, key.length, value.length);
  copyBytes(key, 0, key.length, record, RECORD_HEADER_SIZE);
  copyBytes(value, 0, value.length, record, RECORD_HEADER_SIZE + key.length);
  return record;
}

/** V8 counts a large buffer as used, and a few of those cause a full collection. */
const SMALL_CAPACITY = MiB;
const MAX_CAPACITY = 2 ** 31 - 1;

/** Growing copies the records to fresh pages, and touching those costs several times as much as the copy. */
function largeStep(needed: number): number {
  return needed <= 4 * MiB ? 4 * MiB : 64 * MiB;
}

function allocate(wanted: number, needed: number): Buffer {
  try {
    return Buffer.allocUnsafeSlow(wanted);
  } catch (cause) {
    if (wanted > needed) return allocate(needed, needed);
    const context = `There is no memory for ${needed} bytes of commits`;
    throw wrapError('SLUICE_COMMIT_TOO_LARGE', context, cause);
  }
}

/** Records that only append, apart from a rollback to an earlier length. */
export class RecordBuffer {
  bytes: Buffer = NO_BYTES;
  length = 0;
  /** False only if there is no control record. */
  hasControl = false;
  /** The greatest length at a reset. */
  private used = 0;
  /** The large buffers that `bytes` has been. Readers may still be in them, so they last until a reset. */
  private readonly outgrown: WeakRef<Buffer>[] = [];

  /**
   * @param limit The most bytes that may be added.
   * @param usualSize Once the buffer is no longer small it grows straight to this size. Pages
   *   that are never touched cost no memory, and it saves the copies of growing in steps.
   */
  constructor(
    private readonly limit: number = MAX_CAPACITY,
    readonly usualSize: number = 0,
  ) {}

  /** Makes room for `size` more bytes. Earlier bytes keep their offsets. */
  reserve(size: number): Buffer {
    const needed = this.length + size;
    return needed <= this.bytes.length ? this.bytes : this.grow(needed);
  }

  /** Adds whole records. */
  append(source: Uint8Array, start = 0, end: number = source.length): void {
    copyBytes(source, start, end, this.reserve(end - start), this.length);
    this.length += end - start;
  }

  appendControl(op: number, table: number, value?: Uint8Array): void {
    this.append(makeRecord(op, table, NO_BYTES, value));
    this.hasControl = true;
  }

  /** Empties the buffer for reuse, and gives its memory back if more than `keep` bytes of it were used. */
  reset(keep: number): void {
    this.used = Math.min(Math.max(this.used, this.length), this.bytes.length);
    if (this.used > keep) this.free();
    poison(this.bytes, this.length);
    this.length = 0;
    this.hasControl = false;
  }

  /** Gives its memory back at once. Nothing may read the records any more. */
  free(): void {
    for (const bytes of [this.bytes, ...this.outgrown.splice(0).map((each) => each.deref())]) {
      if (bytes) freeIfLarge(bytes);
    }
    this.bytes = NO_BYTES;
  }

  private grow(needed: number): Buffer {
    if (needed > this.limit) {
      throw new SluiceError(
        'SLUICE_COMMIT_TOO_LARGE',
        `One commit can hold ${MAX_COMMIT_SIZE} bytes; await the earlier writes before adding more`,
      );
    }
    let capacity = Math.max(needed, this.bytes.length * 2, 4 * KiB);
    if (capacity > SMALL_CAPACITY)
      capacity = Math.max(capacity, this.usualSize || largeStep(needed));
    // Pages that are never touched cost nothing, and a checkpoint sorts in the room after its records.
    if (this.usualSize > 0 && needed > this.usualSize)
      capacity = Math.max(capacity, Math.ceil((needed * 4) / 3));
    const grown = allocate(Math.min(capacity, this.limit), needed);
    this.bytes.copy(grown, 0, 0, this.length);
    if (this.bytes.length > SMALL_CAPACITY) this.outgrown.push(new WeakRef(this.bytes));
    this.used = 0;
    return (this.bytes = grown);
  }
}
