/* A table that lmdb-js wrote has no recorded settings, but its flags and outermost values tell some. */
import { isUtf8 } from 'node:buffer';
import { EVERYTHING } from '../base/byte-range.js';
import { cloneSlice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { isBytes } from '../base/realm.js';
import { prefixSize, type Settings, STAMP_SIZE, type ValueEncoding } from '../base/settings.js';
import { inflatedLength, isCompressed } from '../base/stored-value.js';
import { inflate, inflationOf } from '../encoding/compression.js';
import { SYMBOL } from '../encoding/ordered.js';
import type { DatabaseOptions } from '../options/types.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import { settingsMismatch } from '../write-queue/write-intent.js';
import type { TableCodec } from './table-codec.js';

/** How many entries are looked at, at each end of the table. */
const SAMPLE_SIZE = 8;
/** These fail on almost any bytes that they did not write. The most particular comes first. */
const SELF_CHECKING: ValueEncoding[] = ['json', 'msgpack', 'cbor'];
/** Much that was never meant as one of these passes for it. */
const LENIENT: ValueEncoding[] = ['string', 'ordered-binary'];

interface Sample {
  key: Buffer;
  stored: Buffer;
}

type CreateCodec = (settings: Settings) => TableCodec;
type Guessed = 'useVersions' | 'compression' | 'dictionary' | 'encoding' | 'sharedStructuresKey';

/** Corrects the options that were omitted, and throws for one that was given and is wrong. */
export function fitForeignTable(
  view: View,
  table: Table,
  options: DatabaseOptions,
  wanted: Settings,
  createCodec: CreateCodec,
): Settings {
  const samples = [false, true].flatMap((reverse) => sample(view, table, reverse));
  if (samples.length === 0) return wanted;
  const flag = seemsVersioned(samples, table.definition.layout.versions, wanted.useVersions);
  const found = explain(samples, wanted, flag, createCodec);
  const given: Record<Guessed, unknown> = {
    useVersions: options.useVersions,
    compression: options.compression,
    dictionary: wanted.dictionary ?? undefined,
    encoding: (options.encoder as unknown) ?? options.encoding,
    sharedStructuresKey: options.sharedStructuresKey,
  };
  for (const option of Object.keys(given) as Guessed[]) {
    if (found[option] === wanted[option] || given[option] === undefined) continue;
    throw settingsMismatch(table, option, found, wanted);
  }
  checkDictionary(table, samples, found);
  // Bytes that were put with asBinary may pass for these, so they are no ground for a change.
  return LENIENT.includes(found.encoding) && found.encoding !== wanted.encoding ? wanted : found;
}

function sample(view: View, table: Table, reverse: boolean): Sample[] {
  const samples: Sample[] = [];
  const cursor = view.current.cursor(table, { ...EVERYTHING, reverse });
  try {
    while (samples.length < SAMPLE_SIZE && cursor.next()) {
      samples.push({ key: cloneSlice(cursor.key), stored: cloneSlice(cursor.value) });
    }
  } finally {
    cursor.close();
  }
  return samples;
}

/** The table's flag is only a hint: lmdb-js sets it at creation, and in the root at any open. */
function seemsVersioned(samples: Sample[], flag: boolean, wanted: boolean): boolean {
  if (samples.some(({ stored }) => stored.length < STAMP_SIZE)) return false;
  if (flag || !wanted) return flag;
  const versions = samples.map(({ stored }) => stored.readDoubleLE(0)).filter((v) => v !== 0);
  return versions.length > 0 && versions.every((v) => v >= 1 && v <= Number.MAX_SAFE_INTEGER);
}

/** The settings nearest to `wanted` under which all samples can be read. */
function explain(
  samples: Sample[],
  wanted: Settings,
  flag: boolean,
  createCodec: CreateCodec,
): Settings {
  const flagged = { ...wanted, useVersions: flag };
  if (wanted.encoding === 'binary' || wanted.encoding === 'custom') return flagged;
  for (const candidate of candidates(samples, wanted, flag)) {
    if (reads(candidate, samples, createCodec)) return candidate;
  }
  // Some value is damaged, or needs an extension. A read of it will say so.
  const compression = wanted.compression || samples.some((s) => inflates(s, flagged));
  return { ...flagged, compression };
}

function* candidates(samples: Sample[], wanted: Settings, flag: boolean): Generator<Settings> {
  const structuresKeys = new Set([wanted.sharedStructuresKey]);
  for (const { key } of samples) {
    if (key[0] === SYMBOL) structuresKeys.add(key.toString('base64'));
  }
  for (const encoding of new Set([wanted.encoding, ...SELF_CHECKING, ...LENIENT])) {
    const versions = LENIENT.includes(encoding) ? [flag] : [wanted.useVersions, flag];
    const shares = encoding === 'msgpack' || encoding === 'cbor';
    for (const useVersions of new Set(versions)) {
      for (const sharedStructuresKey of shares ? structuresKeys : [null]) {
        const base = { ...wanted, encoding, useVersions, sharedStructuresKey };
        yield base;
        yield { ...base, compression: !wanted.compression, dictionary: null };
        if (wanted.dictionary !== null) yield { ...base, dictionary: null };
      }
    }
  }
}

function reads(settings: Settings, samples: Sample[], createCodec: CreateCodec): boolean {
  return succeeds(() => {
    const codec = createCodec(settings);
    const { prefix, inflation } = codec;
    return samples.every(({ stored }) => {
      if (stored.length < prefix) return false;
      const bytes =
        inflation && isCompressed(stored, prefix, stored.length)
          ? inflate(stored, prefix, stored.length, inflation.dictionary)
          : stored.subarray(prefix);
      if (settings.encoding === 'string') return isUtf8(bytes);
      const value = codec.decodeBytes(bytes, 0, bytes.length);
      return settings.encoding !== 'ordered-binary' || isOrdered(codec, value, bytes);
    });
  });
}

/** The decoder takes any bytes, so they count only if they are what the encoder would write. */
function isOrdered(codec: TableCodec, value: unknown, stored: Buffer): boolean {
  if (isBytes(value)) return false;
  const { bytes, start, end } = codec.encode(value);
  return stored.equals(bytes.subarray(start, end));
}

/** LZ4 has no checksum, so a wrong dictionary shows only if it is too short for the blocks. */
function checkDictionary(table: Table, samples: Sample[], settings: Settings): void {
  if (!settings.compression) return;
  const start = prefixSize(settings);
  const packed = samples.filter(({ stored }) => inflatedLength(stored, start, stored.length) >= 0);
  if (packed.length === 0 || packed.some((s) => inflates(s, settings))) return;
  const given = settings.dictionary === null ? 'the default' : 'this';
  throw new SluiceError(
    'SLUICE_SETTINGS_MISMATCH',
    `Cannot use ${table.title} with ${given} compression dictionary: it was written with another`,
  );
}

function inflates({ stored }: Sample, settings: Settings): boolean {
  const start = prefixSize(settings);
  if (inflatedLength(stored, start, stored.length) < 0) return false;
  const { dictionary } = inflationOf(settings);
  return succeeds(() => inflate(stored, start, stored.length, dictionary).length > 0);
}

/** cbor-x need not be installed, which rules out that guess as a failure to decode does. */
const WRONG_GUESS = ['SLUICE_DECODE_FAILED', 'SLUICE_INVALID_VALUE', 'SLUICE_INVALID_OPTION'];

function succeeds(attempt: () => boolean): boolean {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof SluiceError && WRONG_GUESS.includes(error.code)) return false;
    throw error;
  }
}
