import { constants } from 'node:buffer';
import { NO_BYTES, type Slice, withDataView } from '../base/bytes.js';
import { KiB } from '../base/limits.js';
import { isBytes, isError } from '../base/realm.js';
import { Instances } from './instances.js';
import { type KeyEncoder, keyBuffer, ownCopy, readCustomKey } from './keys.js';
import type { RecordEncoder } from './libraries.js';
import { orderedEncoder, readOrdered, writeOrdered } from './ordered.js';
import { overTheLimit, surveyJson, surveyRecord } from './survey.js';
import { decodeText } from './text.js';

/** Turns values into bytes and back. Either may throw anything: the caller adds the code. */
export interface ValueCodec {
  /** The result is valid until the next call on any codec. */
  encode(value: unknown): Slice;
  /** The result does not refer to `bytes`. */
  decode(bytes: Buffer, start: number, end: number): unknown;
  /** What lmdb-js has as `db.encoder`. */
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

export interface CustomDecoder {
  decode(bytes: Buffer, size: number): unknown;
}

/** An `encoder` option that does the work itself. */
export interface CustomEncoder {
  encode(value: unknown): Uint8Array | string;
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
  if (!isBytes(value)) {
    throw new TypeError(
      `expected a string or a Uint8Array, not ${value === null ? 'null' : typeof value}`,
    );
  }
  const { length } = value;
  const bytes = Buffer.isBuffer(value)
    ? value
    : Buffer.from(value.buffer, value.byteOffset, length);
  return encodedSlice(bytes, 0, length);
}

/** As in lmdb-js, an encoder may return a buffer that it reuses, with `start` and `end` set on it. */
export function encodeResult(result: unknown): Slice {
  const slice = encodeBytesOrText(result);
  const { start, end } = result as Partial<Slice>;
  if (typeof start !== 'number' || typeof end !== 'number') return slice;
  if (start >= 0 && start <= end && end <= slice.end) return encodedSlice(slice.bytes, start, end);
  throw new RangeError(`its start and end, ${start} and ${end}, are not within its buffer`);
}

/** Node cannot make a string of more bytes than this, so such a text could not be read again. */
function encodeText(value: unknown): Slice {
  const slice = encodeBytesOrText(value);
  if (slice.end > constants.MAX_STRING_LENGTH) throw overTheLimit(constants.MAX_STRING_LENGTH);
  return slice;
}

export const binaryCodec: ValueCodec = { encode: encodeBytesOrText, decode: ownCopy };

export const stringCodec: ValueCodec = {
  encode: encodeText,
  decode: decodeText,
};

/** @param decoder As in lmdb-js, it takes the place of `JSON.parse`. */
export function jsonCodec(decoder?: CustomDecoder): ValueCodec {
  const encoder = { encode: JSON.stringify as (value: unknown) => string | undefined };
  const stringify = (value: unknown): string | undefined => {
    try {
      return encoder.encode(value);
    } catch (error) {
      if (!isError(error) || error.name !== 'RangeError') throw error;
      if (error.message.includes('string length')) throw overTheLimit(constants.MAX_STRING_LENGTH);
      if (!error.message.includes('call stack')) throw error;
      throw new RangeError('it is nested too deeply for JSON.stringify', { cause: error });
    }
  };
  return {
    encoder,
    decoder,
    encode(value) {
      if (encoder.encode === JSON.stringify) surveyJson(value);
      const text = stringify(value);
      if (text === undefined) throw new TypeError(`JSON cannot hold ${typeof value}`);
      return encodeText(text);
    },
    decode(bytes, start, end): unknown {
      if (decoder) return decoder.decode(ownCopy(bytes, start, end), end - start);
      return start === end ? '' : JSON.parse(decodeText(bytes, start, end));
    },
  };
}

/** For values that are encoded as keys are: in ordered-binary, unless an encoder is given. */
export function keyLikeCodec(custom?: KeyEncoder): ValueCodec {
  const encode = (value: unknown): Slice => {
    const end = custom
      ? custom.writeKey(value as never, scratch, 0)
      : writeOrdered(value, scratch, 0);
    if (!(end > 0 && end <= MAX_ORDERED_SIZE)) {
      throw new RangeError(`it must encode to between 1 and ${MAX_ORDERED_SIZE} bytes`);
    }
    return encodedSlice(scratch, 0, end);
  };
  const decode = (bytes: Buffer, start: number, end: number): unknown =>
    custom ? readCustomKey(custom, bytes, start, end) : readOrdered(bytes, start, end);
  const keys = custom ?? orderedEncoder;
  // lmdb-js adds the last two to the program's own object, which is not ours to change.
  const encoder = {
    ...keys,
    writeKey: keys.writeKey.bind(keys),
    readKey: keys.readKey.bind(keys),
    encode: (value: unknown): Buffer => ownCopy(scratch, 0, encode(value).end),
    // The reader of ordered-binary reads whole words.
    decode: (bytes: Uint8Array): unknown =>
      decode(withDataView(Buffer.concat([bytes, Buffer.alloc(12)])), 0, bytes.length),
  };
  return { encoder, decoder: encoder, encode, decode };
}

/** @param format What the encoder writes, if it is an instance of msgpackr's or cbor-x's class. */
export function customCodec(
  encoder: CustomEncoder,
  decoder: CustomDecoder,
  format?: 'msgpack' | 'cbor',
): ValueCodec {
  const instances = format && new Instances(format, encoder as unknown as RecordEncoder);
  return {
    encoder,
    decoder,
    encode: (value) =>
      encodeResult(encoder.encode(instances ? surveyRecord(value, instances) : value)),
    decode: (bytes, start, end) => decoder.decode(ownCopy(bytes, start, end), end - start),
  };
}
