/*
 * Type checks that hold for the objects of every realm. `instanceof` knows only the classes of this
 * one, and under Jest this library runs in a `vm` context while Buffers and errors come from outside.
 */
import { types } from 'node:util';

/** Whether it is a Uint8Array, which a Buffer is too. */
export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || (ArrayBuffer.isView(value) && types.isUint8Array(value));
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** Whether it was made by a literal or has no prototype, as opposed to an instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether it is an array, and not an instance of a subclass. Only `Array.prototype` is itself one. */
export function isPlainArray(value: unknown): value is unknown[] {
  return Array.isArray(value) && Array.isArray(Object.getPrototypeOf(value));
}
