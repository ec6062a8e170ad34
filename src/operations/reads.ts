import { cloneSlice, type Slice } from '../base/bytes.js';
import { IF_EXISTS } from '../base/constants.js';
import { isBytes } from '../base/realm.js';
import type { Cached } from '../cache/entry.js';
import { asBinary } from '../encoding/binary.js';
import { ownCopy } from '../encoding/keys.js';
import { decodeText } from '../encoding/text.js';
import { keyEnd } from '../journal/record.js';
import { checkGetOptions } from '../options/call-options.js';
import type { GetOptions } from '../options/types.js';
import { findEntry, findValue, keepLookupKey } from '../tables/entries.js';
import { hasPassed } from '../tables/entry-format.js';
import type { TableCache } from '../tables/table-cache.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { TableHandle } from '../tables/table-handle.js';
import { UNDECIDED } from '../tree/lookup.js';
import { namesTable } from './reserved-keys.js';
import type { Entry } from './results.js';

let lastVersion = 0;

/** The version of the last entry that was read from a database with `useVersions`. */
export function getLastVersion(): number {
  return lastVersion;
}

export function noteVersion(version: number | undefined): void {
  if (version !== undefined) lastVersion = version;
}

export function readValue(handle: TableHandle, key: unknown, options?: GetOptions): unknown {
  const { cache } = handle;
  // Closing, dropping and new settings all empty the cache, so a hit needs none of those checks.
  if (cache && options === undefined && handle.view.fresh && !handle.stage) {
    const value = cache.objects.lookupHot(key, noteVersion);
    if (value !== undefined) return value;
  }
  return readValueSlowly(handle, key, options);
}

function readValueSlowly(
  handle: TableHandle,
  key: unknown,
  options: GetOptions | undefined,
): unknown {
  const codec = handle.reading();
  const { cache } = handle;
  if (cache && !options?.transaction) return readCached(handle, codec, cache, key)?.value;
  const found = find(handle, codec, key, options);
  return found && codec.decode(found);
}

/** @param fresh Decode anew, so that the caller may change the value without touching the cache. */
export function readEntry(
  handle: TableHandle,
  key: unknown,
  options?: GetOptions,
  fresh = false,
): Entry<unknown> | undefined {
  const codec = handle.reading();
  const { cache } = handle;
  const cached =
    cache && !fresh && !options?.transaction
      ? readCached(handle, codec, cache, key)
      : decodeEntry(codec, find(handle, codec, key, options));
  if (cached?.value === undefined) return undefined;
  const entry: Entry<unknown> = { value: cached.value };
  if (cached.version !== undefined) entry.version = cached.version;
  if (cached.expires !== 0) entry.expires = cached.expires;
  return entry;
}

export function readBytes(
  handle: TableHandle,
  key: unknown,
  options?: GetOptions,
): Buffer | undefined {
  const codec = handle.reading();
  const found = find(handle, codec, key, options);
  return found && ownCopy(found.bytes, found.start + codec.prefix, found.end);
}

export function readText(
  handle: TableHandle,
  key: unknown,
  options?: GetOptions,
): string | undefined {
  const codec = handle.reading();
  const found = find(handle, codec, key, options);
  return found && decodeText(found.bytes, found.start + codec.prefix, found.end);
}

/** As in lmdb-js, `expected` is a version if there are versions, else a value; null asks for absence. */
export function exists(
  handle: TableHandle,
  key: unknown,
  expected: unknown,
  options?: GetOptions,
): boolean {
  const codec = handle.reading();
  const { useVersions } = codec.settings;
  if (expected != null && expected !== IF_EXISTS && !useVersions) {
    return hasValue(handle, codec, key, expected, options);
  }
  const { cache } = handle;
  const outside = cache && !options?.transaction && !handle.stage;
  const queued = outside ? cache.objects.lookupQueued(cache.idOf(key)) : undefined;
  const present = queued
    ? unexpired(queued)?.value !== undefined
    : isStored(handle, codec, key, options);
  if (expected === null) return !present;
  return present && (expected === undefined || expected === IF_EXISTS || expected === lastVersion);
}

/** Brings the entries into memory, on another thread. */
export async function prefetch(handle: TableHandle, keys: Iterable<unknown>): Promise<void> {
  const codec = handle.reading();
  const encoded = [...keys].map((key) => codec.keys.encode(isPair(key) ? key.key : key));
  const { tree } = handle.table.incarnation;
  if (tree && encoded.length > 0) await handle.view.tree.prefetch(tree, encoded);
}

/** lmdb-js also takes `{ key, value }`, for one value of a dupSort key. */
function isPair(key: unknown): key is { key: unknown } {
  const pair = key as { key?: unknown; value?: unknown } | null | undefined;
  return pair?.key !== undefined && pair.value !== undefined;
}

