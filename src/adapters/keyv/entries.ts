/*
 * An entry is stored under [namespace, key]. Keyv puts no limit on its keys, and they are often
 * URLs, so one that the store could refuse is replaced by its hash and kept beside the value:
 *
 *   [namespace, key]         → value
 *   [namespace, hash, true]  → [key as JSON, value]
 */
import { createHash } from 'node:crypto';

export type StoredKey = [namespace: string, key: string] | [string, hash: string, hashed: true];

/** With its namespace, this fits the 1,978 bytes that a store of 4 KiB pages allows. */
const MAX_PLAIN_KEY_SIZE = 1024;
// eslint-disable-next-line no-control-regex -- a long string key cannot hold these
const UNWRITABLE = /[\0-\x04]|\p{Surrogate}/u;

export function toStoredKey(namespace: string, key: string): StoredKey {
  if (Buffer.byteLength(key) <= MAX_PLAIN_KEY_SIZE && !UNWRITABLE.test(key))
    return [namespace, key];
  // UTF-8 would give all lone surrogates one hash.
  return [namespace, createHash('sha256').update(key, 'utf16le').digest('base64url'), true];
}

function isHashed(storedKey: StoredKey): boolean {
  return storedKey[2] === true;
}

export function toStoredValue(storedKey: StoredKey, key: string, value: unknown): unknown {
  return isHashed(storedKey) ? [JSON.stringify(key), value] : value;
}

export function fromStored(storedKey: StoredKey, stored: unknown): [key: string, value: unknown] {
  if (!isHashed(storedKey)) return [storedKey[1], stored];
  const [key, value] = stored as [string, unknown];
  return [JSON.parse(key) as string, value];
}
