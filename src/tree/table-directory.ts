/* The named tables of a data file are entries of its root. These functions read that directory. */
import { EVERYTHING } from '../base/byte-range.js';
import type { Layout } from '../base/settings.js';
import {
  isTableRecord,
  layoutOfFlags,
  nameToKey,
  parseTableRecord,
  type TableRecord,
} from './table-record.js';
import type { TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

/** What the engine records about a named table, or undefined if there is none. */
export function findTable(
  reader: TreeReader,
  root: TreeTable,
  name: string,
): TableRecord | undefined {
  if (root.uint32 || root.layout.dupSort) return undefined;
  const key = nameToKey(name);
  const value = reader.get(root, key, 0, key.length);
  if (!value || !isTableRecord(value) || !reader.environment.names.includes(key)) return undefined;
  return parseTableRecord(value.bytes, value.start);
}

/** This walks all keys of the root. */
export function listTables(reader: TreeReader, root: TreeTable): Map<string, Layout> {
  const names: string[] = [];
  const cursor = reader.cursor(root, { ...EVERYTHING, values: false }, 'names');
  try {
    const { key } = cursor;
    while (cursor.next()) names.push(key.bytes.toString('utf8', key.start, key.end - 1));
  } finally {
    cursor.close();
  }
  const tables = new Map<string, Layout>();
  for (const name of names) {
    const record = findTable(reader, root, name);
    if (record) tables.set(name, layoutOfFlags(record.flags));
  }
  return tables;
}
