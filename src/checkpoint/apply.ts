import { EVERYTHING } from '../base/byte-range.js';
import { cloneSlice, compareBytes, NO_BYTES } from '../base/bytes.js';
import { type Layout, sortsAlike } from '../base/settings.js';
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
import type { Tree } from '../tree/tree.js';
import type { TreeTable } from '../tree/tree-table.js';
import { type Changes, countOf } from './changes.js';
import type { Task } from './task.js';
import type { TreeSession } from './tree-session.js';

/** What an entry takes in a leaf beyond its bytes, allowing for leaves that are not full. */
export const ENTRY_OVERHEAD = 32;
const LOOKAHEAD = 32;
/** Keeps the compiler from leaving out reads whose results are not needed. */
const touched = new Uint8Array(1);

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
  const { tree } = session;
  for (const name of changes.droppedNames) yield* deleteTable(session, name);
  const tables = new Map<TableDefinition, TreeTable>();
  // The root comes first, since it must be rid of its entries before they can become names.
  for (const definition of changes.catalog.tables.toSorted((a, b) => a.id - b.id)) {
    const { id, name } = definition;
    if (changes.cleared.has(id)) yield* resetTable(session, definition);
    if (!changes.records.get(id)?.length) continue;
    const table = tree.openTable(name);
    if (!table) throw new Error(`the data file has no database "${name}"`);
    tables.set(definition, table);
  }
  yield* session.drain();
  const left = [...tables.keys()].map(({ id }) => {
    const records = changes.records.get(id) as Int32Array;
    return id === ROOT_TABLE ? withoutNames(records, changes) : records;
  });
  const total = countOf(left);
  for (const [definition, table] of tables) {
    const [records] = left;
    const stopAt = (done: number): boolean => shouldStop((countOf(left) - done) / total);
    const done = yield* writeRecords(session, table, definition, changes.bytes, records, stopAt);
    left[0] = records.subarray(done);
    if (left[0].length > 0) break;
    left.shift();
  }
  yield* session.finish();
  return left;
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

function* deleteTable(session: TreeSession, name: string): Task {
  const table = !hasEntryAt(session.tree, name) && session.tree.openTable(name);
  if (!table) return;
  session.batch.clear(table);
  yield* session.alter((writer) => writer.alter([table], []));
}

/** Leaves the table in the tree, empty and with the flags of its definition. */
function* resetTable(session: TreeSession, { name, layout }: TableDefinition): Task {
  if (name !== null && hasEntryAt(session.tree, name)) {
    // The journal has removed it, but the root's records come after the names.
    const key = nameToKey(name);
    session.batch.remove(session.tree.root, key, 0, key.length);
    yield* session.drain();
  }
  const table = session.tree.openTable(name);
  if (name === null) {
    yield* clearRoot(session);
    if (hasFlagsOf(session.tree.root.layout, layout)) return;
  } else if (
    table &&
    sortsAlike(table.layout, layout) &&
    table.layout.versions === layout.versions
  ) {
    return session.batch.clear(table);
  } else {
    yield* deleteTable(session, name);
  }
  yield* session.alter((writer) => writer.create(name, layout));
}

/** Whether the root has an ordinary entry under the key that this name would have. */
function hasEntryAt(tree: Tree, name: string): boolean {
  const key = nameToKey(name);
  const reader = tree.read();
  if (tree.root.uint32 || !reader.get(tree.root, key, 0, key.length)) return false;
  return !tree.layoutOf(reader, name);
}

function hasFlagsOf(found: Layout, wanted: Layout): boolean {
  return sortsAlike(found, wanted) && (found.versions || !wanted.versions);
}

/** The named tables are entries of the root, so if it has any, the others go one by one. */
function* clearRoot(session: TreeSession): Task {
  const { tree } = session;
  if (tree.listTables(tree.read()).size === 0) return session.batch.clear(tree.root);
  for (let more = true; more;) {
    const cursor = tree.read().cursor(tree.root, { ...EVERYTHING, values: false });
    const { key } = cursor;
    while ((more = cursor.next())) {
      session.batch.remove(tree.root, key.bytes, key.start, key.end);
      if (session.charge(key.end - key.start + ENTRY_OVERHEAD)) break;
    }
    cursor.close();
    yield* session.drain();
  }
}

/** Returns how many it wrote. */
function* writeRecords(
  session: TreeSession,
  table: TreeTable,
  { settings }: TableDefinition,
  bytes: Buffer,
  records: Int32Array,
  shouldStop: (done: number) => boolean,
): Task<number> {
  const inflation = settings?.compression ? inflationOf(settings) : undefined;
  const { lastKey, leafBytes, pageSize } = measure(session, table);
  // Scattered writes dirty a page each, until there are more of them than pages.
  const pageCost = Math.min(pageSize, leafBytes / records.length);
  let appending = false;
  for (let i = 0; i < records.length; i++) {
    if (i % LOOKAHEAD === 0) touch(bytes, records, i);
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
      else if (appending) batch.withValue(bytes, valueStart, end);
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

/** Commits that are under way are for other tables, and change the root only under existing keys. */
function measure(
  { tree }: TreeSession,
  table: TreeTable,
): { lastKey: Buffer; leafBytes: number; pageSize: number } {
  const reader = tree.read();
  const { treeLeafPageCount, pageSize } = reader.stat(table);
  const cursor = reader.cursor(table, { ...EVERYTHING, reverse: true, values: false }, 'all');
  const { key } = cursor;
  const lastKey = cursor.next() ? cloneSlice(key) : NO_BYTES;
  cursor.close();
  return { lastKey, leafBytes: treeLeafPageCount * pageSize, pageSize };
}
