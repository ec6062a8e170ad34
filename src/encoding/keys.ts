import { inspect } from 'node:util';
import { cloneBytes, copyBytes, NO_BYTES, withDataView } from '../base/bytes.js';
import { messageOf, SluiceError } from '../base/errors.js';
import { KEY_ROOM, KiB, MiB } from '../base/limits.js';
import { isBytes, isError } from '../base/realm.js';
import type { KeyEncoding } from '../base/settings.js';
import { readOrdered, SEPARATOR, writeOrdered } from './ordered.js';

/** A custom encoding of keys. The order of its bytes is the order of the database. */
export interface KeyEncoder {
  /** Writes the key into `target` from `start` on, and returns the position after it. */
  writeKey(key: never, target: Buffer, start: number): number;
  readKey(source: Buffer, start: number, end: number): unknown;
}

/** Zeros after a key: readers that were written for lmdb-js read whole words, and stop at a zero. */
const KEY_PADDING = 12;
const SLAB_SIZE = 8 * KiB;
/** V8 keeps the bytes of an array up to this size in its own heap. */
const SHORT_BYTES = 64;

/** In ordered-binary, every string sorts from the first of these bytes and below the second. */
const FIRST_STRING_BYTE = 27;
const ABOVE_STRINGS = 255;

/** A buffer that keys can be encoded into. Encoders that were written for lmdb-js expect `dataView`. */
export function keyBuffer(): Buffer {
  return withDataView(Buffer.alloc(KEY_ROOM));
}

/** A copy with an ArrayBuffer of its own, as users get it from lmdb-js. */
export function ownCopy(bytes: Buffer, start: number, end: number): Buffer {
  // Unlike a Buffer's own `slice`, this one copies. Its search for the class outweighs a short copy.
  if (end - start > SHORT_BYTES)
    return Uint8Array.prototype.slice.call(bytes, start, end) as Buffer;
  const copy = Buffer.allocUnsafeSlow(end - start);
  for (let at = 0; start < end;) copy[at++] = bytes[start++];
  return copy;
}

const scratch = keyBuffer();

/** Filled from front to back and never again, which avoids a buffer and a DataView per key. */
let slab = NO_BYTES;
let slabUsed = 0;

/** Gives the encoder a copy of the key, since it may return a view of what it was given. */
export function readCustomKey(
  encoder: KeyEncoder,
  bytes: Buffer,
  start: number,
  end: number,
): unknown {
  // In whole words, so that a typed array can be laid over any key.
  const room = (end - start + KEY_PADDING + 7) & ~7;
  if (slabUsed + room > slab.length) {
    slab = withDataView(Buffer.alloc(Math.max(room, SLAB_SIZE)));
    slabUsed = 0;
  }
  const at = slabUsed;
  slabUsed += room;
  copyBytes(bytes, start, end, slab, at);
  return encoder.readKey(slab, at, at + end - start);
}

/** Turns keys into bytes that sort as the tree does, and back. */
export class KeyCodec {
  constructor(
    readonly encoding: KeyEncoding,
    private readonly custom: KeyEncoder | undefined,
    readonly maxSize: number,
  ) {}

  /** Writes into a {@link keyBuffer}, and returns where the key ends. */
  write(key: unknown, target: Buffer, at: number, bound = false): number {
    let end: number;
    try {
      end =
        this.encoding === 'ordered-binary'
          ? writeOrdered(key, target, at, bound)
          : this.writeOther(key, target, at);
    } catch (cause) {
      const outOfRoom = isError(cause) && cause.name === 'RangeError';
      // A custom encoder may have a RangeError of its own, for a key of any size.
      if (outOfRoom && (this.encoding !== 'custom' || lengthOf(key) > KEY_ROOM)) {
        throw this.tooLarge(sizeOf(key));
      }
      throw new SluiceError('SLUICE_INVALID_KEY', `Invalid key: ${messageOf(cause)}`, { cause });
    }
    if (end - at > this.maxSize) throw this.tooLarge(end - at);
    if (!(end > at) && !(bound && end === at)) {
      throw new SluiceError('SLUICE_INVALID_KEY', 'Invalid key: it encodes to no bytes');
    }
    return end;
  }

