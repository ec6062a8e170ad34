import { EVERYTHING } from '../base/byte-range.js';
import { cloneSlice, sliceOf } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { makeRecord, PUT } from '../journal/record.js';
import { indexError } from '../operations/indexes/index-errors.js';
import { FieldReader } from '../operations/indexes/index-keys.js';
import { firstValue } from '../tables/entries.js';
import type { TableHandle } from '../tables/table-handle.js';
import { countEntries } from '../view/counting.js';
import type { Snapshot } from '../view/snapshot.js';
import type { IndexTable } from '../view/table.js';
import type { Report } from './report.js';

/** Compares each complete index of a database with its entries. */
export function checkIndexes(
  { store, table, view }: TableHandle,
  report: Report,
  skipped: ReadonlySet<unknown>,
): void {
  const snapshot = view.snapshot();
  for (const index of table.indexes) {
    const {
      name,
      index: { state },
    } = index.definition;
    if (state !== 'ready' || skipped.has(name)) continue;
    checkIndex(FieldReader.of(store, table), snapshot, index, report);
  }
}

function checkIndex(
  reader: FieldReader,
  snapshot: Snapshot,
  index: IndexTable,
  report: Report,
): void {
  const { codec } = reader;
  const { table, inflation } = codec;
  const complain = (problem: string, key?: Buffer): void => {
    const remedy = 'Drop it and declare it again, or use repair()';
    const error = indexError(
      'SLUICE_DAMAGED',
      table,
      index.definition.index.name,
      `${problem}. ${remedy}`,
    );
    report.add(error, table.definition.name, key && sliceOf(key), codec.settings.keyEncoding);
  };
  const cursor = snapshot.cursor(table, EVERYTHING);
  let unexplained = countEntries(snapshot, index, EVERYTHING);
  try {
    for (; cursor.next(); report.pulse()) {
      const key = cloneSlice(cursor.key);
      if (codec.isStructuresKey(key, 0, key.length)) continue;
      let indexKeys: Buffer[];
      try {
        const value = codec.decode(inflation ? cursor.inflatedValue(inflation) : cursor.value);
        indexKeys = reader.keysOf(value, index);
      } catch (error) {
        if (!(error instanceof SluiceError)) throw error;
        // A value that cannot be decoded has been reported, and its keys are not known.
        if (error.code === 'SLUICE_DECODE_FAILED') unexplained = -Infinity;
        else complain(`cannot have an entry: ${error.message}`, key);
        continue;
      }
      for (const indexKey of indexKeys) {
        if (lists(snapshot, index, indexKey, key)) unexplained--;
        else complain('lacks an entry', key);
      }
    }
  } finally {
    cursor.close();
  }
  if (unexplained > 0) complain(`has keys that belong to no entry (${unexplained})`);
}

function lists(snapshot: Snapshot, index: IndexTable, indexKey: Buffer, key: Buffer): boolean {
  if (index.dupSort) {
    const only = { ...EVERYTHING, key: indexKey, start: key, end: key, inclusiveEnd: true };
    return firstValue({ table: index }, snapshot, only) !== undefined;
  }
  const found = snapshot.get(index, makeRecord(PUT, index.id, indexKey));
  return found !== undefined && key.compare(found.bytes, found.start, found.end) === 0;
}
