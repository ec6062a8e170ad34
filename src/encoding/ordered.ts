import { readKey, writeKey } from 'ordered-binary';
import type { Key } from '../base/key.js';
import { KEY_ROOM } from '../base/limits.js';
import { isBytes } from '../base/realm.js';

export const orderedEncoder = { writeKey, readKey };

/** Bytes that have a meaning of their own in ordered-binary. */
export const SEPARATOR = 0;
export const SYMBOL = 2;
const ESCAPE = 4;
const FIRST_NUMBER = 8;
const LAST_NUMBER = 23;
/** Characters from the first of these up to the second stand for themselves, wherever they are. */
const FIRST_PLAIN = 28;
const LAST_PLAIN = 0x7f;
/** The size of a number inside an array. */
const NUMBER_SIZE = 9;

/** From this length on, ordered-binary writes a string as plain UTF-8, without escapes. */
const UNESCAPED_LENGTH = 64;
// eslint-disable-next-line no-control-regex -- these are the characters that need an escape
const UNWRITABLE = /[\0-\x04]|\p{Surrogate}/u;
// eslint-disable-next-line no-control-regex -- a much faster test, which also finds pairs of surrogates
const SUSPECT = /[\0-\x04\ud800-\udfff]/;

/** What the key at hand may still take. A huge one is given up before it has been read or copied. */
let room = 0;

/**
 * Writes a key in ordered-binary and returns where it ends. It may write up to 12 bytes further.
 * Throws for whatever that encoding would confuse with another key, unless it is only a `bound`.
 */
export function writeOrdered(key: unknown, target: Buffer, at: number, bound = false): number {
  if (typeof key === 'string' && key.length < UNESCAPED_LENGTH) return writeShort(key, target, at);
  room = KEY_ROOM;
  return writeKey(normalize(key, bound), target, at);
}

/** The library's function is too large for V8 to inline, and takes twice as long for the usual key. */
function writeShort(key: string, target: Buffer, at: number): number {
  const { length } = key;
  for (let i = 0; i < length; i++) {
    const code = key.charCodeAt(i);
    if (code < FIRST_PLAIN || code > LAST_PLAIN) return writeKey(key, target, at);
    target[at + i] = code;
  }
  return length > 0 ? at + length : writeKey(key, target, at);
}

export function readOrdered(bytes: Buffer, start: number, end: number): Key {
  // For a final null the library reads the byte after the key, and counts on it to be zero.
  const overruns = bytes[end - 1] === SEPARATOR && bytes[end] > 0;
  const key = overruns ? readTerminated(bytes, start, end) : readKey(bytes, start, end);
  if (!Array.isArray(key) || !key.some(upsetsNulls)) return key;
  return readParts(bytes, start, end) ?? key;
}

/** Tells a copy of the library from an encoder that wraps it and changes some keys. */
export function actsAsOrderedBinary(encoder: typeof orderedEncoder): boolean {
  const samples: Key[] = [' Ab/é ', '10', -1.5, true, ['Ab', 2]];
  const results = ({ writeKey: write, readKey: read }: typeof orderedEncoder): unknown[] =>
    samples.map((key) => {
      const bytes = Buffer.alloc(64);
      const end = write(key, bytes, 0);
      return [bytes.toString('hex', 0, end), read(bytes, 0, end)];
    });
  try {
    return JSON.stringify(results(encoder)) === JSON.stringify(results(orderedEncoder));
  } catch {
    // The library takes all of these keys.
    return false;
  }
}

function upsetsNulls(part: Key): boolean {
  return part === null || typeof part === 'symbol';
}

function readTerminated(bytes: Buffer, start: number, end: number): Key {
  const following = bytes[end];
  bytes[end] = 0;
  try {
    return readKey(bytes, start, end);
  } finally {
    bytes[end] = following;
  }
}

/** The library loses count of nulls, which are the same byte as the separator. Undefined if malformed. */
function readParts(bytes: Buffer, start: number, end: number): Key[] | undefined {
  const parts: Key[] = [];
  for (let at = start; at < end; at++) {
    const partEnd = endOfPart(bytes, at, end);
    if (partEnd > end || (partEnd < end && bytes[partEnd] !== SEPARATOR)) break;
    parts.push(readKey(bytes, at, partEnd));
    if (partEnd === end) return parts;
    at = partEnd;
  }
  return undefined;
}

function endOfPart(bytes: Buffer, at: number, end: number): number {
  const type = bytes[at];
  if (type < FIRST_NUMBER && type !== SYMBOL) return at + 1;
  // The further digits of a bigint are never zero bytes, and in a string those are escaped.
  if (type >= FIRST_NUMBER && type <= LAST_NUMBER) at += NUMBER_SIZE;
  while (at < end && bytes[at] !== SEPARATOR) at += bytes[at] === ESCAPE ? 2 : 1;
  return at;
}

function take(size: number): void {
  if ((room -= size) < 0) throw new RangeError(`it has over ${KEY_ROOM} bytes`);
}

function normalize(key: unknown, bound: boolean): Key {
  switch (typeof key) {
    case 'string':
      take(key.length);
      if (key.length >= UNESCAPED_LENGTH && !bound && SUSPECT.test(key) && UNWRITABLE.test(key)) {
        throw new TypeError(
          `a string of ${UNESCAPED_LENGTH} or more characters cannot hold the characters ` +
            'U+0000 to U+0004 or a lone surrogate',
        );
      }
      return key;
    case 'number':
      // The sign bit of -0 or of a NaN would spill into the type of the key.
      return key === 0 ? 0 : Number.isNaN(key) ? NaN : key;
    case 'bigint':
      if (!Number.isFinite(Number(key))) throw new TypeError('the bigint is too large');
      return key;
    case 'boolean':
      return key;
    case 'symbol':
      if (key.description === undefined) throw new TypeError('a symbol needs a description');
      normalize(key.description, bound);
      return key;
    case 'object':
      if (Array.isArray(key)) {
        take(Math.max(key.length - 1, 0));
        const parts = new Array<Key>(key.length);
        for (let i = 0; i < parts.length; i++) parts[i] = normalize(key[i], bound);
        return parts;
      }
      if (key === null || key instanceof Uint8Array) return key;
      // The library knows only the Uint8Array of this realm.
      if (isBytes(key)) return new Uint8Array(key.buffer, key.byteOffset, key.length);
      throw new TypeError('an object that is not an array or a Uint8Array has no order');
    default:
      if (key === undefined && bound) return key as unknown as Key;
      throw new TypeError(`${typeof key === 'function' ? 'a function' : 'undefined'} has no order`);
  }
}
