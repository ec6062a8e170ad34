import { findConflict, type Settings } from '../../base/settings.js';
import { keyEnd, RECORD_HEADER_SIZE, REMOVE, REMOVE_VALUE } from '../../journal/record.js';
import { plainValue } from '../../tables/entries.js';
import type { TableCodec } from '../../tables/table-codec.js';
import { settingsMismatch } from '../../write-queue/write-intent.js';
import { decodeKey } from '../ranges.js';
import type { Change } from '../results.js';

/** A change as the journal has it. */
export interface RawChange {
  /** Undefined for a clear. */
  record: Buffer | undefined;
  txnId: number;
  /** Those that the record was written with. */
  settings: Settings | null;
}

export function decodeChange(codec: TableCodec, change: RawChange): Change<unknown, unknown> {
  const { record, txnId, settings } = change;
  if (!record)
    return { key: undefined, value: undefined, version: undefined, txnId, cleared: true };
  // The table was emptied and given other settings while this change was waiting.
  const option = settings && findConflict(settings, codec.settings);
  if (option) throw settingsMismatch(codec.table, option, settings, codec.settings);
  const valueAt = keyEnd(record, 0);
  const key = decodeKey(codec, { bytes: record, start: RECORD_HEADER_SIZE, end: valueAt });
  if (record[0] === REMOVE) return { key, value: undefined, version: undefined, txnId };
  const stored = { bytes: record, start: valueAt, end: record.length };
  const value = codec.decode(codec.table.dupSort ? plainValue(codec, stored) : stored);
  if (record[0] !== REMOVE_VALUE) return { key, value, version: codec.versionOf(stored), txnId };
  return { key, value: undefined, version: undefined, txnId, removed: value };
}
