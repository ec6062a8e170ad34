import { findConflict, type Settings } from '../base/settings.js';
import { isDefaultDictionary, trimDictionary } from '../encoding/compression.js';
import { KeyCodec, type KeyEncoder } from '../encoding/keys.js';
import { invalidOption } from '../options/checks.js';
import type { DatabaseOptions } from '../options/types.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import { givenEncoding, givenKeyEncoding, sharesStructures } from './value-codecs.js';

export const DEFAULT_SETTINGS: Settings = {
  encoding: 'msgpack',
  keyEncoding: 'ordered-binary',
  useVersions: false,
  dupSort: false,
  expiry: false,
  compression: false,
  threshold: 1000,
  dictionary: null,
  sharedStructuresKey: null,
};

/** The defaults of a named database: as in lmdb-js, the encoding and compression of its root. */
export function inheritedDefaults(root: Settings, rootOptions: DatabaseOptions): Settings {
  const { compression, threshold, dictionary } = root;
  const encoding = rootOptions.encoding ?? (rootOptions.encoder ? 'msgpack' : root.encoding);
  return { ...DEFAULT_SETTINGS, encoding, compression, threshold, dictionary };
}

/** `base`, with whatever the options say put over it. */
export function applyOptions(
  base: Settings,
  options: DatabaseOptions,
  defaults: Settings,
  maxKeySize: number,
  recorded?: Settings | null,
): Settings {
  // Custom encoders cannot be recorded, so an opener that omits one is in conflict.
  const encoding =
    givenEncoding(options, recorded) ?? (base.encoding === 'custom' ? defaults : base).encoding;
  const keyEncoding =
    givenKeyEncoding(options, recorded) ??
    (base.keyEncoding === 'custom' ? defaults : base).keyEncoding;
  const settings: Settings = {
    ...base,
    ...compressionOf(options, base, defaults),
    encoding,
    keyEncoding,
    useVersions: Boolean(options.useVersions ?? base.useVersions),
    dupSort: Boolean(options.dupSort ?? base.dupSort),
    expiry: Boolean(options.expiry ?? base.expiry),
  };
  if (options.sharedStructuresKey !== undefined && sharesStructures(encoding, options)) {
    const key = createKeyCodec(settings, options, maxKeySize).encode(options.sharedStructuresKey);
    settings.sharedStructuresKey = key.toString('base64');
  }
  return settings;
}

export function createKeyCodec(
  { keyEncoding }: Settings,
  options: DatabaseOptions,
  maxKeySize: number,
): KeyCodec {
  const custom = keyEncoding === 'custom' ? (options.keyEncoder as KeyEncoder) : undefined;
  return new KeyCodec(keyEncoding, custom, maxKeySize);
}

export function checkCombination(settings: Settings, options: DatabaseOptions): void {
  const other = (['useVersions', 'expiry'] as const).find((option) => settings[option]);
  if (settings.dupSort && (other || options.cache)) {
    throw invalidOption(`dupSort cannot be combined with ${other ?? 'cache'}`);
  }
}

/** How a handle with these options will use the table. */
export interface Resolution {
  settings: Settings;
  /** It reads the encoded bytes of values that have another encoding. */
  raw: boolean;
}

/** Fills in what the options omit. It does not say whether the table accepts the result. */
export function resolveSettings(
  view: View,
  table: Table,
  options: DatabaseOptions,
  defaults: Settings,
): Resolution {
  const { settings: recorded, layout } = table.definition;
  const { maxKeySize } = view.tree;
  const keyEncoding = layout.uint32 ? 'uint32' : defaults.keyEncoding;
  const base = recorded ?? {
    ...defaults,
    dupSort: layout.dupSort,
    keyEncoding,
    expiry: showsExpiry(view, table, options),
  };
  const settings = applyOptions(base, options, defaults, maxKeySize, recorded);
  if (!findConflict(base, settings)) return { settings, raw: false };
  const raw = recorded !== null && settings.encoding === 'binary' && base.encoding !== 'binary';
  // A table with indexes cannot be given that encoding, so even an empty one is only read in it.
  const mayChange = view.current.isEmpty(table) && !(raw && table.indexes.length > 0);
  if (mayChange && (recorded || settings.useVersions || settings.expiry)) {
    return { settings: applyOptions(defaults, options, defaults, maxKeySize), raw: false };
  }
  return { settings: raw ? { ...settings, encoding: base.encoding } : settings, raw };
}

/** For a data file that has lost its folder. An empty index may be left from earlier settings. */
function showsExpiry(view: View, table: Table, { expiry }: DatabaseOptions): boolean {
  const index = view.expiryIndexOf(table);
  return index !== undefined && (Boolean(expiry) || !view.current.isEmpty(index));
}

function compressionOf(
  { compression }: DatabaseOptions,
  base: Settings,
  defaults: Settings,
): Partial<Settings> {
  if (compression === undefined) return {};
  if (!compression) return { compression: false, dictionary: null };
  if (typeof compression !== 'object') {
    // As in lmdb-js, `true` under a root with compression means that of the root.
    const { threshold } = base.compression ? base : defaults;
    return { compression: true, dictionary: defaults.dictionary, threshold };
  }
  const own = compression.dictionary && trimDictionary(compression.dictionary);
  return {
    compression: true,
    // It has to survive JSON, which has no Infinity.
    threshold: Math.min(compression.threshold ?? DEFAULT_SETTINGS.threshold, 2 ** 32),
    dictionary: !own || isDefaultDictionary(own) ? null : own.toString('base64'),
  };
}
