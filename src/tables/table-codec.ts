import type { Slice } from '../base/bytes.js';
import { wrapError } from '../base/errors.js';
import { MAX_VALUE_SIZE } from '../base/limits.js';
import { rawBytesOf } from '../encoding/binary.js';
import { encodeBytesOrText, type ValueCodec } from '../encoding/values.js';
import type { DatabaseOptions } from '../options/types.js';
import type { Store } from '../store/store.js';
import type { Table } from '../view/table.js';
import { settingsMismatch, WriteIntent } from '../write-queue/write-intent.js';
import { EntryFormat, valueTooLarge } from './entry-format.js';
import type { Resolution } from './resolve-settings.js';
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
    const rawBytes = rawBytesOf(value);
    if (this.raw && !rawBytes) {
      const { settings, table } = this;
      throw settingsMismatch(table, 'encoding', settings, { ...settings, encoding: 'binary' });
    }
    if (isPlainlyTooLarge(value) && this.settings.encoding !== 'custom') {
      throw valueTooLarge(Buffer.byteLength(value), MAX_VALUE_SIZE);
    }
    let encoded: Slice;
    try {
      encoded = rawBytes ? encodeBytesOrText(rawBytes) : this.values.encode(value);
    } catch (cause) {
      const overflow = cause instanceof RangeError && cause.message.includes('call stack');
      const hint = overflow ? ' (a cycle needs encoder: { structuredClone: true })' : '';
      throw wrapError('SLUICE_INVALID_VALUE', `Cannot encode the value${hint}`, cause);
    }
    const size = encoded.end - encoded.start;
    if (size > MAX_VALUE_SIZE) throw valueTooLarge(size, MAX_VALUE_SIZE);
    return encoded;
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
      const { encoding } = this.settings;
      const context = `Cannot decode a value of ${this.table.title} as ${encoding}`;
      throw wrapError('SLUICE_DECODE_FAILED', context, cause);
    }
  }
}

/** Known before the encoder has made a copy of it. */
function isPlainlyTooLarge(value: unknown): value is string | ArrayBuffer {
  if (typeof value === 'string') {
    // A UTF-16 unit takes at most three bytes.
    return value.length > MAX_VALUE_SIZE / 3 && Buffer.byteLength(value) > MAX_VALUE_SIZE;
  }
  const isBytes = ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
  return isBytes && value.byteLength > MAX_VALUE_SIZE;
}
