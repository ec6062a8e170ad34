import type { Slice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { prefixSize, type Settings, STAMP_SIZE } from '../base/settings.js';
import { type Inflation, isCompressed } from '../base/stored-value.js';
import { inflationOf } from '../encoding/compression.js';
import { keyBuffer, type KeyCodec } from '../encoding/keys.js';
import { PUT, RECORD_HEADER_SIZE, writeRecordHeader } from '../journal/record.js';
import type { DatabaseOptions } from '../options/types.js';
import type { Store } from '../store/store.js';
import type { Table } from '../view/table.js';
import { createKeyCodec } from './resolve-settings.js';

/** Every key passes through this one record, which avoids an allocation per read or write. */
const lookupKey = keyBuffer();

/**
 * How a table's settings lay out its entries: the encoding of keys, and around each encoded value
 *
 *   value := [version:f64le] [expires:f64le] (encoded | compressed)
 */
export class EntryFormat {
  readonly keys: KeyCodec;
  /** The bytes in front of each encoded value. */
  readonly prefix: number;
  readonly inflation: Inflation | undefined;
  readonly structuresKey: Buffer | undefined;
  readonly isRoot: boolean;

  constructor(
    readonly store: Store,
    readonly table: Table,
    readonly settings: Settings,
    options: DatabaseOptions,
  ) {
    this.prefix = prefixSize(settings);
    this.isRoot = table === store.view.tables.root;
    this.inflation = settings.compression ? inflationOf(settings) : undefined;
    const { sharedStructuresKey: key } = settings;
    this.structuresKey = key === null ? undefined : Buffer.from(key, 'base64');
    this.keys = createKeyCodec(settings, options, store.view.tree.maxKeySize);
  }

  /** A record that has this key and no value, valid until the next call on any codec. */
  lookupKey(key: unknown): Buffer {
    const length = this.keys.write(key, lookupKey, RECORD_HEADER_SIZE) - RECORD_HEADER_SIZE;
    writeRecordHeader(lookupKey, 0, PUT, this.table.id, length, 0);
    return lookupKey;
  }

  /** Whether the tree must hold these encoded bytes compressed. */
  compresses({ bytes, start, end }: Slice): boolean {
    if (!this.inflation) return false;
    return end - start >= this.settings.threshold || isCompressed(bytes, start, end);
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

export function hasPassed(expires: number): boolean {
  return expires !== 0 && expires <= Date.now();
}

export function readStamp({ bytes, start, end }: Slice, offset: number): number {
  if (start + offset + STAMP_SIZE <= end) return bytes.readDoubleLE(start + offset);
  throw new SluiceError('SLUICE_DECODE_FAILED', 'A stored value is too short to have a version');
}
