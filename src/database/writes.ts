import { PendingWrite } from '../cache/object-cache.js';
import { IF_EXISTS } from '../constants.js';
import { rawBytesOf } from '../encoding/binary.js';
import {
  ADD_VALUE,
  keyEnd,
  makeRecord,
  type RecordBuffer,
  REMOVE,
  REMOVE_VALUE,
} from '../journal/record.js';
import type { Stage, WriteTarget } from '../write-queue/stage.js';
import type { WriteQueue } from '../write-queue/write-queue.js';
import type { Binding } from './binding.js';
import { type Condition, putCondition, versionCondition } from './conditions.js';
import { appendPut, findEntry, findValue, keyOf, removalsOfKey, storedValue } from './entries.js';
import { scheduleExpiry } from './expiry.js';
import type { Handle } from './handle.js';
import { invalidArgument, invalidOption } from './options.js';
import { checkNotReserved } from './reserved-keys.js';
import type { TableCache } from './table-cache.js';
import type { PutOptions } from './types.js';

/** In a transaction a write is settled at once. A queued one has a promise. */
export type WriteResult = boolean | Promise<boolean>;

/** The latest time that a Date can hold. */
const END_OF_TIME = 8.64e15;
const UNDECODABLE = Symbol('undecodable');

export function put(
  handle: Handle,
  key: unknown,
  value: unknown,
  options?: PutOptions,
): WriteResult {
  const { queue } = handle;
  const stage = queue.writableStage();
  const binding = handle.writing(stage);
  if (!options) return putEntry(handle, queue, stage, binding, key, value, 0, 0);
  const version = versionOf(options);
  const expires = expiryOf(binding, options);
  const condition = putCondition(binding, key, value, options);
  return when(queue, stage, condition, () =>
    putEntry(handle, queue, stage, binding, key, value, version, expires),
  );
}

/** Replaces the value of an entry inside a transaction, with the version and expiry given. */
export function replace(
  handle: Handle,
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
export function remove(handle: Handle, key: unknown, which: unknown): WriteResult {
  const { queue } = handle;
  const stage = queue.writableStage();
  const binding = handle.writing(stage);
  const { useVersions, dupSort } = binding.settings;
  const conditional = which === IF_EXISTS || (useVersions && which !== undefined);
  const condition = conditional ? versionCondition(binding, key, which) : undefined;
  return when(queue, stage, condition, () =>
    dupSort
      ? removeValues(queue, stage, binding, key, conditional ? undefined : which)
      : removeEntry(handle, queue, stage, binding, key),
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
  handle: Handle,
  queue: WriteQueue,
  stage: Stage | undefined,
  binding: Binding,
  key: unknown,
  value: unknown,
  version: number,
  expires: number,
): WriteResult {
  // The value comes first: encoding it may run user code, or save a structure.
  const encoded = binding.encode(value);
  const probe = binding.probe(key);
  checkNotReserved(binding, key, probe, true);
  const target = queue.target(binding.claim, stage);
  if (binding.settings.dupSort) {
    addValue(queue, target, binding, keyOf(probe), storedValue(binding, encoded));
  } else {
    if (binding.settings.expiry) scheduleExpiry(queue, binding, probe, expires);
    const offset = target.records.length;
    appendPut(binding, target.records, probe, encoded, version, expires);
    if (handle.cache) {
      const object = objectToCache(binding, value, target.records, encoded.end - encoded.start);
      const stamp = binding.settings.useVersions ? version : undefined;
      if (object !== UNDECODABLE)
        note(handle.cache, queue, stage, target, offset, key, object, stamp, expires);
    }
  }
  return stage ? true : queue.written();
}

function removeEntry(
  handle: Handle,
  queue: WriteQueue,
  stage: Stage | undefined,
  binding: Binding,
  key: unknown,
): WriteResult {
  const snapshot = stage?.snapshot();
  const probe = binding.probe(key);
  checkNotReserved(binding, key, probe, false);
  if (snapshot && !findEntry(binding, snapshot, probe)) return false;
  const target = queue.target(binding.claim, stage);
  if (binding.settings.expiry) scheduleExpiry(queue, binding, probe, 0);
  const offset = target.records.length;
  probe[0] = REMOVE;
  target.records.append(probe, 0, keyEnd(probe, 0));
  if (handle.cache) note(handle.cache, queue, stage, target, offset, key, undefined, undefined, 0);
  return stage ? true : queue.written();
}

function addValue(
  queue: WriteQueue,
  target: WriteTarget,
  binding: Binding,
  key: Buffer,
  stored: Buffer,
): void {
  const record = makeRecord(ADD_VALUE, binding.table.id, key, stored);
  if (!binding.inflation) return target.records.append(record);
  queue.prepare((stage) => {
    if (!findValue(binding, stage.snapshot(), key, stored)) stage.records.append(record);
  });
}

/** dupSort: removes one value, or without one all. */
function removeValues(
  queue: WriteQueue,
  stage: Stage | undefined,
  binding: Binding,
  userKey: unknown,
  value: unknown,
): WriteResult {
  const stored = value === undefined ? undefined : storedValue(binding, binding.encode(value));
  const probe = binding.probe(userKey);
  checkNotReserved(binding, userKey, probe, false);
  const key = keyOf(probe);
  const { id } = binding.table;
  const target = queue.target(binding.claim, stage);
  const settle = (at: Stage): boolean => {
    const found = stored && findValue(binding, at.snapshot(), key, stored);
    const removals = stored
      ? (found && [makeRecord(REMOVE_VALUE, id, key, found)]) || []
      : removalsOfKey(binding, at.snapshot(), key);
    for (const record of removals) at.records.append(record);
    return removals.length > 0;
  };
  if (stage) return stage.attempt(settle);
  if (stored && !binding.inflation)
    target.records.append(makeRecord(REMOVE_VALUE, id, key, stored));
  else queue.prepare(settle);
  return queue.written();
}

/** Bytes are decoded back, since their owner may reuse the buffer, and since a read gives that. */
function objectToCache(
  binding: Binding,
  value: unknown,
  { bytes, length }: RecordBuffer,
  size: number,
): unknown {
  const isBytes = value instanceof Uint8Array || rawBytesOf(value) !== undefined;
  if (!isBytes && binding.settings.encoding !== 'binary') return value;
  try {
    return binding.decodeBytes(bytes, length - size, length);
  } catch {
    // Raw bytes need not be in the database's encoding. A later read reports it, as without a cache.
    return UNDECODABLE;
  }
}

function note(
  cache: TableCache,
  queue: WriteQueue,
  stage: Stage | undefined,
  { notes }: WriteTarget,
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
  notes.push(write);
}

function versionOf({ version }: PutOptions): number {
  if (version == null || typeof version === 'number') return version || 0;
  throw invalidArgument('The version', 'a number', version);
}

function expiryOf(binding: Binding, { ttl, expires }: PutOptions): number {
  const given = ttl ?? expires;
  if (given == null) return 0;
  const name = ttl == null ? 'expires' : 'ttl';
  if (!binding.settings.expiry) {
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
