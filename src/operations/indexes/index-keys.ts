/*
 * Finds the keys that a value has in an index. Every opener must find the same ones, so they come
 * from the stored bytes, decoded by the table's settings alone, and never from the object that was put.
 */
import { types } from 'node:util';
import type { Slice } from '../../base/bytes.js';
import { SluiceError } from '../../base/errors.js';
import type { Settings } from '../../base/settings.js';
import { KeyCodec } from '../../encoding/keys.js';
import type { IndexDefinition } from '../../journal/catalog.js';
import type { Store } from '../../store/store.js';
import { TableCodec } from '../../tables/table-codec.js';
import type { IndexTable, Table } from '../../view/table.js';
import { indexError } from './index-errors.js';
import { toStoredForm } from './key-form.js';

/** For each index of a table, in their order: the encoded keys of one value, each once. */
export type IndexKeys = readonly Buffer[][];

const readers = new WeakMap<Settings, FieldReader>();
const paths = new WeakMap<IndexDefinition, string[][]>();

export class FieldReader {
  /** It has none of the options of any opener. */
  readonly codec: TableCodec;
  readonly indexKeys: KeyCodec;

  /** @param settings A table with indexes has them recorded, but an empty one may be about to get others. */
  static of(
    store: Store,
    table: Table,
    settings = table.definition.settings as Settings,
  ): FieldReader {
    let reader = readers.get(settings);
    if (reader?.codec.intent.incarnation !== table.incarnation) {
      readers.set(settings, (reader = new FieldReader(store, table, settings)));
    }
    return reader;
  }

  private constructor(store: Store, table: Table, settings: Settings) {
    this.codec = new TableCodec(store, table, { settings, raw: false }, {}, {});
    this.indexKeys = new KeyCodec('ordered-binary', undefined, store.view.tree.maxKeySize);
  }

  /** Throws if a field cannot be a key. */
  keysOf(value: unknown, index: IndexTable): Buffer[] {
    try {
      const keys = keysIn(value, index.definition.index).map((key) =>
        this.indexKeys.encode(toStoredForm(key)),
      );
      return keys.length > 1 ? [...new Map(keys.map((key) => [idOf(key), key])).values()] : keys;
    } catch (cause) {
      if (!(cause instanceof SluiceError)) throw cause;
      const field = JSON.stringify(index.definition.index.field);
      const problem = `cannot make a key of the field ${field}. ${cause.message}`;
      throw indexError(cause.code, this.codec.table, index.definition.index.name, problem, cause);
    }
  }

  /** For a value that is about to be stored. `encoded` has no prefix. */
  keysOfNew({ bytes, start, end }: Slice): IndexKeys {
    const { codec } = this;
    let value: unknown;
    try {
      value = codec.decodeBytes(bytes, start, end);
    } catch (cause) {
      if (!(cause instanceof SluiceError) || cause.code !== 'SLUICE_DECODE_FAILED') throw cause;
      const message = `A value with indexes must be readable without options. ${cause.message}`;
      throw new SluiceError('SLUICE_INVALID_VALUE', message, { cause });
    }
    return codec.table.indexes.map((index) => this.keysOf(value, index));
  }
}

export function indexKeysOfPut({ store, table, settings }: TableCodec, encoded: Slice): IndexKeys {
  return FieldReader.of(store, table, settings).keysOfNew(encoded);
}

/** Those of `keys` that are not among the `others`. */
export function without(keys: Buffer[], others: Buffer[]): Buffer[] {
  if (keys.length === 0 || others.length === 0) return keys;
  if (others.length === 1) return keys.filter((key) => !key.equals(others[0]));
  const ids = new Set(others.map(idOf));
  return keys.filter((key) => !ids.has(idOf(key)));
}

function idOf(key: Buffer): string {
  return key.toString('latin1');
}

function keysIn(value: unknown, index: IndexDefinition): unknown[] {
  const { field, multi } = index;
  let split = paths.get(index);
  if (!split) paths.set(index, (split = [field].flat().map((path) => path.split('.'))));
  const parts = split.map((path) => path.reduce(memberOf, value));
  if (parts.some(isAbsent)) return [];
  const listAt = multi ? parts.findIndex(isList) : -1;
  const elements = listAt < 0 ? [] : [...(parts[listAt] as unknown[])].filter((e) => !isAbsent(e));
  if (typeof field === 'string') return listAt < 0 ? parts : elements;
  const keys = listAt < 0 ? [parts] : elements.map((element) => parts.with(listAt, element));
  // Arrays in a key are flattened, so different values would have the same key.
  if (!keys.some((key) => key.some(Array.isArray))) return keys;
  const message = 'Of several fields only one may be an array, and only with multi';
  throw new SluiceError('SLUICE_INVALID_KEY', message);
}

/** Depending on its encoder's options, an object is read back as a Map. */
function memberOf(value: unknown, name: string): unknown {
  if (typeof value !== 'object' || value === null) return undefined;
  if (Object.hasOwn(value, name)) return (value as Record<string, unknown>)[name];
  return types.isMap(value) ? value.get(name) : undefined;
}

function isAbsent(value: unknown): boolean {
  return value === undefined || value === null;
}

function isList(value: unknown): boolean {
  return Array.isArray(value) || types.isSet(value);
}
