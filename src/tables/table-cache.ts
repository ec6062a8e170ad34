import { compareBytes } from '../base/bytes.js';
import type { CacheId } from '../cache/entry.js';
import { ObjectCache } from '../cache/object-cache.js';
import { type KeyCodec, keyBuffer } from '../encoding/keys.js';
import { keyEnd, RECORD_HEADER_SIZE, recordEnd } from '../journal/record.js';
import type { CacheOptions } from '../options/types.js';
import { clearKeptObjects } from '../tree/tree.js';
import type { WriteTag, TableObserver } from '../view/table.js';

/** In ordered-binary, numbers and strings start with this byte or a higher one. */
const FIRST_NUMBER_BYTE = 8;

const scratch = keyBuffer();

/** A handle's cache, kept true by the records of every commit, so that a hit needs no check. */
export class TableCache implements TableObserver {
  readonly needsHistory = false;
  readonly objects: ObjectCache;

  constructor(
    options: CacheOptions,
    private keys: KeyCodec,
    /** Whether a put caches its object, as opposed to only a read. */
    readonly keepsPuts: boolean,
  ) {
    this.objects = new ObjectCache(options, clearKeptObjects);
  }

  /** The table has other settings now. */
  restart(keys: KeyCodec): void {
    this.keys = keys;
    this.objects.invalidateAll();
  }

  idOf(key: unknown): CacheId {
    const { keys } = this;
    const isOwnId =
      typeof key === 'string'
        ? keys.encoding === 'ordered-binary'
        : typeof key === 'number' && keys.encoding !== 'custom';
    if (isOwnId) return key as CacheId;
    const bytes = keys.encode(key);
    return this.idOfBytes(bytes, 0, bytes.length);
  }

  written(bytes: Buffer, record: number, _txnId: number, tag: WriteTag | undefined): void {
    const { objects } = this;
    const write = objects.lookupWrite(tag);
    if (write) {
      objects.insert(write.id, write, recordEnd(bytes, record) - record);
    } else if (objects.size > 0) {
      objects.invalidate(this.idOfBytes(bytes, record + RECORD_HEADER_SIZE, keyEnd(bytes, record)));
    }
  }

  cleared(): void {
    this.objects.invalidateAll();
  }

  missedChanges(): void {
    this.objects.invalidateAll();
  }

  /** The string or number that has these bytes, such as 'a' for `['a']`, or else the bytes as a bigint. */
  private idOfBytes(bytes: Buffer, start: number, end: number): CacheId {
    const { keys } = this;
    if (keys.encoding === 'uint32') return keys.read(bytes, start, end) as number;
    if (keys.encoding === 'ordered-binary' && bytes[start] >= FIRST_NUMBER_BYTE) {
      const key = this.primitiveOf(bytes, start, end);
      if (key !== undefined) return key;
    }
    return BigInt(`0x1${bytes.toString('hex', start, end)}`);
  }

  private primitiveOf(bytes: Buffer, start: number, end: number): string | number | undefined {
    try {
      const key = this.keys.read(bytes, start, end);
      if (typeof key !== 'string' && typeof key !== 'number') return undefined;
      const length = this.keys.write(key, scratch, 0, true);
      return compareBytes(scratch, 0, length, bytes, start, end) === 0 ? key : undefined;
    } catch {
      // A binary key need not be anything that ordered-binary could have written.
      return undefined;
    }
  }
}
