/* Puts and removals of single entries. */
import { cloneSlice, type Slice, sliceOf } from '../base/bytes.js';
import { IF_EXISTS } from '../base/constants.js';
import { keyEnd, REMOVE } from '../journal/record.js';
import { checkRemovalArguments } from '../options/call-options.js';
import type { PutOptions } from '../options/types.js';
import { appendPut, findEntry } from '../tables/entries.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { Stage } from '../write-queue/stage.js';
import { cachePut, cacheRemoval } from './cached-writes.js';
import { type Condition, putCondition, versionCondition } from './conditions.js';
import { addValue, removeAllValues, removeValue } from './dup-sort-writes.js';
import { scheduleExpiry } from './expiry/expiry-index.js';
import { type IndexKeys, indexKeysOfPut } from './indexes/index-keys.js';
import { hasUniqueIndex, scheduleIndexing } from './indexes/indexed-writes.js';
import { checkWritableKey } from './reserved-keys.js';
import { NO_STAMPS, type Stamps, stampsOf } from './stamps.js';

/** In a transaction a write is settled at once. A queued one has a promise. */
export type WriteResult = boolean | Promise<boolean>;

export function put(
  handle: TableHandle,
  key: unknown,
  value: unknown,
  options?: PutOptions,
): WriteResult {
  const stage = handle.queue.writableStage();
  const codec = handle.writing(stage);
  if (!options && (stage || !handle.queue.inResumedBlock))
    return putEntry(handle, stage, key, value, NO_STAMPS);
  const stamps = options ? stampsOf(codec, options) : NO_STAMPS;
  const condition = options && putCondition(codec, key, value, options);
  return when(handle, stage, condition, () => putEntry(handle, stage, key, value, stamps));
}

/** Replaces the value of an entry inside a transaction. */
export function replace(handle: TableHandle, key: unknown, value: unknown, stamps: Stamps): void {
  const stage = handle.queue.writableStage();
  handle.writing(stage);
  void putEntry(handle, stage, key, value, stamps);
}

/** As in lmdb-js, `which` is a version if there are versions, a value with dupSort, or else ignored. */
export function remove(
  handle: TableHandle,
  key: unknown,
  which: unknown,
  third?: unknown,
): WriteResult {
  const stage = handle.queue.writableStage();
  const codec = handle.writing(stage);
  const { useVersions, dupSort } = codec.settings;
  const conditional = which === IF_EXISTS || (useVersions && which !== undefined);
  if (which !== undefined || third !== undefined) checkRemovalArguments(which, third, dupSort);
  const condition = conditional ? versionCondition(codec, key, which) : undefined;
  if (dupSort && !conditional && which !== undefined) {
    return when(handle, stage, undefined, () => removeValue(handle, stage, key, which));
  }
  return when(handle, stage, condition, () =>
    dupSort && stage ? removeAllValues(handle, stage, key) : removeEntry(handle, stage, key),
  );
}

function when(
  { queue }: TableHandle,
  stage: Stage | undefined,
  condition: Condition | undefined,
  write: () => WriteResult,
): WriteResult {
  if (condition) return stage ? condition(stage) && write() : queue.block(condition, write);
  return !stage && queue.inResumedBlock ? queue.block(undefined, write) : write();
}

/** The caller has called `handle.writing`, here and in `removeEntry`. */
function putEntry(
  handle: TableHandle,
  stage: Stage | undefined,
  key: unknown,
  value: unknown,
  stamps: Stamps,
): WriteResult {
  const { codec } = handle;
  if (codec.settings.dupSort) return addValue(handle, stage, key, value);
  // The value comes first: encoding it may run user code, or save a structure.
  const encoded = codec.encode(value);
  return handle.table.indexes.length === 0
    ? addPut(handle, stage, key, value, encoded, stamps, undefined)
    : putIndexed(handle, stage, key, value, sliceOf(cloneSlice(encoded)), stamps);
}

function putIndexed(
  handle: TableHandle,
  stage: Stage | undefined,
  key: unknown,
  value: unknown,
  encoded: Slice,
  stamps: Stamps,
): WriteResult {
  const { cache, queue, table } = handle;
  // The caller may have changed the cached object in order to put it, and the put may be refused.
  cache?.objects.invalidate(cache.idOf(key));
  const indexKeys = indexKeysOfPut(handle.codec, encoded);
  const add = (): WriteResult => addPut(handle, stage, key, value, encoded, stamps, indexKeys);
  // A write that may be refused cannot share the promise of its batch.
  return stage || queue.inBlock || !hasUniqueIndex(table) ? add() : queue.block(undefined, add);
}

function addPut(
  handle: TableHandle,
  stage: Stage | undefined,
  key: unknown,
  value: unknown,
  encoded: Slice,
  stamps: Stamps,
  indexKeys: IndexKeys | undefined,
): WriteResult {
  const { codec, queue } = handle;
  const lookupKey = codec.lookupKey(key);
  checkWritableKey(handle, key, lookupKey, true);
  const target = queue.target(codec.intent, stage);
  if (indexKeys) {
    // Once the indexes are to change, the put must not fail for want of room.
    target.records.reserve(keyEnd(lookupKey, 0) + codec.prefix + encoded.end);
    scheduleIndexing(handle, stage, lookupKey, { encoded, indexKeys });
  }
  if (codec.settings.expiry) scheduleExpiry(queue, codec, lookupKey, stamps.expires);
  const offset = target.records.length;
  appendPut(codec, target.records, lookupKey, encoded, stamps.version, stamps.expires);
  if (handle.cache) cachePut(handle, target, offset, key, value, stamps);
  return stage ? true : queue.written();
}

function removeEntry(handle: TableHandle, stage: Stage | undefined, key: unknown): WriteResult {
  const { codec, queue } = handle;
  const snapshot = stage?.snapshot();
  const lookupKey = codec.lookupKey(key);
  checkWritableKey(handle, key, lookupKey, false);
  if (snapshot && !findEntry(codec, snapshot, lookupKey)) return false;
  const target = queue.target(codec.intent, stage);
  // The commit takes a queued removal out of the indexes when it meets the record.
  if (stage && handle.table.indexes.length > 0) scheduleIndexing(handle, stage, lookupKey);
  if (codec.settings.expiry) scheduleExpiry(queue, codec, lookupKey, 0);
  const offset = target.records.length;
  lookupKey[0] = REMOVE;
  target.records.append(lookupKey, 0, keyEnd(lookupKey, 0));
  if (handle.cache) cacheRemoval(handle, target, offset, key);
  return stage ? true : queue.written();
}
