/* The bytes of values, worked out beside the database: to learn what encoding them would lose. */
import { isUtf8 } from 'node:buffer';
import { bufferToKeyValue, type Key, keyValueToBuffer } from '../index.js';
import { explain, Failure, usageError } from './failure.js';
import type { Opened } from './store.js';
import { stringify } from './typed-json.js';

export interface ValueCodec {
  /** The result is valid until the next call. */
  encode(value: unknown): Buffer;
  decode(bytes: Buffer): unknown;
}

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
  let problem: string;
  try {
    const bytes = Buffer.from(codec.encode(value));
    const back = codec.decode(bytes);
    if (stringify(back) === stringify(value)) return;
    if (Buffer.isBuffer(back) && back.toString() === value) return;
    if (encoding === 'string' && Buffer.isBuffer(value)) return;
    problem = `it would be read back as ${abridged(stringify(back))}`;
  } catch (error) {
    problem = explain(error);
  }
  const shown = abridged(stringify(value));
  throw new Failure(`The encoding ${encoding} cannot hold the value ${shown}: ${problem}`);
}

const SHOWN_LENGTH = 60;

function abridged(text: string): string {
  return text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)}…` : text;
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
