/*
 * The three databases that hold the blobs of one name:
 *
 *   name          key         -> checked(msgpack(Head))
 *   name:parts    [id, index] -> checked(bytes)
 *   name:uploads  id          -> UploadRecord
 *
 * Each upload has a new id, so a part never changes. After every commit, the id of every part is
 * in a head or among the uploads.
 */
import { inspect } from 'node:util';
import {
  bufferToKeyValue,
  type Database,
  type DatabaseOptions,
  type GetOptions,
  type Key,
  keyValueToBuffer,
  type RangeIterable,
  type RangeOptions,
  SluiceError,
} from '../index.js';
import { checkedBody, CHECKSUM_SIZE, writeChecksum } from './checksum.js';

/** Describes a finished blob. */
export interface Head {
  id: string;
  size: number;
  /** Of every part but the last. */
  partSize: number;
  modified: number;
  metadata: unknown;
}

/** Describes a blob that is being written. */
export interface UploadRecord {
  /** The blob's key, encoded. */
  key: Buffer;
  metadata: unknown;
  pid: number;
  /** Where `pid` has its meaning. */
  host: string;
  /** When the uploader last showed that it is alive. */
  renewed: number;
}

interface Msgpack {
  encode(value: unknown): Buffer;
  decode(bytes: Buffer): unknown;
}

/** Compression is left to the root, or to what is recorded. */
const OF_BYTES: DatabaseOptions = { encoding: 'binary', keyEncoding: 'ordered-binary' };

/** Overrides those settings of the root's encoder that would round numbers, or bind readers to them. */
const OF_RECORDS: DatabaseOptions = {
  ...OF_BYTES,
  encoding: 'msgpack',
  encoder: {
    useRecords: true,
    useFloat32: 0,
    randomAccessStructure: false,
    getStructures: undefined,
    saveStructures: undefined,
  },
};

export class BlobTables {
  private constructor(
    readonly heads: Database<Buffer>,
    readonly parts: Database<Buffer>,
    readonly uploads: Database<UploadRecord, string>,
  ) {}

  /** Undefined if they do not exist, and the store cannot be written. */
  static open(root: Database, name: string): BlobTables | undefined {
    const heads = root.openDB<Buffer>(name, OF_BYTES);
    if (!heads) return undefined;
    // The encoding 'binary' may open any database, so the store would not refuse one of another kind.
    const create = heads.first({ start: undefined, binaryKeys: true }) === undefined;
    if (create && Object.keys(heads.getStats().indexes).length > 0) {
      const message = `The database "${name}" has indexes, so it cannot hold blobs`;
      throw new SluiceError('SLUICE_SETTINGS_MISMATCH', message);
    }
    const parts = root.openDB<Buffer>(`${name}:parts`, { ...OF_BYTES, create });
    if (!parts && !create) {
      const message = `The database "${name}" has entries that are no blobs: there is no "${name}:parts"`;
      throw new SluiceError('SLUICE_SETTINGS_MISMATCH', message);
    }
    const uploads = parts && root.openDB<UploadRecord, string>(`${name}:uploads`, OF_RECORDS);
    return uploads && new BlobTables(heads, parts, uploads);
  }

  /** Throws if a database is closed or dropped. */
  checkUsable(): void {
    for (const db of [this.heads, this.parts, this.uploads]) db.doesExist('any');
  }

  /**
   * Throws where a put would be refused, as in code that a failed callback started. A transaction
   * is not refused there, so the writes that use one ask first. The empty batch is never queued.
   */
  checkMayWrite(): void {
    this.uploads.ifVersion('any', undefined);
  }

  head(key: Key, options?: GetOptions): Head | undefined {
    const stored = this.heads.get(key, options);
    return stored && this.decodeHead(key, stored);
  }

  list(range?: RangeOptions): RangeIterable<{ key: Key; head: Head }> {
    // The checksum covers the key's bytes, which decoding and encoding it might not give back.
    const options = { ...range, binaryKeys: true, values: true };
    return this.heads.getRange(options).map(({ key: storedKey, value }) => {
      const key = range?.binaryKeys ? storedKey : bufferToKeyValue(storedKey as Buffer);
      return { key, head: this.decodeHead(key, value, storedKey) };
    });
  }

  /** Call it in a transaction. */
  replaceHead(key: Buffer, head: Head): void {
    const body = this.msgpack.encode(head);
    const checked = writeChecksum(key, Buffer.concat([body], body.length + CHECKSUM_SIZE));
    this.removeBlob(key);
    void this.heads.put(key, checked);
  }

  /** Call it in a transaction. Returns whether there was such a blob. */
  removeBlob(key: Buffer): boolean {
    const id = this.idOf(key);
    if (id !== undefined) this.removeParts(id);
    return this.heads.removeSync(key);
  }

  /** Call it in a transaction. */
  removeUpload(id: string): void {
    const record = this.uploads.get(id);
    // A dump that was merged in can bring back the record of an upload that has since finished.
    if (record && this.idOf(record.key) !== id) this.removeParts(id);
    void this.uploads.remove(id);
  }

  countParts(id: string): number {
    return this.parts.getKeysCount({ prefix: [id] });
  }

  /** For messages. */
  titleOf(key: Key): string {
    return titleOf(this.heads.name as string, key);
  }

  damaged(key: Key, reason: string): SluiceError {
    return new SluiceError('SLUICE_DAMAGED', `The ${this.titleOf(key)} is damaged: ${reason}`);
  }

  private get msgpack(): Msgpack {
    return this.uploads.encoder as Msgpack;
  }

  /** The id of the blob's parts. A damaged head has none, so that it can be replaced or removed. */
  private idOf(key: Key): string | undefined {
    const stored = this.heads.get(key);
    return stored && this.soundHead(key, stored)?.id;
  }

  private removeParts(id: string): void {
    void this.parts.removeRange({ prefix: [id] });
  }

  private decodeHead(key: Key, stored: Buffer, storedKey = key): Head {
    const head = this.soundHead(storedKey, stored);
    if (head) return head;
    throw this.damaged(key, 'its description does not match its checksum');
  }

  private soundHead(key: Key, stored: Buffer): Head | undefined {
    const body = checkedBody(keyValueToBuffer(key), stored);
    return body && (this.msgpack.decode(body) as Head);
  }
}

export function partKey(id: string, index: number): Buffer {
  return keyValueToBuffer([id, index]);
}

export function titleOf(name: string, key: Key): string {
  return `blob ${inspect(key, { breakLength: Infinity })} in ${JSON.stringify(name)}`;
}
