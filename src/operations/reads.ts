import { compareBytes, type Slice } from '../base/bytes.js';
import { IF_EXISTS } from '../base/constants.js';
import { type Cached, PendingWrite } from '../cache/object-cache.js';
import { asBinary } from '../encoding/binary.js';
import { ownCopy } from '../encoding/keys.js';
import { keyEnd } from '../journal/record.js';
import type { GetOptions } from '../options/types.js';
import { findEntry, findValue, keepLookupKey, keyOf, storedValue } from '../tables/entries.js';
import { hasPassed } from '../tables/entry-format.js';
import type { TableCache } from '../tables/table-cache.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { Stage } from '../write-queue/stage.js';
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
    const { objects } = cache;
    const { values, versioned } = objects.hot;
    const value = versioned.size === 0 ? values.get(key) : withVersionNoted(versioned.get(key));
    if (value !== undefined) {
      objects.hits++;
      return value;
    }
  }
  return readValueSlowly(handle, key, options);
}

function withVersionNoted(entry: Cached | undefined): unknown {
  noteVersion(entry?.version);
  return entry?.value;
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
  const queued = outside ? cache.objects.queued(cache.idOf(key)) : undefined;
  const present = queued
    ? unexpired(queued)?.value !== undefined
    : find(handle, codec, key, options) !== undefined;
  if (expected === null) return !present;
  return present && (expected === undefined || expected === IF_EXISTS || expected === lastVersion);
}

/** Brings the entries into memory, on another thread. */
export async function prefetch(handle: TableHandle, keys: Iterable<unknown>): Promise<void> {
  const codec = handle.reading();
  const encoded = Array.from(keys, (key) => codec.keys.encode(key));
  const { tree } = handle.table.incarnation;
  if (tree && encoded.length > 0) await handle.view.tree.prefetch(tree, encoded);
}

function find(
  handle: TableHandle,
  codec: TableCodec,
  key: unknown,
  options: GetOptions | undefined,
): Slice | undefined {
  const snapshot = handle.source(options);
  const lookupKey = codec.lookupKey(key);
  if (codec.isRoot && namesTable(codec, lookupKey)) return undefined;
  const found = findEntry(codec, snapshot, lookupKey);
  if (found) noteVersion(codec.versionOf(found));
  return found;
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
  const hit = stage ? undefined : (objects.queued(id) ?? objects.get(id));
  if (hit) return unexpired(hit);

  const found = find(handle, codec, key, undefined);
  if (!found) return undefined;
  if (found.bytes === stage?.records.bytes) {
    return stagedObject(codec, cache, stage, key, found) ?? decodeEntry(codec, found);
  }
  const known = stage && objects.get(id);
  if (known) return known;
  const size = found.end - found.start;
  const entry = decodeEntry(codec, found) as Cached;
  objects.set(id, entry, size);
  return entry;
}

/** The object that was put in this commit, if this cache knows it. */
function stagedObject(
  codec: TableCodec,
  { objects }: TableCache,
  stage: Stage,
  key: unknown,
  found: Slice,
): Cached | undefined {
  const tag = stage.tagAt(found.start - keyEnd(codec.lookupKey(key), 0));
  return tag instanceof PendingWrite && tag.cache === objects && !tag.outdated ? tag : undefined;
}

function unexpired(entry: Cached): Cached | undefined {
  if (hasPassed(entry.expires)) return undefined;
  noteVersion(entry.version);
  return entry;
}

function hasValue(
  handle: TableHandle,
  codec: TableCodec,
  key: unknown,
  value: unknown,
  options: GetOptions | undefined,
): boolean {
  const lookupKey = keepLookupKey(codec.lookupKey(key));
  const encoded = codec.encode(codec.raw && value instanceof Uint8Array ? asBinary(value) : value);
  const snapshot = handle.source(options);
  if (codec.settings.dupSort) {
    const size = encoded.end - encoded.start;
    if (size === 0 || size > codec.keys.maxSize) return false;
    return findValue(codec, snapshot, keyOf(lookupKey), storedValue(codec, encoded)) !== undefined;
  }
  const { bytes, start, end } = encoded;
  const found = findEntry(codec, snapshot, lookupKey);
  if (!found) return false;
  return compareBytes(found.bytes, found.start + codec.prefix, found.end, bytes, start, end) === 0;
}
