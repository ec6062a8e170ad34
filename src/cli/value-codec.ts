/* The bytes of values, worked out beside the database: to learn what encoding them would lose. */
import { isUtf8 } from 'node:buffer';
import { isPlainObject } from '../base/realm.js';
import { bufferToKeyValue, type Key, keyValueToBuffer } from '../index.js';
import { abridged, explain, Failure, usageError } from './failure.js';
import type { Opened } from './store.js';
import { stringify } from './typed-json.js';

export interface ValueCodec {
  /** The result is valid until the next call. */
  encode(value: unknown): Buffer;
  decode(bytes: Buffer): unknown;
}

const CONTEXT_LENGTH = 20;

type EncoderClass = new (options: object) => ValueCodec;

/** @param structures The database's shared structures, as stored. */
export function codecOf({ db, settings }: Opened, structures?: Buffer): ValueCodec {
  const fromText = (value: unknown): Buffer => {
    if (typeof value === 'string' || value instanceof Uint8Array) return Buffer.from(value);
    throw new TypeError('it is neither a string nor bytes');
  };
  switch (settings.encoding) {
    case 'msgpack':
    case 'cbor':
      if (!db.encoder) throw usageError(`The encoding is ${settings.encoding}, not binary`);
      return recordCodec((db.encoder as object).constructor as EncoderClass, structures);
    case 'json':
      return {
        encode: (value) => fromText(JSON.stringify(value)),
        decode: (bytes): unknown => (bytes.length === 0 ? '' : JSON.parse(bytes.toString())),
      };
    case 'ordered-binary':
      return { encode: (value) => keyValueToBuffer(value as Key), decode: bufferToKeyValue };
    case 'string':
      return { encode: fromText, decode: (bytes) => (isUtf8(bytes) ? bytes.toString() : bytes) };
    default:
      return { encode: fromText, decode: (bytes) => bytes };
  }
}

/** Throws unless the value would be read back as it is. Text and bytes stand for each other. */
export function checkKept(codec: ValueCodec, encoding: string, value: unknown): void {
  // The store itself keeps a -0 that is the whole value, which these encoders alone do not.
  if (Object.is(value, -0) && (encoding === 'msgpack' || encoding === 'cbor')) return;
  let problem: string;
  try {
    const bytes = Buffer.from(codec.encode(value));
    const back = codec.decode(bytes);
    if (stringify(back) === stringify(value)) return;
    if (Buffer.isBuffer(back) && back.toString() === value) return;
    if (encoding === 'string' && Buffer.isBuffer(value)) return;
    problem = difference(stringify(value), stringify(back));
  } catch (error) {
    problem = explain(error);
  }
  const shown = abridged(stringify(value));
  throw new Failure(`The encoding ${encoding} cannot hold the value ${shown}: ${problem}`);
}

/** In a long value, the change may lie far behind what a message can show from its start. */
function difference(given: string, back: string): string {
  let at = 0;
  while (given[at] === back[at]) at++;
  if (at < 2 * CONTEXT_LENGTH) return `it would be read back as ${abridged(back)}`;
  const [before, after] = [given, back].map((text) => abridged(text.slice(at - CONTEXT_LENGTH)));
  return `…${before} would be read back as …${after}`;
}

/** A quick look, which spares most values the cost of {@link checkKept}. */
export function mayBeChanged(whole: unknown, encoding: string): boolean {
  if (encoding === 'binary' || encoding === 'custom') return !Buffer.isBuffer(whole);
  if (encoding === 'string') return typeof whole !== 'string' || !whole.isWellFormed();
  if (encoding === 'ordered-binary') return true;
  const isJson = encoding === 'json';
  for (const pending = [whole]; pending.length > 0;) {
    const value = pending.pop();
    if (typeof value === 'string') {
      if (!value.isWellFormed()) return true;
    } else if (typeof value === 'number') {
      if (Object.is(value, -0) || !Number.isFinite(value)) return true;
    } else if (Array.isArray(value)) {
      for (const part of value) pending.push(part);
    } else if (isPlainObject(value)) {
      for (const name in value) {
        if (name === '__proto__' || !name.isWellFormed()) return true;
        pending.push(value[name]);
      }
    } else if (value !== null && typeof value !== 'boolean') {
      if (isJson || !(Buffer.isBuffer(value) || value instanceof Date)) return true;
    }
  }
  return false;
}

/** Two encoders, since encoding may add structures that the stored values must not be read with. */
function recordCodec(Encoder: EncoderClass, structures: Buffer | undefined): ValueCodec {
  const options = { moreTypes: true, copyBuffers: true };
  const sharing = structures && {
    getStructures: () => new Encoder({ ...options }).decode(structures),
    saveStructures: () => true,
  };
  const [writer, reader] = [0, 1].map(() => new Encoder({ ...options, ...sharing }));
  return { encode: (value) => writer.encode(value), decode: (bytes) => reader.decode(bytes) };
}
