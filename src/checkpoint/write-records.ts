/* Turns sorted records into the engine's instructions, for a checkpoint or for a bulk commit. */
import { EVERYTHING } from '../base/byte-range.js';
import { cloneSlice, compareBytes, NO_BYTES } from '../base/bytes.js';
import { MiB } from '../base/limits.js';
import { compress, inflationOf } from '../encoding/compression.js';
import type { TableDefinition } from '../journal/catalog.js';
import {
  compareKeysOf,
  keyEnd,
  PUT_COMPRESSIBLE,
  RECORD_HEADER_SIZE,
  recordEnd,
  REMOVE,
  REMOVE_VALUE,
} from '../journal/record.js';
import type { TreeBatch } from '../tree/tree-batch.js';
import type { TreeReader } from '../tree/tree-reader.js';
import type { TreeTable } from '../tree/tree-table.js';
import type { Changes } from './changes.js';
import { runSync, type Task } from './task.js';
import { ENTRY_OVERHEAD } from './tree-session.js';
import { ValueRun } from './value-run.js';

/** Records that take no more than this are in the processor's caches once they are sorted. */
const CACHED_BYTES = 4 * MiB;
const LOOKAHEAD = 32;
/** Keeps the compiler from leaving out reads whose results are not needed. */
const touched = new Uint8Array(1);

/** A table that records go to. Its sizes are from before the first of them. */
export interface Target {
  table: TreeTable;
  definition: TableDefinition;
  lastKey: Buffer;
  leafBytes: number;
  pageSize: number;
}

/** Where the instructions go. A `TreeSession` commits them whenever they are enough. */
interface Sink {
  readonly batch: TreeBatch;
  readonly values: ValueRun;
  charge(added: number, replaced: number): boolean;
  submit(): Task;
}

/** Puts all of the changes into one batch. They must hold no control record. */
export function fillBatch(batch: TreeBatch, targets: readonly Target[], changes: Changes): void {
  const { bytes } = changes;
  const sink: Sink = { batch, values: new ValueRun(), charge: () => false, *submit() {} };
  for (const target of targets) {
    const sorted = changes.records.get(target.definition.id) as Int32Array;
    const records = target.table.layout.dupSort ? withoutRemovedValues(bytes, sorted) : sorted;
    runSync(writeRecords(sink, target, bytes, records, () => false));
  }
}

/** The removal of a dupSort key sorts before the key's values, but also undoes those that came first. */
function withoutRemovedValues(bytes: Buffer, records: Int32Array): Int32Array {
  if (!records.some((at) => bytes[at] === REMOVE)) return records;
  let removal = -1;
  return records.filter((at) => {
    if (bytes[at] === REMOVE) removal = at;
    return at >= removal || compareKeysOf(bytes, at, bytes, removal) !== 0;
  });
}

/** Returns how many it wrote. */
export function* writeRecords(
  sink: Sink,
  { table, definition: { settings }, lastKey, leafBytes, pageSize }: Target,
  bytes: Buffer,
  records: Int32Array,
  shouldStop: (done: number) => boolean,
): Task<number> {
  const inflation = settings?.compression ? inflationOf(settings) : undefined;
  // Scattered writes dirty a page each, until there are more of them than pages.
  const pageCost = Math.min(pageSize, leafBytes / records.length);
  const isCached = bytes.length <= CACHED_BYTES;
  let appending = false;
  for (let i = 0; i < records.length; i++) {
    if (!isCached && i % LOOKAHEAD === 0) touch(bytes, records, i);
    const at = records[i];
    const op = bytes[at];
    const keyStart = at + RECORD_HEADER_SIZE;
    const valueStart = keyEnd(bytes, at);
    const end = recordEnd(bytes, at);
    const { batch } = sink;
    appending ||=
      !table.layout.dupSort &&
      compareBytes(bytes, keyStart, valueStart, lastKey, 0, lastKey.length) > 0;
    let size = end - at;
    if (op === REMOVE) {
      batch.remove(table, bytes, keyStart, valueStart);
    } else if (op === REMOVE_VALUE) {
      batch.removeValue(table, bytes, keyStart, valueStart).withValue(bytes, valueStart, end);
    } else {
      batch.put(table, bytes, keyStart, valueStart, appending);
      const packed =
        op === PUT_COMPRESSIBLE && inflation && compress(bytes, valueStart, end, inflation, false);
      if (packed) size += packed.length - (end - valueStart);
      if (packed) batch.withValue(packed, 0, packed.length);
      else if (appending || isCached) batch.withValue(bytes, valueStart, end);
      else sink.values.complete(batch, bytes, valueStart, end);
    }
    if (sink.charge(size + ENTRY_OVERHEAD, appending ? 0 : pageCost)) {
      yield* sink.submit();
      // Appends cost the same whenever they are made.
      if (!appending && shouldStop(i + 1)) return i + 1;
    }
  }
  return records.length;
}

/** Records in key order lie all over memory. Reading several at once lets the cache misses overlap. */
function touch(bytes: Buffer, records: Int32Array, from: number): void {
  const to = Math.min(from + LOOKAHEAD, records.length);
  for (let i = from; i < to; i++) touched[0] ^= bytes[records[i]];
}

export function measureTarget(
  reader: TreeReader,
  table: TreeTable,
  definition: TableDefinition,
): Target {
  const { treeLeafPageCount, pageSize } = reader.stat(table);
  const cursor = reader.cursor(table, { ...EVERYTHING, reverse: true, values: false }, 'all');
  const { key } = cursor;
  const lastKey = cursor.next() ? cloneSlice(key) : NO_BYTES;
  cursor.close();
  return { table, definition, lastKey, leafBytes: treeLeafPageCount * pageSize, pageSize };
}
