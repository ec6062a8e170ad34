import type { Changes } from '../../checkpoint/changes.js';
import { CLEAR, keyOf, makeRecord, RecordBuffer, REMOVE } from '../../journal/record.js';

/** With more keys than this in a table, the announcement names the table alone. */
const MAX_NAMED_KEYS = 1000;

/** What a bulk commit tells other openers: which of their cached entries to forget. */
export function announcementOf({ bytes, records }: Changes): RecordBuffer {
  const names = new RecordBuffer();
  for (const [table, offsets] of records) {
    if (offsets.length > MAX_NAMED_KEYS) names.appendControl(CLEAR, table);
    else for (const at of offsets) names.append(makeRecord(REMOVE, table, keyOf(bytes, at)));
  }
  return names;
}
