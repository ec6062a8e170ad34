/* The one way from a user's value to its bytes, and the errors that this can end in. */
import type { Slice } from '../base/bytes.js';
import { SluiceError, wrapError } from '../base/errors.js';
import { MAX_VALUE_SIZE } from '../base/limits.js';
import { isError } from '../base/realm.js';
import type { ValueEncoding } from '../base/settings.js';
import { rawBytesOf } from './binary.js';
import { encodeResult, type ValueCodec } from './values.js';

/** The result is valid until the next call on any codec. */
export function encodeValue(codec: ValueCodec, encoding: ValueEncoding, value: unknown): Slice {
  if (isPlainlyTooLarge(value) && encoding !== 'custom') {
    throw valueTooLarge(Buffer.byteLength(value), MAX_VALUE_SIZE);
  }
  let encoded: Slice;
  try {
    const rawBytes = rawBytesOf(value);
    encoded = rawBytes ? encodeResult(rawBytes) : codec.encode(value);
  } catch (cause) {
    throw encodingFailure(cause);
  }
  const size = encoded.end - encoded.start;
  if (size > MAX_VALUE_SIZE) throw valueTooLarge(size, MAX_VALUE_SIZE);
  return encoded;
}

/** The error for whatever a codec threw while it encoded a value. */
export function encodingFailure(cause: unknown): SluiceError {
  // A cycle gets this far only behind `toJSON`, an extension or an encoder of the program's own.
  const overflow = isError(cause) && cause.message.includes('call stack');
  const hint = overflow ? ', which is nested too deeply for the stack' : '';
  return wrapError('SLUICE_INVALID_VALUE', `Cannot encode the value${hint}`, cause);
}

export function valueTooLarge(size: number, limit: number, where = ''): SluiceError {
  const message = `The value has ${size} bytes, and the limit${where} is ${limit}`;
  return new SluiceError('SLUICE_VALUE_TOO_LARGE', message);
}

/** Known before the encoder has made a copy of it. */
function isPlainlyTooLarge(value: unknown): value is string | ArrayBuffer {
  if (typeof value === 'string') {
    // A UTF-16 unit takes at most three bytes.
    return value.length > MAX_VALUE_SIZE / 3 && Buffer.byteLength(value) > MAX_VALUE_SIZE;
  }
  const hasBytes = ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
  return hasBytes && value.byteLength > MAX_VALUE_SIZE;
}
