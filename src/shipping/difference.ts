/* The records that turn a store into a snapshot. Both are read in order, so only the difference takes memory. */
import { isDeepStrictEqual } from 'node:util';
import { MAX_COMMIT_SIZE } from '../base/limits.js';
import { findConflict } from '../base/settings.js';
import { type Catalog, encodeDefinition, type TableDefinition } from '../journal/catalog.js';
import {
  ADD_VALUE,
  CLEAR,
  compareRecords,
  DEFINE,
  DROP,
  identityEnd,
  keyEnd,
  makeRecord,
  RECORD_HEADER_SIZE,
  RecordBuffer,
  recordEnd,
  REMOVE,
  REMOVE_VALUE,
  tableOf,
} from '../journal/record.js';
import { AFRESH, AS_BEFORE } from './commits.js';
import type { EntryReader, FrozenStore } from './frozen-store.js';
import type { ReceivedSnapshot } from './snapshots.js';

/** The result has definitions as a shipped commit does. */
export async function differenceOf(
  own: FrozenStore,
  wanted: ReceivedSnapshot,
  checkOpen: () => void,
): Promise<Buffer> {
  const difference = new RecordBuffer(MAX_COMMIT_SIZE);
  const entries = new OwnEntries(own, redefine(own.catalog, wanted.catalog, difference));
  const removeUntil = (bytes?: Buffer, at = 0): void => {
    for (
      ;
      entries.record && (!bytes || compareRecords(entries.record, 0, bytes, at) < 0);
      entries.advance()
    ) {
      difference.append(removalOf(entries.record));
    }
  };
  try {
    entries.advance();
    for await (const bytes of wanted.records) {
      checkOpen();
      for (let at = 0, end; at < bytes.length; at = end) {
        end = recordEnd(bytes, at);
        removeUntil(bytes, at);
        const { record } = entries;
        const isThere = record !== undefined && compareRecords(record, 0, bytes, at) === 0;
        // Not the op, which depends on the threshold of compression.
        if (!isThere || record.compare(bytes, at + 1, end, 1) !== 0)
          difference.append(bytes, at, end);
        if (isThere) entries.advance();
      }
    }
    checkOpen();
    removeUntil();
  } finally {
    entries.close();
  }
  return difference.bytes.subarray(0, difference.length);
}

/** False if a difference only repeats or tunes definitions, which it does for a store that is equal too. */
export function changesEntries(difference: Buffer): boolean {
  for (let at = 0; at < difference.length; at = recordEnd(difference, at)) {
    if (difference[at] !== DEFINE) return true;
  }
  return false;
}

/** Adds the control records, and returns the tables whose entries are worth comparing. */
function redefine(own: Catalog, wanted: Catalog, into: RecordBuffer): TableDefinition[] {
  const names = new Map(wanted.tables.map(({ id, name }) => [id, name]));
  const kept = new Map<number, TableDefinition>();
  for (const table of own.tables) {
    if (names.get(table.id) === table.name) kept.set(table.id, table);
    else into.appendControl(DROP, table.id, Buffer.from(table.name as string));
  }
  for (const table of wanted.tables) {
    const old = kept.get(table.id);
    // A definition makes open handles check that their shared structures are still the stored ones.
    const isSame = old && isDeepStrictEqual({ ...old, born: table.born }, table);
    if (isSame && !table.settings?.sharedStructuresKey) continue;
    const fits = old && readsAlike(old, table);
    // Watchers are not told of the clear that goes with a definition, which finds a table empty.
    if (!fits && kept.delete(table.id)) into.appendControl(CLEAR, table.id);
    if (!fits) into.appendControl(CLEAR, table.id);
    into.appendControl(
      DEFINE,
      table.id,
      encodeDefinition({ ...table, born: fits ? AS_BEFORE : AFRESH }),
    );
  }
  return [...kept.values()];
}

function readsAlike(a: TableDefinition, b: TableDefinition): boolean {
  if (!isDeepStrictEqual(a.layout, b.layout)) return false;
  return a.settings && b.settings ? !findConflict(a.settings, b.settings) : !a.settings;
}

function removalOf(record: Buffer): Buffer {
  const key = record.subarray(RECORD_HEADER_SIZE, keyEnd(record, 0));
  const value = record.subarray(keyEnd(record, 0), identityEnd(record, 0));
  return makeRecord(
    record[0] === ADD_VALUE ? REMOVE_VALUE : REMOVE,
    tableOf(record, 0),
    key,
    value,
  );
}

/** The entries of some tables, one record at a time. */
class OwnEntries {
  /** Undefined at the end. */
  record: Buffer | undefined;
  private readonly buffer = new RecordBuffer();
  private reader: EntryReader | undefined;

  constructor(
    private readonly store: FrozenStore,
    private readonly tables: TableDefinition[],
  ) {}

  advance(): void {
    const { buffer } = this;
    buffer.length = 0;
    while (!this.reader?.next(buffer)) {
      this.close();
      const table = this.tables.shift();
      if (!table) return (this.record = undefined);
      this.reader = this.store.entriesOf(table);
    }
    this.record = buffer.bytes.subarray(0, buffer.length);
  }

  close(): void {
    this.reader?.close();
    this.reader = undefined;
  }
}
