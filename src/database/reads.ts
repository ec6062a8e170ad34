import { compareBytes, type Slice } from '../bytes.js';
import { type Cached, PendingWrite } from '../cache/object-cache.js';
import { IF_EXISTS } from '../constants.js';
import { asBinary } from '../encoding/binary.js';
import { ownCopy } from '../encoding/keys.js';
import { keyEnd } from '../journal/record.js';
import type { Stage } from '../write-queue/stage.js';
import { type Binding, hasPassed } from './binding.js';
import { findEntry, findValue, keepProbe, keyOf, storedValue } from './entries.js';
import type { Handle } from './handle.js';
import { namesTable } from './reserved-keys.js';
import type { TableCache } from './table-cache.js';
import type { Entry, GetOptions } from './types.js';

let lastVersion = 0;

/** The version of the last entry that was read from a database with `useVersions`. */
export function getLastVersion(): number {
  return lastVersion;
}

export function noteVersion(version: number | undefined): void {
  if (version !== undefined) lastVersion = version;
}

export function readValue(handle: Handle, key: unknown, options?: GetOptions): unknown {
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

function readValueSlowly(handle: Handle, key: unknown, options: GetOptions | undefined): unknown {
  const binding = handle.reading();
  const { cache } = handle;
  if (cache && !options?.transaction) return readCached(handle, binding, cache, key)?.value;
  const found = find(handle, binding, key, options);
  return found && binding.decode(found);
}

/** @param fresh Decode anew, so that the caller may change the value without touching the cache. */
export function readEntry(
  handle: Handle,
  key: unknown,
  options?: GetOptions,
  fresh = false,
): Entry<unknown> | undefined {
  const binding = handle.reading();
  const { cache } = handle;
  const cached =
    cache && !fresh && !options?.transaction
      ? readCached(handle, binding, cache, key)
      : decodeEntry(binding, find(handle, binding, key, options));
  if (cached?.value === undefined) return undefined;
  const entry: Entry<unknown> = { value: cached.value };
  if (cached.version !== undefined) entry.version = cached.version;
  if (cached.expires !== 0) entry.expires = cached.expires;
  return entry;
}

export function readBytes(handle: Handle, key: unknown, options?: GetOptions): Buffer | undefined {
  const binding = handle.reading();
  const found = find(handle, binding, key, options);
  return found && ownCopy(found.bytes, found.start + binding.prefix, found.end);
}

/** As in lmdb-js, `expected` is a version if there are versions, else a value; null asks for absence. */
export function exists(
  handle: Handle,
  key: unknown,
  expected: unknown,
  options?: GetOptions,
): boolean {
  const binding = handle.reading();
  const { useVersions } = binding.settings;
  if (expected != null && expected !== IF_EXISTS && !useVersions) {
    return hasValue(handle, binding, key, expected, options);
  }
  const { cache } = handle;
  const outside = cache && !options?.transaction && !handle.stage;
  const queued = outside ? cache.objects.queued(cache.idOf(key)) : undefined;
  const present = queued
    ? unexpired(queued)?.value !== undefined
    : find(handle, binding, key, options) !== undefined;
  if (expected === null) return !present;
  return present && (expected === undefined || expected === IF_EXISTS || expected === lastVersion);
}

/** Brings the entries into memory, on another thread. */
export async function prefetch(handle: Handle, keys: Iterable<unknown>): Promise<void> {
  const binding = handle.reading();
  const encoded = Array.from(keys, (key) => binding.keys.encode(key));
  const { tree } = handle.table;
  if (tree && encoded.length > 0) await handle.view.tree.prefetch(tree, encoded);
}

function find(
  handle: Handle,
  binding: Binding,
  key: unknown,
  options: GetOptions | undefined,
): Slice | undefined {
  const snapshot = handle.source(options);
  const probe = binding.probe(key);
  if (binding.isRoot && namesTable(binding, probe)) return undefined;
  const found = findEntry(binding, snapshot, probe);
  if (found) noteVersion(binding.versionOf(found));
  return found;
}

function decodeEntry(binding: Binding, found: Slice | undefined): Cached | undefined {
  if (!found) return undefined;
  // Decoding may read the shared structures, and that spoils `found`.
  const version = binding.versionOf(found);
  const expires = binding.expiryOf(found);
  return { value: binding.decode(found), version, expires };
}

function readCached(
  handle: Handle,
  binding: Binding,
  cache: TableCache,
  key: unknown,
): Cached | undefined {
  const { objects } = cache;
  const id = cache.idOf(key);
  const { stage } = handle;
  // A transaction does not see the writes that are queued behind it.
  const hit = stage ? undefined : (objects.queued(id) ?? objects.get(id));
  if (hit) return unexpired(hit);

  const found = find(handle, binding, key, undefined);
  if (!found) return undefined;
  if (found.bytes === stage?.records.bytes) {
    return stagedObject(binding, cache, stage, key, found) ?? decodeEntry(binding, found);
  }
  const known = stage && objects.get(id);
  if (known) return known;
  const size = found.end - found.start;
  const entry = decodeEntry(binding, found) as Cached;
  objects.set(id, entry, size);
  return entry;
}

/** The object that was put in this commit, if this cache knows it. */
function stagedObject(
  binding: Binding,
  { objects }: TableCache,
  stage: Stage,
  key: unknown,
  found: Slice,
): Cached | undefined {
  const note = stage.noteAt(found.start - keyEnd(binding.probe(key), 0));
  return note instanceof PendingWrite && note.cache === objects && !note.outdated
    ? note
    : undefined;
}

function unexpired(entry: Cached): Cached | undefined {
  if (hasPassed(entry.expires)) return undefined;
  noteVersion(entry.version);
  return entry;
}

function hasValue(
  handle: Handle,
  binding: Binding,
  key: unknown,
  value: unknown,
  options: GetOptions | undefined,
): boolean {
  const probe = keepProbe(binding.probe(key));
  const encoded = binding.encode(
    binding.raw && value instanceof Uint8Array ? asBinary(value) : value,
  );
  const snapshot = handle.source(options);
  if (binding.settings.dupSort) {
    const size = encoded.end - encoded.start;
    if (size === 0 || size > binding.keys.maxSize) return false;
    return findValue(binding, snapshot, keyOf(probe), storedValue(binding, encoded)) !== undefined;
  }
  const { bytes, start, end } = encoded;
  const found = findEntry(binding, snapshot, probe);
  if (!found) return false;
  return (
    compareBytes(found.bytes, found.start + binding.prefix, found.end, bytes, start, end) === 0
  );
}
