/* Locks and buffers that the threads of a process share, named by a database and a key. */
import { types } from 'node:util';
import { checkCallback, invalidArgument } from '../options/checks.js';
import type { SharedBufferOptions } from '../options/types.js';
import type { TableHandle } from '../tables/table-handle.js';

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
  const name = nameOf(handle, envKey ? [] : [handle.table.definition.name], id);
  const { sharedMemory } = handle.view.tree;
  const buffer = sharedMemory.buffer(name, initial, callback ?? undefined);
  return Object.assign(buffer, { notify: () => sharedMemory.notify(name) });
}

function lockName(handle: TableHandle, id: unknown, version: unknown): Buffer {
  return nameOf(handle, [handle.table.definition.name, String(Number(version))], id);
}

/** The JSON of the scope ends in a bracket of its own, so no two names run together. */
function nameOf(handle: TableHandle, scope: (string | null)[], id: unknown): Buffer {
  handle.checkNotClosed();
  return Buffer.concat([Buffer.from(JSON.stringify(scope)), handle.codec.keys.encode(id)]);
}
