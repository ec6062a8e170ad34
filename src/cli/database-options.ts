/* The options of a database: from flags, and from its settings. */
import { MAX_VALUE_SIZE } from '../base/limits.js';
import type { DatabaseOptions, Key, Settings } from '../index.js';
import { readFileUpTo } from './bounded-read.js';
import { usageError } from './failure.js';
import type { Flags } from './flags.js';
import { parseArgument } from './notation.js';

/** An application's own encoders are not at hand, so these stand in and leave the bytes alone. */
const BYTE_VALUES = { encode: (bytes: Buffer) => bytes, decode: (bytes: Buffer) => bytes };
const BYTE_KEYS = {
  writeKey(key: Uint8Array, target: Buffer, start: number): number {
    if (!(key instanceof Uint8Array)) throw new TypeError('a custom key must be given as bytes');
    target.set(key, start);
    return start + key.length;
  },
  readKey: (source: Buffer, start: number, end: number) => Buffer.from(source.subarray(start, end)),
};

/** Only an encoder that is a class can be given a `sharedStructuresKey`. */
class ByteEncoder {
  encode(bytes: Buffer): Buffer {
    return bytes;
  }

  decode(bytes: Buffer): Buffer {
    return bytes;
  }
}

/** One of these, added to the options, opens a database whatever is custom in it. */
export const STAND_INS: DatabaseOptions[] = [
  {},
  { encoder: BYTE_VALUES },
  { keyEncoder: BYTE_KEYS },
  { encoder: BYTE_VALUES, keyEncoder: BYTE_KEYS },
];

/** Only what the flags give, so that the rest is as recorded. */
export function optionsFromFlags(flags: Flags): DatabaseOptions {
  const { threshold, 'shared-structures': structures } = flags;
  const dictionary =
    flags.dictionary === undefined
      ? undefined
      : readFileUpTo(flags.dictionary, MAX_VALUE_SIZE, 'a dictionary');
  const tuned = threshold !== undefined || dictionary !== undefined;
  if (tuned && flags.compression === false) {
    throw usageError('--no-compression cannot be combined with --threshold or --dictionary');
  }
  const options: DatabaseOptions = {
    encoding: flags.encoding,
    keyEncoding: flags['key-encoding'],
    compression: tuned ? { threshold, dictionary } : flags.compression,
    useVersions: flags['use-versions'],
    dupSort: flags['dup-sort'],
    expiry: flags.expiry,
    sharedStructuresKey:
      structures === undefined ? undefined : (parseArgument(structures, false) as Key),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

/** Options that give exactly these settings. */
export function optionsFromSettings(settings: Settings): DatabaseOptions {
  const { encoding, keyEncoding, useVersions, dupSort, expiry, threshold } = settings;
  const dictionary =
    settings.dictionary === null ? undefined : Buffer.from(settings.dictionary, 'base64');
  const sharedStructuresKey = structuresKeyOf(settings);
  const encoder = sharedStructuresKey === undefined ? BYTE_VALUES : { Encoder: ByteEncoder };
  return {
    ...(encoding === 'custom' ? { encoder } : { encoding }),
    ...(keyEncoding === 'custom' ? { keyEncoder: BYTE_KEYS } : { keyEncoding }),
    compression: settings.compression && { threshold, dictionary },
    sharedStructuresKey,
    useVersions,
    dupSort,
    expiry,
  };
}

/** The key of the shared structures, as a range with `binaryKeys` would give it. */
export function structuresKeyOf(settings: Settings): Buffer | number | undefined {
  if (settings.sharedStructuresKey === null) return undefined;
  const bytes = Buffer.from(settings.sharedStructuresKey, 'base64');
  return settings.keyEncoding === 'uint32' ? bytes.readUInt32BE() : bytes;
}
