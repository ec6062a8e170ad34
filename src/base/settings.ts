/** How values are turned into bytes. `custom` stands for an `encoder` of the user's. */
export type ValueEncoding =
  'msgpack' | 'cbor' | 'json' | 'string' | 'binary' | 'ordered-binary' | 'custom';

/** How keys are turned into bytes. `custom` stands for a `keyEncoder` of the user's. */
export type KeyEncoding = 'ordered-binary' | 'uint32' | 'binary' | 'custom';

/** The options that decide how a database's bytes are read. They are recorded at its first write. */
export interface Settings {
  encoding: ValueEncoding;
  keyEncoding: KeyEncoding;
  useVersions: boolean;
  dupSort: boolean;
  expiry: boolean;
  compression: boolean;
  /** The size from which values are compressed. Openers may differ in it. */
  threshold: number;
  /** The compression dictionary in base64, or null for the default one. */
  dictionary: string | null;
  /** The encoded `sharedStructuresKey` in base64, or null if there is none. */
  sharedStructuresKey: string | null;
}

/** What an index is made of. */
export interface IndexSettings {
  /** The path of a field, or several for keys that are arrays. */
  field: string | readonly string[];
  unique: boolean;
  multi: boolean;
}

/** Whether any opener can find the fields of a key's one value, which is what an index needs. */
export function holdsFields({ encoding, dupSort }: Settings): boolean {
  return !dupSort && (encoding === 'msgpack' || encoding === 'cbor' || encoding === 'json');
}

/** The part of the settings that the tree itself keeps, as flags. */
export interface Layout {
  dupSort: boolean;
  uint32: boolean;
  versions: boolean;
}

export const PLAIN_LAYOUT: Layout = { dupSort: false, uint32: false, versions: false };

/** Versions and expiry times are each one little-endian double in front of the value. */
export const STAMP_SIZE = 8;

export function layoutOf(settings: Settings): Layout {
  return {
    dupSort: settings.dupSort,
    uint32: settings.keyEncoding === 'uint32',
    versions: settings.useVersions,
  };
}

/** Whether two layouts order their entries alike. */
export function sortsAlike(a: Layout, b: Layout): boolean {
  return a.dupSort === b.dupSort && a.uint32 === b.uint32;
}

/** How many bytes stand in front of each encoded value. They are never compressed. */
export function prefixSize(settings: Settings): number {
  return (settings.useVersions ? STAMP_SIZE : 0) + (settings.expiry ? STAMP_SIZE : 0);
}

const MUST_MATCH = [
  'encoding',
  'keyEncoding',
  'useVersions',
  'dupSort',
  'expiry',
  'compression',
  'dictionary',
] as const;

/** The first option under which `wanted` would misread data written with `recorded`. */
export function findConflict(recorded: Settings, wanted: Settings): keyof Settings | undefined {
  const conflict = MUST_MATCH.find((option) => recorded[option] !== wanted[option]);
  if (conflict) return conflict;
  // Structures may be added later, since the older values carry theirs inline.
  const keys = [recorded.sharedStructuresKey, wanted.sharedStructuresKey];
  return keys.includes(null) || keys[0] === keys[1] ? undefined : 'sharedStructuresKey';
}
