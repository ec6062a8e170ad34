import { cloneBytes } from '../base/bytes.js';
import { messageOf, SluiceError } from '../base/errors.js';
import { KiB } from '../base/limits.js';
import type { KeyEncoding } from '../base/settings.js';
import { readOrdered, SEPARATOR, writeOrdered } from './ordered.js';

/** A custom encoding of keys. The order of its bytes is the order of the database. */
export interface KeyEncoder {
  /** Writes the key into `target` from `start` on, and returns the position after it. */
  writeKey(key: never, target: Buffer, start: number): number;
  readKey(source: Buffer, start: number, end: number): unknown;
}

type ViewedBuffer = Buffer & { dataView: DataView };

/** Encoders may write past a key, and must fail well before running out of room would go unnoticed. */
const KEY_ROOM = 16 * KiB;

/** In ordered-binary, every string sorts from the first of these bytes and below the second. */
const FIRST_STRING_BYTE = 27;
const ABOVE_STRINGS = 255;

/** A buffer that keys can be encoded into. Encoders that were written for lmdb-js expect `dataView`. */
export function keyBuffer(): Buffer {
  return withDataView(Buffer.alloc(KEY_ROOM));
}

export function withDataView(bytes: Buffer & { dataView?: DataView }): ViewedBuffer {
  bytes.dataView ??= new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  return bytes as ViewedBuffer;
}

/** A copy with an ArrayBuffer of its own, as users get it from lmdb-js. */
export function ownCopy(bytes: Uint8Array, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafeSlow(end - start);
  copy.set(bytes.subarray(start, end));
  return copy;
}

const scratch = keyBuffer();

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
      if (cause instanceof RangeError && this.encoding !== 'custom')
        throw this.tooLarge(sizeOf(key));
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
    if (this.custom) return this.custom.readKey(withDataView(bytes), start, end);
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
    if (prefix instanceof Uint8Array) return withSuccessor(Buffer.from(prefix), this.maxSize);
    if (this.encoding !== 'ordered-binary') return withSuccessor(this.bound(prefix), this.maxSize);
    if (prefix === '') return [Buffer.of(FIRST_STRING_BYTE), Buffer.of(ABOVE_STRINGS)];
    if (typeof prefix === 'string') return withSuccessor(this.encode(prefix), this.maxSize);
    if (Array.isArray(prefix) && prefix.length === 0) return [undefined, undefined];
    const leading = this.encode(Array.isArray(prefix) ? prefix : [prefix]);
    return [leading, Buffer.concat([leading, Buffer.of(SEPARATOR + 1)])];
  }

  private writeOther(key: unknown, target: Buffer, at: number): number {
    if (this.custom) return this.custom.writeKey(key as never, target, at);
    if (this.encoding === 'uint32') {
      if (typeof key !== 'number' || key >>> 0 !== key) {
        throw new TypeError(`${String(key)} is not an integer from 0 to 4294967295`);
      }
      return target.writeUInt32BE(key, at);
    }
    if (!(key instanceof Uint8Array))
      throw new TypeError("keyEncoding 'binary' takes a Uint8Array");
    target.set(key, at);
    return at + key.length;
  }

  private tooLarge(size: number | string): SluiceError {
    const message = `The key has ${size} bytes, and the limit is ${this.maxSize}`;
    return new SluiceError('SLUICE_KEY_TOO_LARGE', message);
  }
}

function sizeOf(key: unknown): number | string {
  const sized = typeof key === 'string' || key instanceof Uint8Array;
  return sized ? Buffer.byteLength(key) : `over ${KEY_ROOM - KiB}`;
}

function withSuccessor(
  prefix: Buffer | undefined,
  maxSize: number,
): [Buffer | undefined, Buffer | undefined] {
  if (!prefix?.length) return [undefined, undefined];
  if (prefix.length > maxSize) {
    const message = `The prefix has ${prefix.length} bytes, and the limit is ${maxSize}`;
    throw new SluiceError('SLUICE_KEY_TOO_LARGE', message);
  }
  const last = prefix.findLastIndex((byte) => byte < 0xff);
  if (last < 0) return [prefix, undefined];
  const successor = Buffer.from(prefix.subarray(0, last + 1));
  successor[last]++;
  return [prefix, successor];
}
