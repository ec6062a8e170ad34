import { compareBytes, type Slice, sliceOf } from './bytes.js';

/** A range of one table, in bytes. `start` is where iteration begins, also in reverse. */
export interface ByteRange {
  start: Buffer | undefined;
  end: Buffer | undefined;
  exclusiveStart: boolean;
  inclusiveEnd: boolean;
  reverse: boolean;
  /** dupSort only: ranges over the values of this key, which `start` and `end` then bound. */
  key: Buffer | undefined;
  /** If false, values may be missing, and each key of a dupSort table comes once. */
  values: boolean;
}

export const EVERYTHING: ByteRange = {
  start: undefined,
  end: undefined,
  exclusiveStart: false,
  inclusiveEnd: false,
  reverse: false,
  key: undefined,
  values: true,
};

/** dupSort: the range of one value of one key. */
export function onlyValue(key: Buffer, value: Buffer): ByteRange {
  return {
    start: value,
    end: value,
    exclusiveStart: false,
    inclusiveEnd: true,
    reverse: false,
    key,
    values: true,
  };
}

/** The range of keys that has just this one. */
export function onlyKey(key: Buffer): ByteRange {
  return { ...EVERYTHING, start: key, end: key, inclusiveEnd: true };
}

/** Walks a range. `key` and `value` are valid after `next` returns true, until any other read. */
export interface Cursor {
  readonly key: Slice;
  readonly value: Slice;
  next(): boolean;
  close(): void;
}

/** Closes the cursor. */
export function hasNext(cursor: Cursor): boolean {
  try {
    return cursor.next();
  } finally {
    cursor.close();
  }
}

/** Whether a key lies between the bounds of a range of keys. */
export function rangeIncludes(range: ByteRange, { bytes, start, end }: Slice): boolean {
  const direction = range.reverse ? -1 : 1;
  const compareTo = (bound: Buffer): number =>
    direction * compareBytes(bytes, start, end, bound, 0, bound.length);
  return (
    (!range.start || compareTo(range.start) >= (range.exclusiveStart ? 1 : 0)) &&
    (!range.end || compareTo(range.end) <= (range.inclusiveEnd ? 0 : -1))
  );
}

/** Also for a range of the values of one key. */
export function includesKey(range: ByteRange, key: Buffer): boolean {
  return range.key ? range.key.equals(key) : rangeIncludes(range, sliceOf(key));
}
