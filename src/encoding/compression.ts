import { readFileSync } from 'node:fs';
import { dictionaryPath } from '../base/engine-package.js';
import { SluiceError } from '../base/errors.js';
import { ownRequire, relocated } from '../base/own-files.js';
import { prefixSize, type Settings } from '../base/settings.js';
import {
  inflatedLength,
  type Inflation,
  isCompressed,
  LONG_HEADER_SIZE,
  LONG_MARKER,
  SHORT_HEADER_SIZE,
  SHORT_MARKER,
} from '../base/stored-value.js';

type Lz4 = typeof import('lz4-napi');

/** lz4-napi puts the plain length in front of a block, as four little-endian bytes. */
const LENGTH_SIZE = 4;
const MAX_SHORT_LENGTH = 0xffffff;

let library: Lz4 | undefined;
let defaultDictionary: Buffer | undefined;

/** Loaded on first use: most programs never compress. */
function lz4(): Lz4 {
  try {
    return (library ??= ownRequire(relocated?.lz4 ?? 'lz4-napi') as Lz4);
  } catch (cause) {
    const message =
      'Compression needs lz4-napi and its binary for this platform, which did not load. ' +
      'Install again on this machine, with the optional dependencies';
    throw new SluiceError('SLUICE_INCOMPLETE_INSTALL', message, { cause });
  }
}

/** The engine uses a dictionary only up to a multiple of 8 bytes. */
export function trimDictionary(dictionary: Uint8Array): Buffer {
  return Buffer.from(dictionary.subarray(0, dictionary.length & ~7));
}

export function isDefaultDictionary(dictionary: Buffer): boolean {
  return dictionary.equals(readDefaultDictionary());
}

function readDefaultDictionary(): Buffer {
  defaultDictionary ??= trimDictionary(readFileSync(dictionaryPath()));
  return defaultDictionary;
}

/** Throws if nothing could be compressed, so that `open` fails, and not a later checkpoint. */
export function inflationOf(settings: Settings): Inflation {
  lz4();
  const { dictionary } = settings;
  return {
    dictionary: dictionary === null ? readDefaultDictionary() : Buffer.from(dictionary, 'base64'),
    prefix: prefixSize(settings),
  };
}

/**
 * The stored form of a value. Unless `always` is set, it returns undefined if the value is
 * better stored as it is.
 */
export function compress(
  bytes: Buffer,
  start: number,
  end: number,
  { dictionary, prefix }: Inflation,
  always: boolean,
): Buffer | undefined {
  const length = end - start - prefix;
  const packed = lz4().compressSync(bytes.subarray(start + prefix, end), orNone(dictionary));
  const headerSize = length > MAX_SHORT_LENGTH ? LONG_HEADER_SIZE : SHORT_HEADER_SIZE;
  const size = headerSize + packed.length - LENGTH_SIZE;
  if (size >= length && !always && !isCompressed(bytes, start + prefix, end)) return undefined;

  let stored = packed;
  if (prefix + headerSize !== LENGTH_SIZE) {
    stored = Buffer.allocUnsafe(prefix + size).fill(0, prefix, prefix + headerSize);
    bytes.copy(stored, 0, start, start + prefix);
    packed.copy(stored, prefix + headerSize, LENGTH_SIZE);
  }
  stored[prefix] = headerSize === LONG_HEADER_SIZE ? LONG_MARKER : SHORT_MARKER;
  if (headerSize === LONG_HEADER_SIZE) stored.writeUInt32BE(length, prefix + 4);
  else stored.writeUIntBE(length, prefix + 1, 3);
  return stored;
}

/** Undoes `compress` for the part of a value after its prefix. */
export function inflate(bytes: Buffer, start: number, end: number, dictionary: Buffer): Buffer {
  // lz4-napi trusts the length, and returns less than that for a block that was cut short.
  const length = inflatedLength(bytes, start, end);
  let plain: Buffer | undefined;
  let cause: unknown;
  if (length >= 0) {
    const headerSize = bytes[start] === LONG_MARKER ? LONG_HEADER_SIZE : SHORT_HEADER_SIZE;
    const packed = Buffer.from(bytes.subarray(start + headerSize - LENGTH_SIZE, end));
    packed.writeUInt32LE(length);
    const { uncompressSync } = lz4();
    try {
      plain = uncompressSync(packed, orNone(dictionary));
    } catch (error) {
      cause = error;
    }
  }
  if (plain?.length === length) return plain;
  throw new SluiceError('SLUICE_DECODE_FAILED', 'A stored value cannot be decompressed', { cause });
}

function orNone(dictionary: Buffer): Buffer | undefined {
  return dictionary.length > 0 ? dictionary : undefined;
}
