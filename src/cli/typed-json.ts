/*
 * JSON for every value that a store can hold. What JSON lacks is an object with one property
 * whose name starts with a dollar sign, such as {"$bigint":"1"}. A stored object of that very
 * shape is wrapped in {"$object":…}. `docs/cli.md` lists the tags.
 */
import { Failure } from './failure.js';

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [name: string]: Json };

const TYPED_ARRAYS = [
  ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView],
] as (new (buffer: ArrayBuffer) => ArrayBufferView)[];
const ERRORS = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const INTEGER = /^-?\d+$/;
const ISO_DAY = /^(?:\d{4}|[+-]\d{6})-\d\d-\d\d/;
const SPECIAL_NUMBERS = ['NaN', 'Infinity', '-Infinity', '-0'];

/** Stands where an object occurs inside itself. Nothing can be made of it again. */
const CYCLE: Json = { $cycle: true };

export function toTyped(value: unknown, parents: object[] = []): Json {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return value;
    case 'number':
      if (Object.is(value, -0)) return { $number: '-0' };
      return Number.isFinite(value) ? value : { $number: String(value) };
    case 'bigint':
      return { $bigint: String(value) };
    case 'symbol':
      return { $symbol: value.description ?? '' };
    case 'object': {
      if (value === null) return null;
      if (parents.includes(value)) return CYCLE;
      parents.push(value);
      const json = objectToTyped(value, (part) => toTyped(part, parents));
      parents.pop();
      return json;
    }
    default:
      return { $undefined: true };
  }
}

export function stringify(value: unknown, indent?: number): string {
  return JSON.stringify(toTyped(value), null, indent);
}

/** An object with one unknown tag, such as `{"$ref":"#"}`, is left as it is. */
export function fromTyped(json: unknown): unknown {
  if (Array.isArray(json)) return json.map(fromTyped);
  if (!isObject(json)) return json;
  const tag = tagOf(json);
  const read = tag && READERS.get(tag);
  if (!read) return mapValues(json, fromTyped);
  try {
    return read(json[tag]);
  } catch (cause) {
    if (cause instanceof Failure) throw cause;
    throw new Failure(`${tag} is not valid: ${(cause as Error).message}`);
  }
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Node's own decoder skips whatever is not base64. */
export function fromBase64(json: unknown): Buffer {
  const bytes = Buffer.from(text(json), 'base64');
  if (bytes.toString('base64') !== json) throw new TypeError('expected base64 with its padding');
  return bytes;
}

function objectToTyped(value: object, convert: (part: unknown) => Json): Json {
  if (Array.isArray(value)) return Array.from(value, convert);
  if (Buffer.isBuffer(value)) return { $bytes: value.toString('base64') };
  if (ArrayBuffer.isView(value)) {
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
    return { [`$${value.constructor.name}`]: bytes.toString('base64') };
  }
  if (value instanceof ArrayBuffer) return { $ArrayBuffer: Buffer.from(value).toString('base64') };
  if (value instanceof Date) return { $date: value.toJSON() };
  if (value instanceof Map) return { $map: Array.from(value, convert) };
  if (value instanceof Set) return { $set: Array.from(value, convert) };
  if (value instanceof RegExp) return { $regexp: [value.source, value.flags] };
  if (value instanceof Error) return { $error: [value.name, value.message, convert(value.cause)] };
  const json = mapValues(value, convert);
  return tagOf(json) ? { $object: json } : json;
}

const READERS = new Map<string, (json: unknown) => unknown>([
  ['$undefined', () => undefined],
  ['$number', readNumber],
  ['$bigint', (json) => (INTEGER.test(text(json)) ? BigInt(text(json)) : refuse('digits'))],
  ['$symbol', (json) => Symbol.for(text(json))],
  ['$date', readDate],
  ['$bytes', fromBase64],
  ['$ArrayBuffer', readArrayBuffer],
  ...TYPED_ARRAYS.map(
    (Type) => [`$${Type.name}`, (json: unknown) => new Type(readArrayBuffer(json))] as const,
  ),
  ['$map', readMap],
  ['$set', (json) => withoutRepeats(new Set(list(json)), json)],
  ['$regexp', (json) => new RegExp(...(list(json).map(text) as [string, string]))],
  ['$error', readError],
  ['$object', (json) => (isObject(json) ? mapValues(json, fromTyped) : refuse('an object'))],
  ['$cycle', () => refuse('a value that does not contain itself')],
]);

function readNumber(json: unknown): number {
  return SPECIAL_NUMBERS.includes(text(json)) ? Number(json) : refuse(SPECIAL_NUMBERS.join(', '));
}

function readDate(json: unknown): Date {
  if (json === null) return new Date(NaN);
  const date = new Date(text(json));
  // The runtime takes the 30th of February for a day in March.
  const [day] = ISO_DAY.exec(text(json)) ?? [];
  const exists = day === undefined || new Date(day).toJSON()?.startsWith(day);
  return exists && !Number.isNaN(date.getTime()) ? date : refuse('an ISO 8601 date');
}

function readMap(json: unknown): Map<unknown, unknown> {
  const pairs = list(json);
  if (!pairs.every((pair) => Array.isArray(pair) && pair.length === 2))
    refuse('[key, value] pairs');
  return withoutRepeats(new Map(pairs as [unknown, unknown][]), json);
}

function withoutRepeats<T extends { size: number }>(collection: T, json: unknown): T {
  return collection.size === (json as unknown[]).length ? collection : refuse('each key only once');
}

function readArrayBuffer(json: unknown): ArrayBuffer {
  return new Uint8Array(fromBase64(json)).buffer;
}

function readError(json: unknown): Error {
  const [name, message, cause] = list(json);
  const Type = ERRORS.find((type) => type.name === name);
  const error = new (Type ?? Error)(text(message), { cause });
  if (!Type) error.name = text(name);
  return error;
}

function text(json: unknown): string {
  return typeof json === 'string' ? json : refuse('a string');
}

function list(json: unknown): unknown[] {
  return Array.isArray(json) ? json.map(fromTyped) : refuse('an array');
}

function refuse(expected: string): never {
  throw new TypeError(`expected ${expected}`);
}

function tagOf(object: object): string | undefined {
  const names = Object.keys(object);
  return names.length === 1 && names[0].startsWith('$') ? names[0] : undefined;
}

function mapValues<T>(object: object, convert: (part: unknown) => T): Record<string, T> {
  const result: Record<string, T> = {};
  for (const name of Object.keys(object)) {
    const value = convert((object as Record<string, unknown>)[name]);
    // Assigning to this name would set the prototype.
    if (name === '__proto__') Object.defineProperty(result, name, { value, enumerable: true });
    else result[name] = value;
  }
  return result;
}
