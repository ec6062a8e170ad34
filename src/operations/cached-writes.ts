/* Tells a handle's cache of a write whose record was just added to `target` at `offset`. */
import { SluiceError } from '../base/errors.js';
import type { Cached } from '../cache/entry.js';
import { rawBytesOf } from '../encoding/binary.js';
import { keyEnd } from '../journal/record.js';
import type { TableCache } from '../tables/table-cache.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { WriteTarget } from '../write-queue/stage.js';
import type { Stamps } from './stamps.js';

const REMOVED: Cached = { value: undefined, version: undefined, expires: 0 };

export function cachePut(
  handle: TableHandle,
  target: WriteTarget,
  offset: number,
  key: unknown,
  value: unknown,
  { version, expires }: Stamps,
): void {
  const { codec } = handle;
  const cache = handle.cache as TableCache;
  if (!cache.keepsPuts) return cache.objects.invalidate(cache.idOf(key));
  if (!readsBackAsItIs(codec, value)) {
    const { bytes, length } = target.records;
    try {
      value = codec.decodeBytes(bytes, keyEnd(bytes, offset) + codec.prefix, length);
    } catch (error) {
      if (!(error instanceof SluiceError) || error.code !== 'SLUICE_DECODE_FAILED') throw error;
      // Raw bytes need not be in the database's encoding. A later read reports it, as without a cache.
      return;
    }
  }
  const entry = { value, version: codec.settings.useVersions ? version : undefined, expires };
  tag(handle, target, offset, key, entry);
}

export function cacheRemoval(
  handle: TableHandle,
  target: WriteTarget,
  offset: number,
  key: unknown,
): void {
  tag(handle, target, offset, key, REMOVED);
}

/**
 * A read gives the very object that was put. Bytes are decoded back, since their owner may reuse
 * the buffer, and so is a primitive that its encoding may change.
 */
function readsBackAsItIs({ settings: { encoding } }: TableCodec, value: unknown): boolean {
  if (encoding === 'binary') return false;
  if (typeof value === 'object') return !ArrayBuffer.isView(value) && !rawBytesOf(value);
  if (encoding === 'custom') return false;
  if (typeof value === 'string') return value.isWellFormed();
  return typeof value === 'boolean' || (Number.isSafeInteger(value) && !Object.is(value, -0));
}

function tag(
  handle: TableHandle,
  target: WriteTarget,
  offset: number,
  key: unknown,
  entry: Cached,
): void {
  const { queue, stage } = handle;
  const cache = handle.cache as TableCache;
  // A write that may yet fail its condition must not be read, or its version be built upon.
  const write = cache.objects.beginWrite(cache.idOf(key), entry, !stage && !queue.inCondition);
  write.offset = offset;
  target.tags.push(write);
}
