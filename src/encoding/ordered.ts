import { readKey, writeKey } from 'ordered-binary';

/** A key in the default encoding: a primitive, an array of them, or bytes that are already encoded. */
export type Key = Key[] | null | string | symbol | number | bigint | boolean | Uint8Array;

/** From this length on, ordered-binary writes a string as plain UTF-8, without escapes. */
const UNESCAPED_LENGTH = 64;
// eslint-disable-next-line no-control-regex -- these are the characters that need an escape
const UNWRITABLE = /[\0-\x04]|\p{Surrogate}/u;

/**
 * Writes a key in ordered-binary and returns where it ends. It may write up to 12 bytes further.
 * Throws for whatever that encoding would confuse with another key, unless it is only a `bound`.
 */
export function writeOrdered(key: unknown, target: Buffer, at: number, bound = false): number {
  const plain = typeof key === 'string' && key.length < UNESCAPED_LENGTH;
  return writeKey(plain ? key : normalize(key, bound), target, at);
}

export function readOrdered(bytes: Buffer, start: number, end: number): Key {
  return readKey(bytes, start, end);
}

function normalize(key: unknown, bound: boolean): Key {
  switch (typeof key) {
    case 'string':
      if (key.length >= UNESCAPED_LENGTH && !bound && UNWRITABLE.test(key)) {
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
      if (key === null || key instanceof Uint8Array) return key;
      if (Array.isArray(key)) return Array.from(key, (part) => normalize(part, bound));
      throw new TypeError('an object that is not an array or a Uint8Array has no order');
    default:
      if (key === undefined && bound) return key as unknown as Key;
      throw new TypeError(`${typeof key === 'function' ? 'a function' : 'undefined'} has no order`);
  }
}
