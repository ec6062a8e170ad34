import { compareBytes } from '../base/bytes.js';
import { freeIfLarge } from '../base/free-memory.js';
import { identityEnd, TABLE_OFFSET } from '../journal/record.js';

export const NONE = -1;

/** Random, so that nobody can prepare keys that collide. */
const SEED = (Math.random() * 2 ** 32) | 0;
const INITIAL_ENTRIES = 16;
/** Every commit with a callback or a condition has an index, and most never add to it. */
const NO_ENTRIES = new Int32Array(0);
const NO_SLOTS = new Int32Array(2);
/** Three numbers, up to four slots, and a place in the layer's key order. */
export const BYTES_PER_ENTRY = 48;

export function hashRecord(bytes: Uint8Array, at: number): number {
  return hashBytes(bytes, at + TABLE_OFFSET, identityEnd(bytes, at), 0);
}

export function hashBytes(bytes: Uint8Array, start: number, end: number, salt: number): number {
  let hash = SEED ^ (salt << 8);
  for (let i = start; i < end; i++) {
    hash = Math.imul(hash ^ bytes[i], 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/**
 * A hash index over records, in typed arrays, so that an entry is no object. Entries are numbered
 * in the order of their records. A key is known by the number of its first entry, and each entry
 * points to the one that it replaced, which is what lets a snapshot be just an offset.
 */
export class RecordIndex {
  count = 0;
  /** By entry: the offset of its record. */
  offsets = NO_ENTRIES;
  /** By entry: the one before it for the same key, or NONE. */
  private previous = NO_ENTRIES;
  /** By key: its newest entry. */
  private latest = NO_ENTRIES;
  /** Pairs of a hash and a key plus one, with linear probing. At most half are used. */
  private slots = NO_SLOTS;
  private keys = 0;

  isKey(entry: number): boolean {
    return this.previous[entry] === NONE;
  }

  /** The key of the record in `lookupKey`, or NONE. */
  findKey(bytes: Uint8Array, lookupKey: Uint8Array, hash: number, at = 0): number {
    return this.slots[this.slotOf(bytes, lookupKey, at, hash) + 1] - 1;
  }

  /** The offset of the key's newest record before `limit`, or NONE. */
  recordOf(key: number, limit: number): number {
    let entry = this.latest[key];
    while (entry !== NONE && this.offsets[entry] >= limit) entry = this.previous[entry];
    return entry === NONE ? NONE : this.offsets[entry];
  }

  /** The entry of the record at this offset. */
  entryAt(offset: number): number {
    let low = 0;
    for (let high = this.count - 1; low < high;) {
      const middle = (low + high) >> 1;
      if (this.offsets[middle] < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  add(bytes: Uint8Array, at: number): void {
    if (this.count === this.offsets.length) this.growEntries();
    if (4 * this.keys >= this.slots.length || this.slots === NO_SLOTS) this.growSlots();
    const entry = this.count++;
    const hash = hashRecord(bytes, at);
    const slot = this.slotOf(bytes, bytes, at, hash);
    const key = this.slots[slot + 1] - 1;
    this.offsets[entry] = at;
    this.previous[entry] = key === NONE ? NONE : this.latest[key];
    this.latest[key === NONE ? entry : key] = entry;
    if (key !== NONE) return;
    this.slots[slot] = hash;
    this.slots[slot + 1] = entry + 1;
    this.keys++;
  }

  /** Empties it, and keeps its memory. */
  clear(): this {
    if (this.count > 0) this.slots.fill(0);
    this.count = this.keys = 0;
    return this;
  }

  /** Gives the memory of a large index back at once. It cannot be used afterwards. */
  free(): void {
    for (const numbers of [this.offsets, this.previous, this.latest, this.slots])
      freeIfLarge(numbers);
  }

  /** Undoes the last `add`. */
  pop(bytes: Uint8Array): void {
    const entry = --this.count;
    const at = this.offsets[entry];
    const { slots } = this;
    let hole = this.slotOf(bytes, bytes, at, hashRecord(bytes, at));
    if (!this.isKey(entry)) {
      this.latest[slots[hole + 1] - 1] = this.previous[entry];
      return;
    }
    this.keys--;
    // Keys that were pushed past the freed slot move back, so that probing still reaches them.
    const mask = slots.length - 2;
    for (let slot = (hole + 2) & mask; slots[slot + 1] !== 0; slot = (slot + 2) & mask) {
      if (((slot - (slots[slot] << 1)) & mask) < ((slot - hole) & mask)) continue;
      slots.copyWithin(hole, slot, slot + 2);
      hole = slot;
    }
    slots[hole + 1] = 0;
  }

  /** The slot that holds the key of `lookupKey`'s record, or the free one in which it belongs. */
  private slotOf(bytes: Uint8Array, lookupKey: Uint8Array, at: number, hash: number): number {
    const { slots } = this;
    const mask = slots.length - 2;
    for (let slot = (hash << 1) & mask; ; slot = (slot + 2) & mask) {
      const key = slots[slot + 1] - 1;
      if (key === NONE) return slot;
      if (slots[slot] === hash && isSameEntry(bytes, this.offsets[key], lookupKey, at)) return slot;
    }
  }

  private growEntries(): void {
    for (const name of ['offsets', 'previous', 'latest'] as const) {
      const grown = new Int32Array(this.count * 2 || INITIAL_ENTRIES);
      grown.set(this[name]);
      this[name] = grown;
    }
  }

  private growSlots(): void {
    const old = this.slots;
    const slots = (this.slots = new Int32Array(Math.max(old.length * 2, 4 * INITIAL_ENTRIES)));
    const mask = slots.length - 2;
    for (let i = 0; i < old.length; i += 2) {
      if (old[i + 1] === 0) continue;
      let slot = (old[i] << 1) & mask;
      while (slots[slot + 1] !== 0) slot = (slot + 2) & mask;
      slots[slot] = old[i];
      slots[slot + 1] = old[i + 1];
    }
    freeIfLarge(old);
  }
}

function isSameEntry(a: Uint8Array, aAt: number, b: Uint8Array, bAt: number): boolean {
  const aEnd = identityEnd(a, aAt);
  const bEnd = identityEnd(b, bAt);
  // Equal key lengths too, or a dupSort key and value could split the same bytes differently.
  return (
    a[aAt + 1] === b[bAt + 1] &&
    a[aAt + 2] === b[bAt + 2] &&
    compareBytes(a, aAt + TABLE_OFFSET, aEnd, b, bAt + TABLE_OFFSET, bEnd) === 0
  );
}
