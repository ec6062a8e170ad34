import { type Slice, sliceOf } from '../base/bytes.js';
import { wrapError } from '../base/errors.js';
import { rawBytesOf } from '../encoding/binary.js';
import { encodeValue, encodingFailure } from '../encoding/encode-value.js';
import type { ValueCodec } from '../encoding/values.js';
import type { DatabaseOptions } from '../options/types.js';
import type { Store } from '../store/store.js';
import type { Table } from '../view/table.js';
import { settingsMismatch, WriteIntent } from '../write-queue/write-intent.js';
import { storedValue } from './entries.js';
import { EntryFormat } from './entry-format.js';
import type { Resolution } from './resolve-settings.js';
import { Shortcut } from './shortcut.js';
import { SharedStructures } from './structures.js';
import { createValueCodec } from './value-codecs.js';

/**
 * Turns the keys and values of one incarnation of a table into bytes and back. A handle gets a new
 * codec when the table gets a new incarnation or other settings.
 */
export class TableCodec extends EntryFormat {
  /** It reads the encoded bytes of values that have another encoding. */
  readonly raw: boolean;
  readonly values: ValueCodec;
  readonly intent: WriteIntent;
  readonly structures: SharedStructures | undefined;
  readonly shortcut: Shortcut = new Shortcut(this);

  constructor(
    store: Store,
    table: Table,
    { settings, raw }: Resolution,
    options: DatabaseOptions,
    encoderSettings: object,
  ) {
    super(store, table, settings, options);
    this.raw = raw;
    this.intent = new WriteIntent(table, settings);
    const decode = (list: Buffer): unknown => this.decodeBytes(list, 0, list.length);
    this.structures = this.structuresKey && new SharedStructures(this, this.intent, decode);
    const encoding = raw ? 'binary' : settings.encoding;
    this.values = createValueCodec(encoding, options, encoderSettings, this.structures);
  }

  /** The result is valid until the next call on any codec. */
  encode(value: unknown): Slice {
    if (this.raw && !rawBytesOf(value)) {
      const { settings, table } = this;
      throw settingsMismatch(table, 'encoding', settings, { ...settings, encoding: 'binary' });
    }
    return encodeValue(this.values, this.settings.encoding, value);
  }

  /** With shared structures: the bytes that the value would have without them. */
  encodeCanonical(value: unknown): Buffer | undefined {
    if (!this.values.encodeCanonical) return undefined;
    const raw = rawBytesOf(value);
    try {
      return raw
        ? this.values.canonical?.(Buffer.from(raw), 0, raw.length)
        : this.values.encodeCanonical(value);
    } catch (cause) {
      throw encodingFailure(cause);
    }
  }

  /**
   * dupSort: the bytes that a put of this value stores, and then any other that may stand for it.
   * A value that was put before the database had shared structures carries its own.
   */
  storedForms(value: unknown): Buffer[] {
    const stored = storedValue(this, this.encode(value));
    const inline = this.encodeCanonical(value);
    if (!inline || inline.length > this.keys.maxSize) return [stored];
    const other = storedValue(this, sliceOf(inline));
    return other.equals(stored) ? [stored] : [stored, other];
  }

  /** Decodes a value as a snapshot gives it: with its prefix, and not compressed. */
  decode({ bytes, start, end }: Slice): unknown {
    return this.decodeBytes(bytes, start + this.prefix, end);
  }

  decodeBytes(bytes: Buffer, start: number, end: number): unknown {
    try {
      if (start > end) throw new RangeError('it is too short to have a version');
      return this.values.decode(bytes, start, end);
    } catch (cause) {
      const context = `Cannot decode a value of ${this.table.title} as ${this.settings.encoding}`;
      throw wrapError('SLUICE_DECODE_FAILED', context, cause);
    }
  }
}
