import { IF_EXISTS } from '../base/constants.js';
import { PendingWrite } from '../cache/object-cache.js';
import { rawBytesOf } from '../encoding/binary.js';
import {
  ADD_VALUE,
  keyEnd,
  makeRecord,
  type RecordBuffer,
  REMOVE,
  REMOVE_VALUE,
} from '../journal/record.js';
import { invalidArgument, invalidOption } from '../options/checks.js';
import type { PutOptions } from '../options/types.js';
import {
  appendPut,
  findEntry,
  findValue,
  keyOf,
  removalsOfKey,
  storedValue,
} from '../tables/entries.js';
import type { TableCache } from '../tables/table-cache.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { Stage, WriteTarget } from '../write-queue/stage.js';
import type { WriteQueue } from '../write-queue/write-queue.js';
import { type Condition, putCondition, versionCondition } from './conditions.js';
import { scheduleExpiry } from './expiry/expiry-index.js';
import { checkNotReserved } from './reserved-keys.js';

/** In a transaction a write is settled at once. A queued one has a promise. */
export type WriteResult = boolean | Promise<boolean>;

/** The latest time that a Date can hold. */
const END_OF_TIME = 8.64e15;
const UNDECODABLE = Symbol('undecodable');

export function put(
  handle: TableHandle,
  key: unknown,
  value: unknown,
  options?: PutOptions,
): WriteResult {
  const { queue } = handle;
  const stage = queue.writableStage();
  const codec = handle.writing(stage);
  if (!options) return putEntry(handle, queue, stage, codec, key, value, 0, 0);
  const version = versionOf(options);
  const expires = expiryOf(codec, options);
  const condition = putCondition(codec, key, value, options);
  return when(queue, stage, condition, () =>
    putEntry(handle, queue, stage, codec, key, value, version, expires),
  );
}

/** Replaces the value of an entry inside a transaction, with the version and expiry given. */
export function replace(
  handle: TableHandle,
  key: unknown,
  value: unknown,
  version: number,
  expires: number,
): void {
  const { queue } = handle;
  const stage = queue.writableStage();
  void putEntry(handle, queue, stage, handle.writing(stage), key, value, version, expires);
}

/** As in lmdb-js, `which` is a version if there are versions, a value with dupSort, or else ignored. */
export function remove(handle: TableHandle, key: unknown, which: unknown): WriteResult {
  const { queue } = handle;
  const stage = queue.writableStage();
  const codec = handle.writing(stage);
  const { useVersions, dupSort } = codec.settings;
  const conditional = which === IF_EXISTS || (useVersions && which !== undefined);
  const condition = conditional ? versionCondition(codec, key, which) : undefined;
  return when(queue, stage, condition, () =>
    dupSort
      ? removeValues(queue, stage, codec, key, conditional ? undefined : which)
      : removeEntry(handle, queue, stage, codec, key),
  );
}

function when(
  queue: WriteQueue,
  stage: Stage | undefined,
  condition: Condition | undefined,
  write: () => WriteResult,
): WriteResult {
  if (!condition) return write();
  return stage ? condition(stage) && write() : queue.block(condition, write);
}

function putEntry(
  handle: TableHandle,
  queue: WriteQueue,
  stage: Stage | undefined,
  codec: TableCodec,
  key: unknown,
  value: unknown,
  version: number,
  expires: number,
): WriteResult {
  // The value comes first: encoding it may run user code, or save a structure.
  const encoded = codec.encode(value);
  const lookupKey = codec.lookupKey(key);
  checkNotReserved(codec, key, lookupKey, true);
  const target = queue.target(codec.intent, stage);
  if (codec.settings.dupSort) {
    addValue(queue, target, codec, keyOf(lookupKey), storedValue(codec, encoded));
  } else {
    if (codec.settings.expiry) scheduleExpiry(queue, codec, lookupKey, expires);
    const offset = target.records.length;
    appendPut(codec, target.records, lookupKey, encoded, version, expires);
    if (handle.cache) {
      const object = objectToCache(codec, value, target.records, encoded.end - encoded.start);
      const stamp = codec.settings.useVersions ? version : undefined;
      if (object !== UNDECODABLE)
        tag(handle.cache, queue, stage, target, offset, key, object, stamp, expires);
    }
  }
  return stage ? true : queue.written();
}

