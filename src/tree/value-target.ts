import { NO_BYTES, type Slice } from '../base/bytes.js';
import { KiB, MiB } from '../base/limits.js';
import type { Inflation } from '../base/stored-value.js';
import { type Compression, engine } from './engine.js';

const USUAL_SIZE = 64 * KiB;
/** A buffer that grew beyond this is given back when the opener goes idle. */
const KEPT_SIZE = 4 * MiB;
/** No value is long enough to have a compression marker at this offset. */
const NEVER = 0xffffffff;
/** The engine reports no failure to decompress, but it then leaves some of these bytes standing. */
export const MARK = 0xc1;
/** Closer marks would slow reads down. A failure after the last mark of a value goes unnoticed. */
const MARK_SPACING = 256;
/** LZ4 may write this far past the end of a value. */
const OVERRUN = 32;

/**
 * The buffer into which the engine copies a value that it reads, decompressing it if asked to.
 * A handle has a buffer of its own only through a `Compression`; without one it would share a
 * global buffer with any lmdb-js on this thread.
 */
export class ValueTarget implements Slice {
  bytes: Buffer = NO_BYTES;
  readonly start = 0;
  end = 0;
  readonly compression: Compression;
  private readonly dictionary: Buffer;
  private readonly prefix: number;

  constructor(inflation?: Inflation, size: number = USUAL_SIZE) {
    this.dictionary = inflation?.dictionary ?? NO_BYTES;
    const startingOffset = (this.prefix = inflation?.prefix ?? NEVER);
    this.compression = new engine.Compression({ dictionary: this.dictionary, startingOffset });
    this.allocate(size);
  }

  grow(size: number): void {
    this.allocate(size < KEPT_SIZE / 2 ? size * 2 : size);
  }

  shrink(): void {
    if (this.bytes.length > KEPT_SIZE) this.allocate(USUAL_SIZE);
  }

  /** Renews the marks that the last value, or a failure to read it, has overwritten. */
  mark(): void {
    const { bytes } = this;
    const end = Math.min(this.end + OVERRUN, bytes.length);
    for (let at = this.prefix; at < end; at += MARK_SPACING) bytes[at] = MARK;
  }

  /** Whether a value of this size fitted, and was written at least up to the last mark within it. */
  holds(size: number): boolean {
    const { bytes, prefix } = this;
    if (size <= prefix) return true;
    return size <= bytes.length && bytes[prefix + ((size - 1 - prefix) & -MARK_SPACING)] !== MARK;
  }

  private allocate(size: number): void {
    // Decoders of keys read in whole words.
    const bytes = Buffer.allocUnsafeSlow(Math.ceil(size / 8) * 8);
    const { dictionary } = this;
    this.compression.setBuffer(bytes.buffer, 0, bytes.length, dictionary, dictionary.length);
    this.bytes = bytes;
    // Nothing in a new buffer is marked.
    if (this.prefix !== NEVER) this.end = bytes.length;
  }
}
