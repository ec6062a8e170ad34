import { EVERYTHING } from '../base/byte-range.js';
import { cloneSlice, copyBytes, type Slice } from '../base/bytes.js';
import { isCompressed } from '../base/stored-value.js';
import { inflationOf } from '../encoding/compression.js';
import type { Catalog, TableDefinition } from '../journal/catalog.js';
import {
  ADD_VALUE,
  PUT,
  PUT_COMPRESSIBLE,
  RECORD_HEADER_SIZE,
  type RecordBuffer,
  writeRecordHeader,
} from '../journal/record.js';
import { restarted } from '../store/read-transaction.js';
import type { Snapshot } from '../view/snapshot.js';
import type { Incarnation, Table } from '../view/table.js';
import type { View } from '../view/view.js';

/** Adds the next entry of a table as a record, or returns false at its end. */
export interface EntryReader {
  next(into: RecordBuffer): boolean;
  close(): void;
}

/** All tables of a store as of one moment, hidden ones included, as the records that would fill them. */
export class FrozenStore {
  /** Its tables are in the order of their ids. */
  readonly catalog: Catalog;
  private snapshot: Snapshot | undefined;
  private readonly tables = new Map<number, [Table, Incarnation]>();
  /** A cursor pins the snapshot too, and whoever reads it may have stopped halfway. */
  private readonly cursors = new Set<{ close(): void }>();

  constructor(view: View) {
    this.snapshot = view.snapshot();
    this.snapshot.reader.pin();
    const all = view.tables.all().sort((a, b) => a.id - b.id);
    for (const table of all) this.tables.set(table.id, [table, table.incarnation]);
    const { nextId, store } = view.tables;
    this.catalog = { nextId, store, tables: all.map(({ definition }) => definition) };
  }

  entriesOf({ id, settings }: TableDefinition): EntryReader {
    const [table, incarnation] = this.tables.get(id) as [Table, Incarnation];
    // The engine's handle does not outlive its table.
    const check = (): void => {
      if (table.incarnation !== incarnation || !this.snapshot) throw restarted(table);
    };
    check();
    const cursor = (this.snapshot as Snapshot).cursor(table, EVERYTHING, incarnation);
    this.cursors.add(cursor);
    const { dupSort } = incarnation;
    const inflation = settings?.compression && !dupSort ? inflationOf(settings) : undefined;
    const next = (into: RecordBuffer): boolean => {
      check();
      if (!cursor.next()) return false;
      if (!inflation) return add(into, dupSort ? ADD_VALUE : PUT, id, cursor.key, cursor.value);
      const bytes = cloneSlice(cursor.key);
      const value = cursor.inflatedValue(inflation);
      const start = value.start + inflation.prefix;
      const compresses =
        value.end - start >= (settings?.threshold ?? 0) ||
        isCompressed(value.bytes, start, value.end);
      return add(
        into,
        compresses ? PUT_COMPRESSIBLE : PUT,
        id,
        { bytes, start: 0, end: bytes.length },
        value,
      );
    };
    const close = (): void => {
      if (this.cursors.delete(cursor)) cursor.close();
    };
    return { next, close };
  }

  release(): void {
    for (const cursor of this.cursors) cursor.close();
    this.cursors.clear();
    this.snapshot?.reader.unpin();
    this.snapshot = undefined;
  }
}

function add(into: RecordBuffer, op: number, table: number, key: Slice, value: Slice): true {
  const [keySize, valueSize] = [key.end - key.start, value.end - value.start];
  const bytes = into.reserve(RECORD_HEADER_SIZE + keySize + valueSize);
  const keyAt = into.length + RECORD_HEADER_SIZE;
  writeRecordHeader(bytes, into.length, op, table, keySize, valueSize);
  copyBytes(key.bytes, key.start, key.end, bytes, keyAt);
  copyBytes(value.bytes, value.start, value.end, bytes, keyAt + keySize);
  into.length = keyAt + keySize + valueSize;
  return true;
}