  read(bytes: Buffer, start: number, end: number): unknown {
    if (this.encoding === 'ordered-binary') return readOrdered(bytes, start, end);
    if (this.encoding === 'uint32') return bytes.readUInt32BE(start);
    if (this.custom) return readCustomKey(this.custom, bytes, start, end);
    return ownCopy(bytes, start, end);
  }

  encode(key: unknown): Buffer {
    return cloneBytes(scratch, 0, this.write(key, scratch, 0));
  }

  /** The bytes of one end of a range, or undefined if that end is open. */
  bound(key: unknown): Buffer | undefined {
    // As in lmdb-js, null is the lowest key here too.
    if (key === null && this.encoding === 'uint32') key = 0;
    const end = key === undefined ? 0 : this.write(key, scratch, 0, true);
    return end > 0 ? cloneBytes(scratch, 0, end) : undefined;
  }

  /** The lowest key with this prefix, and the lowest key above all of them. */
  prefixBounds(prefix: unknown): [Buffer | undefined, Buffer | undefined] {
    if (this.encoding === 'uint32') {
      throw new SluiceError('SLUICE_INVALID_OPTION', 'uint32 keys have no prefix');
    }
    if (isBytes(prefix)) {
      if (prefix.length > this.maxSize) throw this.tooLarge(prefix.length, 'prefix');
      return withSuccessor(Buffer.from(prefix));
    }
    if (this.encoding !== 'ordered-binary') return withSuccessor(this.bound(prefix));
    if (prefix === '') return [Buffer.of(FIRST_STRING_BYTE), Buffer.of(ABOVE_STRINGS)];
    if (typeof prefix === 'string') return withSuccessor(this.encode(prefix));
    if (Array.isArray(prefix) && prefix.length === 0) return [undefined, undefined];
    const leading = this.encode(Array.isArray(prefix) ? prefix : [prefix]);
    return [leading, Buffer.concat([leading, Buffer.of(SEPARATOR + 1)])];
  }

  private writeOther(key: unknown, target: Buffer, at: number): number {
    if (this.custom) return this.custom.writeKey(key as never, target, at);
    if (this.encoding === 'uint32') {
      if (typeof key !== 'number' || key >>> 0 !== key) {
        const shown = inspect(key, { depth: -1, maxStringLength: 40 });
        throw new TypeError(`${shown} is not an integer from 0 to 4294967295`);
      }
      return target.writeUInt32BE(key, at);
    }
    if (!isBytes(key)) throw new TypeError("keyEncoding 'binary' takes a Uint8Array");
    target.set(key, at);
    return at + key.length;
  }

  private tooLarge(size: number | string, what = 'key'): SluiceError {
    const message = `The ${what} has ${size} bytes, and the limit is ${this.maxSize}`;
    return new SluiceError('SLUICE_KEY_TOO_LARGE', message);
  }
}

function sizeOf(key: unknown): number | string {
  if (isBytes(key)) return key.length;
  if (typeof key !== 'string') return `over ${KEY_ROOM - KiB}`;
  // To count the bytes of a string that is in pieces, the runtime would join them first.
  return key.length > 16 * MiB ? `at least ${key.length}` : Buffer.byteLength(key);
}

function lengthOf(key: unknown): number {
  return typeof key === 'string' || isBytes(key) ? key.length : 0;
}

function withSuccessor(prefix: Buffer | undefined): [Buffer | undefined, Buffer | undefined] {
  if (!prefix?.length) return [undefined, undefined];
  const last = prefix.findLastIndex((byte) => byte < 0xff);
  if (last < 0) return [prefix, undefined];
  const successor = Buffer.from(prefix.subarray(0, last + 1));
  successor[last]++;
  return [prefix, successor];
}
