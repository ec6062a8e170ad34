import { compareRecords, keyEnd, TABLE_OFFSET } from './record.js';

/** Runs this short are finished by comparing whole records. */
const SHORT_RUN = 6;
const DIGIT_SIZE = 4;
/** Bounds the recursion that keys made of ever longer common prefixes could cause. */
const MAX_LEVELS = 64;

/**
 * Sorts record offsets by table, key and dupSort value, in place. Records of one entry end up in
 * the order of their offsets, so the last of them is the newest.
 *
 * Four bytes of each key are packed with its offset into one 64-bit word, which the runtime sorts
 * natively; runs that tie go on to the next four bytes. That avoids a comparator call per step.
 */
export function sortRecords(bytes: Buffer, offsets: Int32Array): void {
  const words = new BigUint64Array(offsets.length);
  // Little-endian, like every platform that the engine ships for: offset low, digit high.
  const halves = new Uint32Array(words.buffer);
  for (let i = 0; i < offsets.length; i++) halves[2 * i] = offsets[i];

  function sortRun(from: number, to: number, depth: number, level: number): void {
    if (to - from <= SHORT_RUN) return insertionSort(bytes, halves, from, to);
    let digits = Digits.Same;
    for (; digits === Digits.Same; depth += DIGIT_SIZE) {
      digits = loadDigits(bytes, halves, from, to, depth);
    }
    if (digits === Digits.Exhausted || level > MAX_LEVELS) {
      return comparisonSort(bytes, halves, from, to);
    }
    if (digits === Digits.Mixed) words.subarray(from, to).sort();
    for (let start = from, i = from + 1; i <= to; i++) {
      if (i < to && halves[2 * i + 1] === halves[2 * start + 1]) continue;
      if (i - start > 1) sortRun(start, i, depth, level + 1);
      start = i;
    }
  }

  sortRun(0, offsets.length, 0, 0);
  for (let i = 0; i < offsets.length; i++) offsets[i] = halves[2 * i];
}

enum Digits {
  Same,
  Ascending,
  Mixed,
  /** Every key ended before this depth. */
  Exhausted,
}

function loadDigits(
  bytes: Buffer,
  halves: Uint32Array,
  from: number,
  to: number,
  depth: number,
): Digits {
  let exhausted = true;
  let ascending = true;
  let previous = 0;
  for (let i = from; i < to; i++) {
    const record = halves[2 * i];
    const at = record + TABLE_OFFSET + depth;
    const end = keyEnd(bytes, record);
    let digit = 0;
    for (let j = at; j < at + DIGIT_SIZE; j++) digit = (digit << 8) | (j < end ? bytes[j] : 0);
    digit >>>= 0;
    halves[2 * i + 1] = digit;
    if (at < end) exhausted = false;
    if (digit < previous) ascending = false;
    previous = digit;
  }
  if (exhausted) return Digits.Exhausted;
  if (!ascending) return Digits.Mixed;
  return halves[2 * from + 1] === previous ? Digits.Same : Digits.Ascending;
}

function insertionSort(bytes: Buffer, halves: Uint32Array, from: number, to: number): void {
  for (let i = from + 1; i < to; i++) {
    const record = halves[2 * i];
    let j = i;
    for (; j > from; j--) {
      const other = halves[2 * j - 2];
      if ((compareRecords(bytes, other, bytes, record) || other - record) < 0) break;
      halves[2 * j] = other;
    }
    halves[2 * j] = record;
  }
}

function comparisonSort(bytes: Buffer, halves: Uint32Array, from: number, to: number): void {
  const run = Array.from({ length: to - from }, (_, i) => halves[2 * (from + i)]);
  run.sort((a, b) => compareRecords(bytes, a, bytes, b) || a - b);
  run.forEach((record, i) => (halves[2 * (from + i)] = record));
}
