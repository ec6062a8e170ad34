import { NO_BYTES, type Slice } from '../base/bytes.js';
import { KiB } from '../base/limits.js';
import { type KeyEncoder, keyBuffer, ownCopy, withDataView } from './keys.js';
import { readOrdered, writeOrdered } from './ordered.js';

/** Turns values into bytes and back. Either may throw anything: the caller adds the code. */
export interface ValueCodec {
  /** The result is valid until the next call on any codec. */
  encode(value: unknown): Slice;
  /** The result does not refer to `bytes`. */
  decode(bytes: Buffer, start: number, end: number): unknown;
  /** The underlying encoder, if there is one. */
  readonly encoder?: object;
  /** What lmdb-js has as `db.decoder`. */
  readonly decoder?: object;
  /**
   * Only with shared structures, where one value has several encodings: the bytes by which a stored
   * value is compared. They are the caller's own. It may load the structures, which spoils `bytes`.
   */
  canonical?(bytes: Buffer, start: number, end: number): Buffer;
  /** What {@link canonical} would give for this value once it was stored. Saves no structure. */
  encodeCanonical?(value: unknown): Buffer;
}

/** An `encoder` option that does the work itself. */
export interface CustomEncoder {
  encode(value: unknown): Uint8Array | string;
  decode(bytes: Buffer, size: number): unknown;
}

const MAX_ORDERED_SIZE = 8 * KiB;

const encoded: Slice = { bytes: NO_BYTES, start: 0, end: 0 };
const scratch = keyBuffer();

/** Shares one object among all codecs, which avoids an allocation per put. */
export function encodedSlice(bytes: Buffer, start: number, end: number): Slice {
  encoded.bytes = bytes;
  encoded.start = start;
  encoded.end = end;
  return encoded;
}

export function encodeBytesOrText(value: unknown): Slice {
  if (typeof value === 'string') {
    // A UTF-16 unit takes at most three bytes.
    if (value.length * 3 <= scratch.length) return encodedSlice(scratch, 0, scratch.write(value));
    value = Buffer.from(value);
  }
  if (!(value instanceof Uint8Array)) {
    throw new TypeError(
      `expected a string or a Uint8Array, not ${value === null ? 'null' : typeof value}`,
    );
  }
  const { buffer, byteOffset, length } = value;
  const bytes = Buffer.isBuffer(value) ? value : Buffer.from(buffer, byteOffset, length);
  return encodedSlice(bytes, 0, length);
}

export const binaryCodec: ValueCodec = { encode: encodeBytesOrText, decode: ownCopy };

export const stringCodec: ValueCodec = {
  encode: encodeBytesOrText,
  decode: (bytes, start, end) => bytes.toString('utf8', start, end),
};

export const jsonCodec: ValueCodec = {
  encode(value) {
    const text = JSON.stringify(value) as string | undefined;
    if (text === undefined) throw new TypeError(`JSON cannot hold ${typeof value}`);
    return encodeBytesOrText(text);
  },
  decode: (bytes, start, end): unknown =>
    start === end ? '' : JSON.parse(bytes.toString('utf8', start, end)),
};

/** For values that are encoded as keys are: in ordered-binary, unless an encoder is given. */
export function keyLikeCodec(custom?: KeyEncoder): ValueCodec {
  return {
    encoder: custom,
    decoder: custom,
    encode(value) {
      const end = custom
        ? custom.writeKey(value as never, scratch, 0)
        : writeOrdered(value, scratch, 0);
      if (!(end > 0 && end <= MAX_ORDERED_SIZE)) {
        throw new RangeError(`it must encode to between 1 and ${MAX_ORDERED_SIZE} bytes`);
      }
      return encodedSlice(scratch, 0, end);
    },
    decode: (bytes, start, end) =>
      custom ? custom.readKey(withDataView(bytes), start, end) : readOrdered(bytes, start, end),
  };
}

export function customCodec(encoder: CustomEncoder): ValueCodec {
  return {
    encoder,
    decoder: encoder,
    encode: (value) => encodeBytesOrText(encoder.encode(value)),
    decode: (bytes, start, end) => encoder.decode(ownCopy(bytes, start, end), end - start),
  };
}
