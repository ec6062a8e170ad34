import { type Database, type Key, type ReadonlyKey, SluiceError } from '../index.js';
import { BlobStore } from './blob-store.js';
import type { Blobs } from './types.js';

export type { BlobInfo, BlobReadOptions, Blobs, BlobWriteOptions } from './types.js';

/** A program may call `openBlobs` for each request, and each `BlobStore` has a timer. */
const opened = new WeakMap<object, Map<string, BlobStore>>();

/**
 * Opens the blobs that a store keeps under this name, in the databases `name`, `name:parts` and
 * `name:uploads`. They close with the store.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as loose as a database's values
export function openBlobs<M = any, K extends ReadonlyKey = Key>(
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- its own entries do not matter
  root: Database<any, any>,
  name: string,
): Blobs<M, K> {
  if (typeof (root as Partial<Database> | undefined)?.openDB !== 'function') {
    throw new SluiceError('SLUICE_INVALID_ARGUMENT', 'openBlobs takes the result of open first');
  }
  if (typeof name !== 'string') {
    throw new SluiceError('SLUICE_INVALID_ARGUMENT', 'The name of the blobs must be a string');
  }
  const byName = opened.get(root) ?? new Map<string, BlobStore>();
  const blobs = byName.get(name) ?? new BlobStore(root as Database, name);
  blobs.start();
  opened.set(root, byName.set(name, blobs));
  return blobs as Blobs as Blobs<M, K>;
}