function removeEntry(
  handle: TableHandle,
  queue: WriteQueue,
  stage: Stage | undefined,
  codec: TableCodec,
  key: unknown,
): WriteResult {
  const snapshot = stage?.snapshot();
  const lookupKey = codec.lookupKey(key);
  checkNotReserved(codec, key, lookupKey, false);
  if (snapshot && !findEntry(codec, snapshot, lookupKey)) return false;
  const target = queue.target(codec.intent, stage);
  if (codec.settings.expiry) scheduleExpiry(queue, codec, lookupKey, 0);
  const offset = target.records.length;
  lookupKey[0] = REMOVE;
  target.records.append(lookupKey, 0, keyEnd(lookupKey, 0));
  if (handle.cache) tag(handle.cache, queue, stage, target, offset, key, undefined, undefined, 0);
  return stage ? true : queue.written();
}

function addValue(
  queue: WriteQueue,
  target: WriteTarget,
  codec: TableCodec,
  key: Buffer,
  stored: Buffer,
): void {
  const record = makeRecord(ADD_VALUE, codec.table.id, key, stored);
  if (!codec.inflation) return target.records.append(record);
  queue.prepare((stage) => {
    if (!findValue(codec, stage.snapshot(), key, stored)) stage.records.append(record);
  });
}

/** dupSort: removes one value, or without one all. */
function removeValues(
  queue: WriteQueue,
  stage: Stage | undefined,
  codec: TableCodec,
  userKey: unknown,
  value: unknown,
): WriteResult {
  const stored = value === undefined ? undefined : storedValue(codec, codec.encode(value));
  const lookupKey = codec.lookupKey(userKey);
  checkNotReserved(codec, userKey, lookupKey, false);
  const key = keyOf(lookupKey);
  const { id } = codec.table;
  const target = queue.target(codec.intent, stage);
  const settle = (at: Stage): boolean => {
    const found = stored && findValue(codec, at.snapshot(), key, stored);
    const removals = stored
      ? (found && [makeRecord(REMOVE_VALUE, id, key, found)]) || []
      : removalsOfKey(codec, at.snapshot(), key);
    for (const record of removals) at.records.append(record);
    return removals.length > 0;
  };
  if (stage) return stage.attempt(settle);
  if (stored && !codec.inflation) target.records.append(makeRecord(REMOVE_VALUE, id, key, stored));
  else queue.prepare(settle);
  return queue.written();
}

/** Bytes are decoded back, since their owner may reuse the buffer, and since a read gives that. */
function objectToCache(
  codec: TableCodec,
  value: unknown,
  { bytes, length }: RecordBuffer,
  size: number,
): unknown {
  const isBytes = value instanceof Uint8Array || rawBytesOf(value) !== undefined;
  if (!isBytes && codec.settings.encoding !== 'binary') return value;
  try {
    return codec.decodeBytes(bytes, length - size, length);
  } catch {
    // Raw bytes need not be in the database's encoding. A later read reports it, as without a cache.
    return UNDECODABLE;
  }
}

function tag(
  cache: TableCache,
  queue: WriteQueue,
  stage: Stage | undefined,
  { tags }: WriteTarget,
  offset: number,
  key: unknown,
  value: unknown,
  version: number | undefined,
  expires: number,
): void {
  // A write that may yet fail its condition must not be read, or its version be built upon.
  const visible = !stage && !queue.inCondition;
  const write = new PendingWrite(cache.objects, cache.idOf(key), value, version, expires, visible);
  write.offset = offset;
  cache.objects.add(write);
  tags.push(write);
}

function versionOf({ version }: PutOptions): number {
  if (version == null || typeof version === 'number') return version || 0;
  throw invalidArgument('The version', 'a number', version);
}

function expiryOf(codec: TableCodec, { ttl, expires }: PutOptions): number {
  const given = ttl ?? expires;
  if (given == null) return 0;
  const name = ttl == null ? 'expires' : 'ttl';
  if (!codec.settings.expiry) {
    throw invalidOption(`${name} needs a database opened with expiry: true`);
  }
  if (ttl != null && expires != null) throw invalidOption('Give ttl or expires, not both');
  if (typeof given !== 'number' || !(given >= 0)) {
    throw invalidArgument(name, 'a number of milliseconds, not below 0', given);
  }
  if (given === Infinity) return 0;
  // A stored 0 means never.
  return Math.min(Math.max(Math.ceil(ttl == null ? given : Date.now() + given), 1), END_OF_TIME);
}
