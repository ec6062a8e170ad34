import { NONE } from './record-index.js';

const CHUNK_CAPACITY = 256;
/** How full `load` makes a chunk. */
const CHUNK_FILL = 192;

/** A place in a {@link KeyOrder}, valid for one `version` of it. */
export interface Place {
  chunk: number;
  index: number;
}

/** Tells, for keys in ascending order, false for some and then true for the rest. */
export interface Threshold {
  isReached(key: number): boolean;
}

/** A sorted list of keys in small chunks, so that an insert moves little. Chunks are never empty. */
export class KeyOrder {
  /** Changes whenever places do. */
  version = 0;
  size = 0;
  private chunks: Int32Array[] = [];
  private sizes: number[] = [];

  load(sorted: Int32Array): void {
    const count = Math.ceil(sorted.length / CHUNK_FILL);
    const storage = new Int32Array(count * CHUNK_CAPACITY);
    this.chunks = [];
    this.sizes = [];
    for (let i = 0; i < count; i++) {
      const keys = sorted.subarray(i * CHUNK_FILL, (i + 1) * CHUNK_FILL);
      storage.set(keys, i * CHUNK_CAPACITY);
      this.chunks.push(storage.subarray(i * CHUNK_CAPACITY, (i + 1) * CHUNK_CAPACITY));
      this.sizes.push(keys.length);
    }
    this.size = sorted.length;
    this.version++;
  }

  /** Moves `place` to the first key that reaches the threshold, or just past the last key. */
  seek(threshold: Threshold, place: Place): void {
    const { chunks, sizes } = this;
    let low = 0;
    for (let high = chunks.length; low < high;) {
      const middle = (low + high) >> 1;
      if (threshold.isReached(chunks[middle][sizes[middle] - 1])) high = middle;
      else low = middle + 1;
    }
    place.chunk = low;
    place.index = 0;
    if (low === chunks.length) return;
    const chunk = chunks[low];
    for (let high = sizes[low] - 1; place.index < high;) {
      const middle = (place.index + high) >> 1;
      if (threshold.isReached(chunk[middle])) high = middle;
      else place.index = middle + 1;
    }
  }

  /** NONE outside the list. */
  keyAt({ chunk, index }: Place): number {
    return chunk >= 0 && chunk < this.chunks.length ? this.chunks[chunk][index] : NONE;
  }

  step(place: Place, reverse: boolean): void {
    if (reverse) {
      if (--place.index < 0 && --place.chunk >= 0) place.index = this.sizes[place.chunk] - 1;
    } else if (++place.index === this.sizes[place.chunk]) {
      place.chunk++;
      place.index = 0;
    }
  }

  /** Inserts before the key at `place`. */
  insert({ chunk, index }: Place, key: number): void {
    const { chunks, sizes } = this;
    if (chunks.length === 0) return this.load(Int32Array.of(key));
    if (chunk === chunks.length) index = sizes[--chunk];
    const keys = chunks[chunk];
    keys.copyWithin(index + 1, index, sizes[chunk]);
    keys[index] = key;
    this.size++;
    this.version++;
    if (++sizes[chunk] < CHUNK_CAPACITY) return;
    const upper = new Int32Array(CHUNK_CAPACITY);
    upper.set(keys.subarray(CHUNK_CAPACITY / 2));
    chunks.splice(chunk + 1, 0, upper);
    sizes.splice(chunk, 1, CHUNK_CAPACITY / 2, CHUNK_CAPACITY / 2);
  }

  remove({ chunk, index }: Place): void {
    this.chunks[chunk].copyWithin(index, index + 1, this.sizes[chunk]);
    this.size--;
    this.version++;
    if (--this.sizes[chunk] > 0) return;
    this.chunks.splice(chunk, 1);
    this.sizes.splice(chunk, 1);
  }
}
