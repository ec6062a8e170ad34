import { SluiceError } from '../base/errors.js';
import { isBytes } from '../base/realm.js';

/** The property that lmdb-js marks raw bytes with, so that either library's `asBinary` works here. */
const RAW_BYTES = '\x10binary-data\x02';

/** Bytes that are stored as they are. See {@link asBinary}. */
export interface Binary {
  readonly [RAW_BYTES]: Uint8Array;
}

/** Marks bytes that are already encoded, so that `put` stores them without encoding them again. */
export function asBinary(buffer: Uint8Array): Binary {
  if (!isBytes(buffer)) {
    throw new SluiceError('SLUICE_INVALID_ARGUMENT', 'asBinary takes a Uint8Array');
  }
  return { [RAW_BYTES]: buffer };
}

export function rawBytesOf(value: unknown): Uint8Array | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const bytes = (value as Record<string, unknown>)[RAW_BYTES];
  return bytes !== undefined && isBytes(bytes) ? bytes : undefined;
}
