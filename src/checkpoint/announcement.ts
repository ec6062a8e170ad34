import {
  CLEAR,
  keyEnd,
  makeRecord,
  RECORD_HEADER_SIZE,
  RecordBuffer,
  REMOVE,
} from '../journal/record.js';
import type { Changes } from './changes.js';

/** With more keys than this in a table, the announcement names the table alone. */
const MAX_NAMED_KEYS = 1000;

/** Collects what a direct commit tells other openers: which cached entries to forget. */
export class Announcement {
  /** By table: a removal for each key, or null if there are too many. */
  private readonly keys = new Map<number, Buffer[] | null>();

  add({ bytes, records }: Changes): void {
    for (const [table, offsets] of records) {
      let named = this.keys.has(table) ? this.keys.get(table) : [];
      if (!named || named.length + offsets.length > MAX_NAMED_KEYS) named = null;
      else {
        for (const at of offsets) {
          const key = bytes.subarray(at + RECORD_HEADER_SIZE, keyEnd(bytes, at));
          named.push(makeRecord(REMOVE, table, key));
        }
      }
      this.keys.set(table, named);
    }
  }

  get payload(): Buffer {
    const names = new RecordBuffer();
    for (const [table, named] of this.keys) {
      if (!named) names.appendControl(CLEAR, table);
      else for (const record of named) names.append(record);
    }
    return names.bytes.subarray(0, names.length);
  }
}
