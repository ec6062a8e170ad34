import { NO_BYTES } from '../base/bytes.js';
import type { Key, ReadonlyKey } from '../base/key.js';
import { KiB } from '../base/limits.js';
import { isBytes } from '../base/realm.js';
import { KeyCodec } from '../encoding/keys.js';
import { readOrdered } from '../encoding/ordered.js';
import { invalidArgument } from '../options/checks.js';

const codec = new KeyCodec('ordered-binary', undefined, 8 * KiB);

/** The bytes of a key in the default encoding. */
export function keyValueToBuffer(key: ReadonlyKey): Buffer {
  return codec.encode(key);
}

/** The key that these bytes stand for in the default encoding. */
export function bufferToKeyValue(bytes: Uint8Array): Key {
  if (!isBytes(bytes)) throw invalidArgument('The key', 'a Uint8Array', bytes);
  // The decoder reads whole words.
  return readOrdered(Buffer.concat([bytes, Buffer.alloc(12)]), 0, bytes.length);
}

/** Orders two keys exactly as a database with the default encoding does: -1, 0 or 1. */
export function compareKeys(a: ReadonlyKey, b: ReadonlyKey): number {
  return (codec.bound(a) ?? NO_BYTES).compare(codec.bound(b) ?? NO_BYTES);
}
