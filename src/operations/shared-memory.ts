/* Locks and buffers that the threads of a process share, named by a database and a key. */
import { types } from 'node:util';
import { copyBytes, NO_BYTES } from '../base/bytes.js';
import { keyBuffer } from '../encoding/keys.js';
import { checkCallback, invalidArgument } from '../options/checks.js';
import type { SharedBufferOptions } from '../options/types.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { Table } from '../view/table.js';

const COLON = 0x3a;

/** The name of each table, as JSON. */
const scopes = new WeakMap<Table, Buffer>();
let scratch: Buffer | undefined;

/** An ArrayBuffer over memory that other threads see too. */
export type UserSharedBuffer = ArrayBuffer & {
  /** Calls the `callback` of everyone who asked for this buffer with one. */
  notify(): boolean;
};

export function attemptLock(
  handle: TableHandle,
  id: unknown,
  version: unknown,
  onUnlocked?: () => void,
): boolean {
  if (onUnlocked != null) checkCallback(onUnlocked);
  const name = lockName(handle, id, version);
  return handle.view.tree.sharedMemory.attemptLock(name, onUnlocked ?? undefined);
}

export function unlock(
  handle: TableHandle,
  id: unknown,
  version: unknown,
  onlyCheck: boolean,
): boolean {
  const name = lockName(handle, id, version);
  const { sharedMemory } = handle.view.tree;
  return onlyCheck ? sharedMemory.hasLock(name) : sharedMemory.unlock(name);
}

export function sharedBuffer(
  handle: TableHandle,
  id: unknown,
  initial: ArrayBuffer,
  { envKey, callback }: SharedBufferOptions,
): UserSharedBuffer {
  if (!types.isArrayBuffer(initial))
    throw invalidArgument('The default buffer', 'an ArrayBuffer', initial);
  if (callback != null) checkCallback(callback);
  const name = Buffer.from(nameOf(handle, envKey ? NO_BYTES : scopeOf(handle), '', id));
  const { sharedMemory } = handle.view.tree;
  const buffer = sharedMemory.buffer(name, initial, callback ?? undefined) as UserSharedBuffer;
  buffer.notify = () => sharedMemory.notify(name);
  return buffer;
}

/** Valid until the next call. */
function lockName(handle: TableHandle, id: unknown, version: unknown): Buffer {
  return nameOf(handle, scopeOf(handle), String(Number(version)), id);
}

function scopeOf({ table }: TableHandle): Buffer {
  let scope = scopes.get(table);
  if (!scope) scopes.set(table, (scope = Buffer.from(JSON.stringify(table.definition.name))));
  return scope;
}

/** No table's scope begins with another's or a colon, and no number has one, so no two names run together. */
function nameOf(handle: TableHandle, scope: Buffer, version: string, id: unknown): Buffer {
  handle.checkNotClosed();
  const name = (scratch ??= keyBuffer());
  const keyAt = scope.length + version.length + 1;
  const end = handle.codec.keys.write(id, name, keyAt);
  copyBytes(scope, 0, scope.length, name, 0);
  for (let i = 0; i < version.length; i++) name[scope.length + i] = version.charCodeAt(i);
  name[keyAt - 1] = COLON;
  return name.subarray(0, end);
}
