/*
 * Level allows the empty key, and the tree does not. So a key of nothing but zero bytes, the empty
 * one included, is stored with one more. Such keys sort by length and before all others, so the
 * order is unchanged, and every other key is stored as it is.
 */
import type { RangeOptions } from '../../index.js';

/** The range options of Level, with the keys encoded. */
export interface LevelRange {
  gt?: Buffer;
  gte?: Buffer;
  lt?: Buffer;
  lte?: Buffer;
  reverse: boolean;
  /** -1 for none. */
  limit: number;
}

/** A range of stored keys. */
export interface StoredRange extends RangeOptions {
  start?: Buffer;
  end?: Buffer;
}

function isAllZeros(key: Buffer): boolean {
  for (let i = 0; i < key.length; i++) if (key[i] !== 0) return false;
  return true;
}

export function toStoredKey(key: Buffer): Buffer {
  return isAllZeros(key) ? Buffer.alloc(key.length + 1) : key;
}

export function fromStoredKey(stored: Buffer): Buffer {
  return isAllZeros(stored) ? stored.subarray(1) : stored;
}

/** A copy, since the caller may reuse its buffer before an iterator reads. */
function toBound(key: Buffer | undefined): Buffer | undefined {
  return key && Buffer.from(toStoredKey(key));
}

/** Without the limit. As in Level, `gte` wins over `gt`, and `lte` over `lt`. */
export function toStoredRange({ gt, gte, lt, lte, reverse }: LevelRange): StoredRange {
  const [low, high] = [toBound(gte ?? gt), toBound(lte ?? lt)];
  const [start, end] = reverse ? [high, low] : [low, high];
  const [takesStart, takesEnd] = reverse ? [lte, gte] : [gte, lte];
  return {
    ...(start && { start, exclusiveStart: !takesStart }),
    ...(end && { end, inclusiveEnd: Boolean(takesEnd) }),
    reverse,
  };
}

/** The rest of a range from `target` on. Undefined if that lies before its start. */
export function rangeFrom(range: StoredRange, target: Buffer): StoredRange | undefined {
  const start = toBound(target) as Buffer;
  const order = range.start ? start.compare(range.start) * (range.reverse ? -1 : 1) : 1;
  if (order < 0 || (order === 0 && range.exclusiveStart)) return undefined;
  return { ...range, start, exclusiveStart: false };
}
