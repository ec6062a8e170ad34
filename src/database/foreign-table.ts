/* A table that lmdb-js wrote has no recorded settings, but its flags and first values tell some. */
import { EVERYTHING } from '../byte-range.js';
import { cloneBytes } from '../bytes.js';
import { inflate, inflationOf } from '../encoding/compression.js';
import { SluiceError } from '../errors.js';
import { prefixSize, type Settings } from '../settings.js';
import { inflatedLength } from '../stored-value.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import { settingsMismatch } from '../write-queue/claim.js';
import type { Binding } from './binding.js';
import type { DatabaseOptions } from './types.js';

const SAMPLE_SIZE = 16;
/** These fail on almost any bytes that they did not write. */
const SELF_CHECKING = ['msgpack', 'cbor', 'json'];

/** Corrects the options that were omitted, and throws for one that was given and is wrong. */
export function fitForeignTable(
  view: View,
  table: Table,
  options: DatabaseOptions,
  wanted: Settings,
  bind: (settings: Settings) => Binding,
): Settings {
  const samples = sample(view, table);
  let settings = wanted;
  const correct = (option: 'useVersions' | 'compression', value: boolean): void => {
    const found = { ...settings, [option]: value };
    if (options[option] !== undefined) throw settingsMismatch(table, option, found, settings);
    settings = found;
  };
  const { versions } = table.definition.layout;
  // The flag is only a hint: lmdb-js sets it when a table is created, and in the root at any open.
  if (
    samples.length > 0 &&
    settings.useVersions !== versions &&
    !decodes(bind(settings), samples)
  ) {
    correct('useVersions', versions);
  }
  const mayHoldAnyBytes = settings.encoding === 'binary' || settings.encoding === 'custom';
  if (!settings.compression && !mayHoldAnyBytes && samples.some((v) => inflates(v, settings))) {
    correct('compression', true);
  }
  return settings;
}

/** The stored form of the first values. */
function sample(view: View, table: Table): Buffer[] {
  const values: Buffer[] = [];
  const cursor = view.current.cursor(table, EVERYTHING);
  try {
    while (values.length < SAMPLE_SIZE && cursor.next()) {
      values.push(cloneBytes(cursor.value.bytes, cursor.value.start, cursor.value.end));
    }
  } finally {
    cursor.close();
  }
  return values;
}

function decodes(binding: Binding, samples: Buffer[]): boolean {
  if (!SELF_CHECKING.includes(binding.settings.encoding)) return false;
  const { prefix, inflation } = binding;
  return succeeds(() => {
    for (const stored of samples) {
      const compressed = inflation && inflatedLength(stored, prefix, stored.length) >= 0;
      const bytes = compressed
        ? inflate(stored, prefix, stored.length, inflation.dictionary)
        : stored.subarray(prefix);
      binding.decodeBytes(bytes, 0, bytes.length);
    }
  });
}

function inflates(stored: Buffer, settings: Settings): boolean {
  const start = prefixSize(settings);
  if (inflatedLength(stored, start, stored.length) < 0) return false;
  return succeeds(() => inflate(stored, start, stored.length, inflationOf(settings).dictionary));
}

function succeeds(attempt: () => unknown): boolean {
  try {
    attempt();
    return true;
  } catch (error) {
    if (error instanceof SluiceError && error.code === 'SLUICE_DECODE_FAILED') return false;
    throw error;
  }
}
