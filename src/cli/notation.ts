/* Keys and values as they are typed and printed. What is printed can be typed back. */
import { isUtf8 } from 'node:buffer';
import { bufferToKeyValue, type Key, keyValueToBuffer, type Settings } from '../index.js';
import { abridged, explain, Failure, hasCode, usageError } from './failure.js';
import { checkNamesDiffer, parseJson } from './parse-json.js';
import { fromTyped, stringify } from './typed-json.js';

/** These were surely meant as JSON, so a mistake in one must not be stored as text. */
const STARTS_LIKE_JSON = /^\s*["[{]/;
const JSON_SCALAR = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;
const UNPRINTABLE = /^$|^\s|\s$|[\p{Cc}\p{Surrogate}\p{Bidi_Control}\u2028\u2029]/u;

/** An argument is JSON if it looks like JSON, and otherwise a string. */
export function parseArgument(text: string, literal: boolean | undefined): unknown {
  if (literal || !looksLikeJson(text)) return text;
  try {
    const json = parseJson(text);
    checkNamesDiffer(text, json);
    return fromTyped(json);
  } catch (error) {
    const shown = abridged(text);
    throw usageError(`Cannot read ${shown} as JSON: ${explain(error)}. For text, add --string`);
  }
}

export function parseKey(text: string, settings: Settings, literal: boolean | undefined): Key {
  if (!hasByteKeys(settings)) return parseArgument(text, literal) as Key;
  return toKey(JSON_SCALAR.test(text) ? text : parseArgument(text, literal), settings);
}

/** Where keys are bytes, a string stands for its UTF-8. */
export function toKey(key: unknown, settings: Settings): Key {
  if (typeof key !== 'string' || !hasByteKeys(settings)) return key as Key;
  if (key.isWellFormed()) return Buffer.from(key);
  throw new Failure(`The key ${abridged(stringify(key))} has a lone surrogate, so it has no UTF-8`);
}

/** A database of strings or bytes takes the text as it is. */
export function parseValue(text: string, settings: Settings, literal?: boolean): unknown {
  if (holdsBytes(settings)) return Buffer.from(text);
  return settings.encoding === 'string' ? text : parseArgument(text, literal);
}

export function holdsBytes({ encoding }: Settings): boolean {
  return encoding === 'binary' || encoding === 'custom';
}

/** Decodes a key of a range with `binaryKeys`. */
export function decodeKey(key: Key, { keyEncoding }: Settings): Key {
  return keyEncoding === 'ordered-binary' ? decodeOrdered(key as Buffer) : key;
}

/** Bytes that were stored as they are decode to something else, if at all. They stay bytes. */
function decodeOrdered(bytes: Buffer): Key {
  try {
    const key = bufferToKeyValue(bytes);
    return keyValueToBuffer(key).equals(bytes) ? key : bytes;
  } catch (error) {
    if (error instanceof RangeError || hasCode(error, 'SLUICE_INVALID_KEY')) return bytes;
    if (hasCode(error, 'SLUICE_KEY_TOO_LARGE')) return bytes;
    throw error;
  }
}

export function showKey(key: unknown, settings: Settings): string {
  if (!hasByteKeys(settings)) return typeof key === 'string' ? show(key) : keyJson(key);
  if (!Buffer.isBuffer(key) || !isUtf8(key)) return show(key);
  const text = key.toString();
  return JSON_SCALAR.test(text) ? text : show(text);
}

/** One line: a string as it is unless that would read as something else, and the rest as JSON. */
export function show(value: unknown): string {
  const bare = typeof value === 'string' && !looksLikeJson(value) && !UNPRINTABLE.test(value);
  return bare ? value : stringify(value);
}

/** Written out in digits, a large number would be typed back as a bigint, which is another key. */
function keyJson(key: unknown): string {
  if (Array.isArray(key)) return `[${key.map(keyJson).join(',')}]`;
  const isLarge = Number.isInteger(key) && !Number.isSafeInteger(key);
  return isLarge ? (key as number).toExponential() : stringify(key);
}

function looksLikeJson(text: string): boolean {
  return STARTS_LIKE_JSON.test(text) || JSON_SCALAR.test(text);
}

function hasByteKeys({ keyEncoding }: Settings): boolean {
  return keyEncoding === 'binary' || keyEncoding === 'custom';
}
