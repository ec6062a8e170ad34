/*
 * A queued batch has one REMOVE record for a dupSort key that is to lose all of its values. The
 * engine can take that as it is, in a bulk commit. The overlay and watchers cannot, so a commit
 * that goes to the journal puts a removal of each value in its place.
 */
import { EVERYTHING, onlyKey } from '../base/byte-range.js';
import { copyBytes } from '../base/bytes.js';
import { MiB } from '../base/limits.js';
import {
  keyOf,
  RECORD_HEADER_SIZE,
  RecordBuffer,
  recordEnd,
  REMOVE_VALUE,
  writeRecordHeader,
} from '../journal/record.js';
import type { Snapshot } from '../view/snapshot.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import type { WriteTarget } from './stage.js';

/** How many of the keys are looked up for an estimate, and the size that it takes a value to have. */
const SAMPLES = 16;
const VALUE_SIZE = 16;

const removals = new RecordBuffer();

/** The records that remove every value of a key. They are valid until the next call. */
export function removalsOfKey(table: Table, snapshot: Snapshot, key: Buffer): Buffer {
  removals.length = 0;
  const cursor = snapshot.cursor(table, { ...EVERYTHING, key });
  try {
    while (cursor.next()) {
      const { bytes: source, start, end } = cursor.value;
      const at = removals.length;
      const valueAt = at + RECORD_HEADER_SIZE + key.length;
      const bytes = removals.reserve(valueAt - at + end - start);
      writeRecordHeader(bytes, at, REMOVE_VALUE, table.id, key.length, end - start);
      copyBytes(key, 0, key.length, bytes, at + RECORD_HEADER_SIZE);
      copyBytes(source, start, end, bytes, valueAt);
      removals.length = valueAt + end - start;
    }
  } finally {
    cursor.close();
  }
  const records = removals.bytes.subarray(0, removals.length);
  // The memory for a key with very many values is not kept.
  if (records.length > MiB) removals.reset(MiB);
  return records;
}

/** The offsets of such records. The tables must have the settings of their intents by now. */
export function findKeyRemovals({ tables }: View, target: WriteTarget): number[] {
  const { bytes, length } = target.records;
  const offsets: number[] = [];
  for (const { table } of target.tables.intents) {
    if (!table.dupSort) continue;
    for (let at = 0; at < length; at = recordEnd(bytes, at)) {
      if (tables.losingKey(bytes, at)) offsets.push(at);
    }
    break;
  }
  return offsets;
}

/** About how many bytes the journal would get for the records at these offsets, by what the tree holds. */
export function estimateRemovals(view: View, bytes: Buffer, offsets: readonly number[]): number {
  const samples = Math.min(offsets.length, SAMPLES);
  let size = 0;
  for (let i = 0; i < samples; i++) {
    const at = offsets[Math.floor((i * offsets.length) / samples)];
    const { tree } = (view.tables.losingKey(bytes, at) as Table).incarnation;
    const key = keyOf(bytes, at);
    const values = tree ? view.current.reader.count(tree, onlyKey(key)) : 0;
    size += (values * (RECORD_HEADER_SIZE + key.length + VALUE_SIZE) * offsets.length) / samples;
  }
  return size;
}