function find(
  handle: TableHandle,
  codec: TableCodec,
  key: unknown,
  options: GetOptions | undefined,
): Slice | undefined {
  let found = options ? UNDECIDED : codec.shortcut.get(key);
  if (found === UNDECIDED) found = findInSource(handle, codec, key, options);
  if (found && codec.prefix > 0) noteVersion(codec.versionOf(found));
  return found;
}

function findInSource(
  handle: TableHandle,
  codec: TableCodec,
  key: unknown,
  options: GetOptions | undefined,
): Slice | undefined {
  if (options) checkGetOptions(options);
  const snapshot = handle.source(options);
  const lookupKey = codec.lookupKey(key);
  if (codec.isRoot && namesTable(codec, lookupKey)) return undefined;
  const { table } = codec;
  if (table.dupSort && !codec.inflation && snapshot.getsFirstValue(table, lookupKey)) {
    return snapshot.get(table, lookupKey);
  }
  return findEntry(codec, snapshot, lookupKey);
}

function isStored(
  handle: TableHandle,
  codec: TableCodec,
  key: unknown,
  options: GetOptions | undefined,
): boolean {
  // A version has to be noted, an expiry compared, and a dupSort key may have lost all its values.
  if (codec.prefix > 0 || codec.table.dupSort)
    return find(handle, codec, key, options) !== undefined;
  const isThere = options ? UNDECIDED : codec.shortcut.has(key);
  if (isThere !== UNDECIDED) return isThere;
  if (options) checkGetOptions(options);
  const snapshot = handle.source(options);
  const lookupKey = codec.lookupKey(key);
  return !(codec.isRoot && namesTable(codec, lookupKey)) && snapshot.has(codec.table, lookupKey);
}

function decodeEntry(codec: TableCodec, found: Slice | undefined): Cached | undefined {
  if (!found) return undefined;
  // Decoding may read the shared structures, and that spoils `found`.
  const version = codec.versionOf(found);
  const expires = codec.expiryOf(found);
  return { value: codec.decode(found), version, expires };
}

function readCached(
  handle: TableHandle,
  codec: TableCodec,
  cache: TableCache,
  key: unknown,
): Cached | undefined {
  const { objects } = cache;
  const id = cache.idOf(key);
  const { stage } = handle;
  // A transaction does not see the writes that are queued behind it.
  const hit = stage ? undefined : objects.lookup(id);
  if (hit) return unexpired(hit);

  const found = find(handle, codec, key, undefined);
  if (!found) return undefined;
  const staged = stage?.holding(found.bytes);
  if (staged) {
    const tag = staged.tagAt(found.start - keyEnd(codec.lookupKey(key), 0));
    return objects.lookupWrite(tag) ?? decodeEntry(codec, found);
  }
  const known = stage && objects.lookupCommitted(id);
  if (known) return known;
  const size = found.end - found.start;
  const entry = decodeEntry(codec, found) as Cached;
  objects.insert(id, entry, size);
  return entry;
}

function unexpired(entry: Cached): Cached | undefined {
  if (hasPassed(entry.expires)) return undefined;
  noteVersion(entry.version);
  return entry;
}

function hasAmongValues(
  handle: TableHandle,
  codec: TableCodec,
  userKey: unknown,
  value: unknown,
  options: GetOptions | undefined,
): boolean {
  const key = codec.keys.encode(userKey);
  const encoded = codec.encode(value);
  const size = encoded.end - encoded.start;
  if (size === 0 || size > codec.keys.maxSize) return false;
  if (!codec.inflation && !codec.structuresKey) {
    const stored = cloneSlice(encoded);
    return handle.source(options).hasValue(codec.table, key, stored);
  }
  const forms = codec.storedForms(value);
  return findValue(codec, handle.source(options), key, forms) !== undefined;
}

function hasValue(
  handle: TableHandle,
  codec: TableCodec,
  key: unknown,
  given: unknown,
  options: GetOptions | undefined,
): boolean {
  const value = codec.raw && isBytes(given) ? asBinary(given) : given;
  if (codec.settings.dupSort) return hasAmongValues(handle, codec, key, value, options);
  const lookupKey = keepLookupKey(codec.lookupKey(key));
  // With shared structures one value has several encodings, so both sides get the same one.
  const wanted = codec.encodeCanonical(value) ?? cloneSlice(codec.encode(value));
  const found = findEntry(codec, handle.source(options), lookupKey);
  if (!found) return false;
  const stored = ownCopy(found.bytes, found.start + codec.prefix, found.end);
  if (stored.equals(wanted)) return true;
  return codec.values.canonical?.(stored, 0, stored.length).equals(wanted) ?? false;
}
