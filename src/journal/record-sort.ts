import { compareRecords, keyEnd, TABLE_OFFSET } from './record.js';

/** Runs this short are sorted without a call into the runtime. */
const SHORT_RUN = 12;
const DIGIT_SIZE = 4;
/** Bounds the recursion that keys made of ever longer common prefixes could cause. */
const MAX_LEVELS = 32;
const REPLACED = 0xffffffff;

export const SORTING_WORDS = 3;

/**
 * Of records in ascending order of offset, returns the last one of each entry, sorted by table, key
 * and dupSort value.
 *
 * @param room For the work and the result: {@link SORTING_WORDS} for each record, aligned to 8 bytes.
 */
export function sortLatest(bytes: Buffer, offsets: Int32Array, room?: Int32Array): Int32Array {
  if (isAscending(bytes, offsets)) return offsets;
  return new Sorter(bytes, offsets, room ?? new Int32Array(SORTING_WORDS * offsets.length)).sort();
}

function isAscending(bytes: Buffer, offsets: Int32Array): boolean {
  for (let i = 1; i < offsets.length; i++) {
    if (compareRecords(bytes, offsets[i - 1], bytes, offsets[i]) >= 0) return false;
  }
  return true;
}

/**
 * Four bytes of each key are packed with its index into one 64-bit word, which the runtime sorts
 * without a comparator. The next four are set aside in the same pass and settle most ties, since
 * going back to the records in sorted order would miss the processor's caches every time.
 */
class Sorter {
  private readonly words: BigUint64Array;
  /** Little-endian, like every platform that the engine ships for: index low, digit high. */
  private readonly halves: Uint32Array;
  /** By index: the digit after the one in `words`. */
  private readonly following: Uint32Array;

  constructor(
    private readonly bytes: Buffer,
    private readonly offsets: Int32Array,
    { buffer, byteOffset }: Int32Array,
  ) {
    const { length } = offsets;
    this.words = new BigUint64Array(buffer, byteOffset, length);
    this.halves = new Uint32Array(buffer, byteOffset, 2 * length);
    this.following = new Uint32Array(buffer, byteOffset + this.words.byteLength, length);
  }

  sort(): Int32Array {
    const { following, halves, offsets } = this;
    for (let i = 0; i < offsets.length; i++) halves[2 * i] = i;
    this.sortFrom(0, offsets.length, TABLE_OFFSET, 0);
    const sorted = new Int32Array(following.buffer, following.byteOffset, following.length);
    let count = 0;
    for (let i = 0; i < offsets.length; i++) {
      if (halves[2 * i] !== REPLACED) sorted[count++] = offsets[halves[2 * i]];
    }
    return sorted.subarray(0, count);
  }

  /** Sorts a run whose records agree before `depth`, if a key that has ended counts as zeros. */
  private sortFrom(from: number, to: number, depth: number, level: number): void {
    const { halves, following } = this;
    if (to - from <= SHORT_RUN || level > MAX_LEVELS) return this.compareWhole(from, to);
    depth = this.skipCommon(from, to, depth);
    if (!this.loadDigits(from, to, depth)) return this.compareWhole(from, to);
    this.sortWords(from, to);
    for (let start = from, end; start < to; start = end) {
      end = this.endOfTie(start, to);
      if (end - start === 1) continue;
      for (let i = start; i < end; i++) halves[2 * i + 1] = following[halves[2 * i]];
      this.sortWords(start, end);
      for (let first = start, last; first < end; first = last) {
        last = this.endOfTie(first, end);
        if (last - first > 1) this.sortFrom(first, last, depth + 2 * DIGIT_SIZE, level + 1);
      }
    }
  }

  /** The depth at which the keys first differ, or one of them ends. */
  private skipCommon(from: number, to: number, depth: number): number {
    const { bytes, halves, offsets } = this;
    const model = offsets[halves[2 * from]];
    let common = keyEnd(bytes, model) - model;
    for (let i = from + 1; i < to && common > depth; i++) {
      const record = offsets[halves[2 * i]];
      const limit = Math.min(common, keyEnd(bytes, record) - record);
      common = depth;
      while (common < limit && bytes[record + common] === bytes[model + common]) common++;
    }
    return Math.max(common, depth);
  }

  /** Returns false if every key has ended before this depth. */
  private loadDigits(from: number, to: number, depth: number): boolean {
    const { bytes, halves, offsets, following } = this;
    let any = false;
    for (let i = from; i < to; i++) {
      const index = halves[2 * i];
      const at = offsets[index] + depth;
      const end = keyEnd(bytes, offsets[index]);
      halves[2 * i + 1] = digitAt(bytes, at, end);
      following[index] = digitAt(bytes, at + DIGIT_SIZE, end);
      any ||= at < end;
    }
    return any;
  }

  /** The run comes in order of index, and so ties stay in it. */
  private sortWords(from: number, to: number): void {
    if (to - from > SHORT_RUN) return void this.words.subarray(from, to).sort();
    const { halves } = this;
    for (let i = from + 1; i < to; i++) {
      const index = halves[2 * i];
      const digit = halves[2 * i + 1];
      let j = i;
      for (; j > from && halves[2 * j - 1] > digit; j--) {
        halves[2 * j] = halves[2 * j - 2];
        halves[2 * j + 1] = halves[2 * j - 1];
      }
      halves[2 * j] = index;
      halves[2 * j + 1] = digit;
    }
  }

  private endOfTie(start: number, to: number): number {
    const { halves } = this;
    let end = start + 1;
    while (end < to && halves[2 * end + 1] === halves[2 * start + 1]) end++;
    return end;
  }

  /** Records of one entry always end up together here, which is where all but the last are dropped. */
  private compareWhole(from: number, to: number): void {
    const { halves } = this;
    // The values of a dupSort key often come in order.
    let ascending = from + 1;
    while (ascending < to && this.compare(halves[2 * ascending - 2], halves[2 * ascending]) < 0) {
      ascending++;
    }
    if (ascending === to) return;
    if (to - from > SHORT_RUN) {
      const run = Array.from({ length: to - from }, (_, i) => halves[2 * (from + i)]);
      run
        .sort((a, b) => this.compare(a, b))
        .forEach((index, i) => (halves[2 * (from + i)] = index));
    } else {
      for (let i = ascending; i < to; i++) {
        const index = halves[2 * i];
        let j = i;
        for (; j > from && this.compare(halves[2 * j - 2], index) > 0; j--) {
          halves[2 * j] = halves[2 * j - 2];
        }
        halves[2 * j] = index;
      }
    }
    for (let i = from + 1; i < to; i++) {
      if (this.compare(halves[2 * i - 2], halves[2 * i]) === 0) halves[2 * i - 2] = REPLACED;
    }
  }

  private compare(a: number, b: number): number {
    return compareRecords(this.bytes, this.offsets[a], this.bytes, this.offsets[b]);
  }
}

function digitAt(bytes: Buffer, at: number, end: number): number {
  if (at + DIGIT_SIZE <= end) {
    return (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
  }
  let digit = 0;
  for (let i = at; i < at + DIGIT_SIZE; i++) digit = (digit << 8) | (i < end ? bytes[i] : 0);
  return digit;
}
