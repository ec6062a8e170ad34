/*
 * msgpackr and cbor-x know a Date, a Map or a typed array by the classes of their own realm. Those
 * of another realm, and some subclasses, they would store as text, as `{}` or as a list of bytes.
 */
import { types } from 'node:util';
import { isError, isPlainArray, isPlainObject } from '../base/realm.js';

export type RecordFormat = 'msgpack' | 'cbor';

/** The built-in type of an object, whatever its realm or subclass. */
export type BaseType =
  | 'Object'
  | 'Array'
  | 'Map'
  | 'Set'
  | 'Date'
  | 'RegExp'
  | 'Error'
  | 'ArrayBuffer'
  | 'DataView'
  | 'TypedArray';

type View = ArrayBufferView & { length: number; [Symbol.toStringTag]: string };
type ViewClass = new (buffer: ArrayBufferLike, offset: number, length: number) => View;

/** Jest takes Uint8Array from outside its realm, so its Float32Array is no subclass of this. */
const TypedArray = Object.getPrototypeOf(Uint8Array) as ViewClass;
const CLASSES = { Object, Array, Map, Set, Date, RegExp, Error, ArrayBuffer, DataView, TypedArray };

export function baseTypeOf(value: object): BaseType {
  if (Array.isArray(value)) return 'Array';
  if (ArrayBuffer.isView(value)) return 'BYTES_PER_ELEMENT' in value ? 'TypedArray' : 'DataView';
  if (isPlainObject(value)) return 'Object';
  if (value instanceof Object) {
    if (value instanceof Map) return 'Map';
    if (value instanceof Set) return 'Set';
    if (value instanceof Date) return 'Date';
    if (value instanceof RegExp) return 'RegExp';
    if (value instanceof Error) return 'Error';
    if (value instanceof ArrayBuffer) return 'ArrayBuffer';
    // Each of the remaining checks is a call into the runtime, which most instances are spared.
    if (!(Symbol.toStringTag in value) && !('getTime' in value)) return 'Object';
  }
  if (types.isMap(value)) return 'Map';
  if (types.isSet(value)) return 'Set';
  if (types.isDate(value)) return 'Date';
  if (types.isRegExp(value)) return 'RegExp';
  if (isError(value)) return 'Error';
  return types.isArrayBuffer(value) ? 'ArrayBuffer' : 'Object';
}

/** Whether the library of this format will take the object for what it is. */
export function isRecognised(value: object, type: BaseType, format: RecordFormat): boolean {
  if (type === 'Object') return true;
  if (format === 'cbor') {
    if (type === 'TypedArray') return value instanceof classOf(value as View);
    if (type === 'Array' || type === 'Map' || type === 'DataView') {
      return value.constructor === CLASSES[type];
    }
  }
  return type === 'Array' || value instanceof CLASSES[type];
}

/**
 * A copy that is made of this realm's base types.
 * @param isOpaque Whether an instance of a class must stay as it is, with all that it holds.
 */
export function withBaseTypes(
  whole: unknown,
  format: RecordFormat,
  isOpaque: (instance: object, type: BaseType) => boolean,
): unknown {
  const copies = new Map<object, unknown>();

  function convert(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (copies.has(value)) return copies.get(value);
    const type = baseTypeOf(value);
    const isPlain = value.constructor === Object || isPlainArray(value);
    if (!isPlain && isOpaque(value, type)) return value;
    const copy = shellOf(value, type, format);
    // Noted before it is filled, for the sake of cycles.
    copies.set(value, copy);
    if (type === 'Array') {
      for (const part of value as unknown[]) (copy as unknown[]).push(convert(part));
    } else if (type === 'Map') {
      for (const [key, part] of value as Map<unknown, unknown>) {
        (copy as Map<unknown, unknown>).set(convert(key), convert(part));
      }
    } else if (type === 'Set') {
      for (const part of value as Set<unknown>) (copy as Set<unknown>).add(convert(part));
    } else if (type === 'Error') {
      (copy as Error).cause = convert((value as Error).cause);
    } else if (type === 'Object') {
      const record = copy as Record<string, unknown>;
      for (const name of Object.keys(record)) record[name] = convert(record[name]);
    }
    return copy;
  }

  return convert(whole);
}

/** A copy that still lacks the parts which need converting themselves. */
function shellOf(value: object, type: BaseType, format: RecordFormat): object {
  switch (type) {
    case 'Object':
      return { ...value };
    case 'Array':
      return [];
    case 'Map':
      return new Map();
    case 'TypedArray':
      return baseView(value as View, format);
    case 'Set':
      return value instanceof Set ? ofClass(value, new Set()) : new Set();
    case 'Error': {
      const { name, message } = value as Error;
      const error = Object.defineProperty(new Error(message), 'name', {
        value: name,
        writable: true,
      });
      return value instanceof Error ? ofClass(value, error) : error;
    }
    default:
      return isRecognised(value, type, format) ? value : baseLeaf(value, type);
  }
}

/** Keeps a subclass of this realm, for which the program may have added an extension. */
function ofClass(original: object, copy: object): object {
  Object.setPrototypeOf(copy, Object.getPrototypeOf(original) as object);
  for (const [name, value] of Object.entries(original)) {
    Object.defineProperty(copy, name, { value, enumerable: true, writable: true });
  }
  return copy;
}

function baseLeaf(value: object, type: BaseType): object {
  if (type === 'Date') return new CLASSES.Date((value as Date).getTime());
  if (type === 'RegExp') return new RegExp((value as RegExp).source, (value as RegExp).flags);
  if (ArrayBuffer.isView(value)) {
    return new DataView(value.buffer, value.byteOffset, value.byteLength);
  }
  const bytes = new Uint8Array(value as ArrayBuffer);
  const copy = new ArrayBuffer(bytes.length);
  new Uint8Array(copy).set(bytes);
  return copy;
}

function classOf(view: View): ViewClass {
  return Reflect.get(globalThis, view[Symbol.toStringTag]) as ViewClass;
}

function baseView(view: View, format: RecordFormat): object {
  const { buffer, byteOffset, byteLength, length } = view;
  const base = Buffer.isBuffer(view)
    ? Buffer.from(buffer, byteOffset, length)
    : new (classOf(view))(buffer, byteOffset, length);
  if (isRecognised(base, 'TypedArray', format)) return base;
  // The globals are a mix of two realms. Both libraries go by `constructor` once they see bytes.
  const { constructor } = base;
  return Object.assign(new Uint8Array(buffer, byteOffset, byteLength), { constructor });
}
