import type { Slice } from '../base/bytes.js';
import { SluiceError, wrapError } from '../base/errors.js';
import { MAX_VALUE_SIZE } from '../base/limits.js';
import { prefixSize, type Settings, STAMP_SIZE } from '../base/settings.js';
import { type Inflation, isCompressed } from '../base/stored-value.js';
import { rawBytesOf } from '../encoding/binary.js';
import { inflationOf } from '../encoding/compression.js';
import { type KeyCodec, keyBuffer } from '../encoding/keys.js';
import { encodeBytesOrText, type ValueCodec } from '../encoding/values.js';
import { PUT, RECORD_HEADER_SIZE, writeRecordHeader } from '../journal/record.js';
import type { DatabaseOptions } from '../options/types.js';
import type { Store } from '../store/store.js';
import type { Table } from '../view/table.js';
import { WriteIntent, settingsMismatch } from '../write-queue/write-intent.js';
import { createKeyCodec, type Resolution } from './resolve-settings.js';
import { SharedStructures } from './structures.js';
import { createValueCodec } from './value-codecs.js';

/** Every key passes through this one record, which avoids an allocation per read or write. */
const lookupKey = keyBuffer();

/** One way of reading and writing one table: its settings, and the codecs that follow from them. */
export class TableCodec {
  readonly settings: Settings;
  readonly raw: boolean;
  readonly keys: KeyCodec;
  readonly values: ValueCodec;
  readonly intent: WriteIntent;
  /** When the table was born, as of the making of this object. */
  readonly born: number;
  /** The bytes in front of each encoded value. */
  readonly prefix: number;
  readonly inflation: Inflation | undefined;
  readonly structuresKey: Buffer | undefined;
  readonly isRoot: boolean;

  constructor(
    readonly store: Store,
    readonly table: Table,
    { settings, raw }: Resolution,
    options: DatabaseOptions,
    encoderSettings: object,
  ) {
    this.settings = settings;
    this.raw = raw;
    this.intent = new WriteIntent(table, settings);
    this.born = table.definition.born;
    this.prefix = prefixSize(settings);
    this.isRoot = table === store.view.tables.root;
    this.inflation = settings.compression ? inflationOf(settings) : undefined;
    const { sharedStructuresKey: key } = settings;
    this.structuresKey = key === null ? undefined : Buffer.from(key, 'base64');
    this.keys = createKeyCodec(settings, options, store.view.tree.maxKeySize);
    const structures = this.structuresKey && new SharedStructures(this, this.structuresKey);
    const encoding = raw ? 'binary' : settings.encoding;
    this.values = createValueCodec(encoding, options, encoderSettings, structures);
  }

  /** A record that has this key and no value, valid until the next call on any codec. */
  lookupKey(key: unknown): Buffer {
    const length = this.keys.write(key, lookupKey, RECORD_HEADER_SIZE) - RECORD_HEADER_SIZE;
    writeRecordHeader(lookupKey, 0, PUT, this.table.id, length, 0);
    return lookupKey;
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

  /** Whether the tree must hold these encoded bytes compressed. */
  compresses({ bytes, start, end }: Slice): boolean {
    if (!this.inflation) return false;
    return end - start >= this.settings.threshold || isCompressed(bytes, start, end);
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

  versionOf(found: Slice): number | undefined {
    return this.settings.useVersions ? readStamp(found, 0) : undefined;
  }

  /** In milliseconds since the epoch, or 0 for never. */
  expiryOf(found: Slice): number {
    return this.settings.expiry ? readStamp(found, this.prefix - STAMP_SIZE) : 0;
  }

  isExpired(found: Slice): boolean {
    return this.settings.expiry && hasPassed(this.expiryOf(found));
  }

  isStructuresKey(bytes: Buffer, start: number, end: number): boolean {
    const key = this.structuresKey;
    if (key?.length !== end - start || key[0] !== bytes[start]) return false;
    return key.compare(bytes, start, end) === 0;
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

export function hasPassed(expires: number): boolean {
  return expires !== 0 && expires <= Date.now();
}

export function readStamp({ bytes, start, end }: Slice, offset: number): number {
  if (start + offset + STAMP_SIZE <= end) return bytes.readDoubleLE(start + offset);
  throw new SluiceError('SLUICE_DECODE_FAILED', 'A stored value is too short to have a version');
}

export function valueTooLarge(size: number, limit: number, where = ''): SluiceError {
  const message = `The value has ${size} bytes, and the limit${where} is ${limit}`;
  return new SluiceError('SLUICE_VALUE_TOO_LARGE', message);
}
