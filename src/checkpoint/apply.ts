import { EVERYTHING } from '../base/byte-range.js';
import { cloneSlice, compareBytes, NO_BYTES } from '../base/bytes.js';
import { MiB } from '../base/limits.js';
import { compress, inflationOf } from '../encoding/compression.js';
import { ROOT_TABLE, type TableDefinition } from '../journal/catalog.js';
import {
  keyEnd,
  PUT_COMPRESSIBLE,
  RECORD_HEADER_SIZE,
  recordEnd,
  REMOVE,
  REMOVE_VALUE,
} from '../journal/record.js';
import { nameToKey } from '../tree/table-record.js';
import type { TreeReader } from '../tree/tree-reader.js';
import type { TreeTable } from '../tree/tree-table.js';
import { type Changes, countOf } from './changes.js';
import { prepareTables } from './prepare-tables.js';
import { TablePlan } from './table-plan.js';
import type { Task } from './task.js';
import { ENTRY_OVERHEAD, type TreeSession } from './tree-session.js';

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

/**
 * Brings the tree to the state after `changes`, in as many commits as it takes. Any part of them
 * may already be in it: every step is one that can be taken twice.
 *
 * @param shouldStop Asked between commits of records, with the share of them that is left. The
 *   control records are all applied by then.
 * @returns The records that are left because it was told to stop.
 */
export function* applyChanges(
  session: TreeSession,
  changes: Changes,
  shouldStop: (share: number) => boolean = () => false,
): Task<Int32Array[]> {
  yield* session.drain();
  const plan = new TablePlan(session.tree, changes);
  yield* prepareTables(session, plan);
  const changed = changes.catalog.tables.filter(({ id }) => changes.records.get(id)?.length);
  const targets = openTargets(session, changed);
  const left = targets.map(({ definition: { id } }) => {
    const records = changes.records.get(id) as Int32Array;
    return id === ROOT_TABLE ? withoutNames(records, changes) : records;
  });
  const total = countOf(left);
  let written = 0;
  const stopAt = (done: number): boolean => shouldStop((total - written - done) / total);
  let next = 0;
  for (; next < targets.length; next++) {
    const done = yield* writeRecords(session, targets[next], changes.bytes, left[next], stopAt);
    written += done;
    left[next] = left[next].subarray(done);
    if (left[next].length > 0) break;
  }
  yield* session.finish();
  return left.slice(next);
}

/** Commits to one table change no other, and change the root only under the keys of names. */
function openTargets({ tree }: TreeSession, wanted: readonly TableDefinition[]): Target[] {
  const definitions = wanted.toSorted((a, b) => a.id - b.id);
  const tables = tree.openTables(definitions.map(({ name }) => name));
  const reader = tree.read();
  return definitions.map((definition, i) => {
    const table = tables[i];
    if (!table) throw new Error(`the data file has no database "${definition.name}"`);
    return measure(reader, table, definition);
  });
}

/** Leaves out the removal of a root entry whose key has since become the name of a table. */
function withoutNames(records: Int32Array, { bytes, catalog, cleared }: Changes): Int32Array {
  const fresh = catalog.tables.filter(({ id }) => id !== ROOT_TABLE && cleared.has(id));
  if (fresh.length === 0) return records;
  const keys = new Set(fresh.map(({ name }) => nameToKey(name as string).toString('latin1')));
  return records.filter((at) => {
    if (bytes[at] !== REMOVE) return true;
    const end = keyEnd(bytes, at);
    return (
      bytes[end - 1] !== 0 || !keys.has(bytes.toString('latin1', at + RECORD_HEADER_SIZE, end))
    );
  });
}

/** Returns how many it wrote. */
function* writeRecords(
  session: TreeSession,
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
    const { batch } = session;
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
      else session.values.complete(batch, bytes, valueStart, end);
    }
    if (session.charge(size + ENTRY_OVERHEAD, appending ? 0 : pageCost)) {
      yield* session.submit();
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

function measure(reader: TreeReader, table: TreeTable, definition: TableDefinition): Target {
  const { treeLeafPageCount, pageSize } = reader.stat(table);
  const cursor = reader.cursor(table, { ...EVERYTHING, reverse: true, values: false }, 'all');
  const { key } = cursor;
  const lastKey = cursor.next() ? cloneSlice(key) : NO_BYTES;
  cursor.close();
  return { table, definition, lastKey, leafBytes: treeLeafPageCount * pageSize, pageSize };
}
