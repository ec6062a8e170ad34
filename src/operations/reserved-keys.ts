import { sliceOf } from '../base/bytes.js';
import { SluiceError, warn } from '../base/errors.js';
import { keyEnd, RECORD_HEADER_SIZE } from '../journal/record.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { TableHandle } from '../tables/table-handle.js';
import { PORTABLE_KEY_SIZE } from '../tree/engine.js';
import { mayBeName } from '../tree/table-record.js';

let hasWarned = false;

/** Whether this key is the one under which the root holds a named table. */
export function namesTable({ store }: TableCodec, lookupKey: Buffer): boolean {
  const { tables } = store.view;
  const end = keyEnd(lookupKey, 0);
  if (lookupKey[end - 1] !== 0 || tables.namesSeen.size === 0) return false;
  const key = lookupKey.subarray(RECORD_HEADER_SIZE, end);
  return (
    mayBeName(sliceOf(key)) && tables.get(key.toString('utf8', 0, key.length - 1)) !== undefined
  );
}

function textOf(lookupKey: Buffer): string {
  return lookupKey.toString('utf8', RECORD_HEADER_SIZE, keyEnd(lookupKey, 0));
}

/** Throws if writing under this key would harm the shared structures or a named database. */
export function checkWritableKey(
  { codec, connection }: TableHandle,
  key: unknown,
  lookupKey: Buffer,
  put: boolean,
): void {
  const size = keyEnd(lookupKey, 0) - RECORD_HEADER_SIZE;
  if (put && size > PORTABLE_KEY_SIZE && !connection.options.pageSize) warnOfLongKey(size);
  if (codec.isStructuresKey(lookupKey, RECORD_HEADER_SIZE, keyEnd(lookupKey, 0))) {
    throw new SluiceError('SLUICE_RESERVED_KEY', 'That key holds the shared structures');
  }
  const { tables } = codec.store.view;
  if (!codec.isRoot || tables.namesSeen.size === 0) return;
  if (typeof key === 'number') return;
  const text = typeof key === 'string' ? key : textOf(lookupKey);
  if ((put && tables.get(text)) || namesTable(codec, lookupKey)) {
    const message = `The key ${JSON.stringify(text)} is the name of a database`;
    throw new SluiceError('SLUICE_RESERVED_KEY', message);
  }
}

function warnOfLongKey(size: number): void {
  if (hasWarned) return;
  hasWarned = true;
  const message =
    `A key of ${size} bytes fits only because this store has large pages. Give pageSize: 8192, or ` +
    `lmdb-js, and a new store on most systems, will refuse keys over ${PORTABLE_KEY_SIZE} bytes`;
  warn(new SluiceError('SLUICE_NOT_PORTABLE', message));
}
