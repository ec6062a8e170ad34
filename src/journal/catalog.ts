import type { Layout, Settings } from '../base/settings.js';
import { DEFINE, DROP, keyEnd, recordEnd, tableOf } from './record.js';

export const ROOT_TABLE = 0;

/** What the store knows of one database, which the layers below the public API call a table. */
export interface TableDefinition {
  /** What records call it. Never reused, so a dropped and recreated name is a new table. */
  id: number;
  /** Null for the root. */
  name: string | null;
  /** The sequence of the frame in which it last started afresh, or 0 if it came with the file. */
  born: number;
  layout: Layout;
  /** Null until the first write. */
  settings: Settings | null;
}

/** The tables as of some point of the journal. */
export interface Catalog {
  nextId: number;
  tables: TableDefinition[];
}

export function encodeDefinition(definition: TableDefinition): Buffer {
  return Buffer.from(JSON.stringify(definition));
}

/** The catalog after the control record at `at`. Neither catalogs nor definitions are changed. */
export function applyControl(catalog: Catalog, bytes: Buffer, at: number): Catalog {
  const op = bytes[at];
  if (op !== DEFINE && op !== DROP) return catalog;
  const id = tableOf(bytes, at);
  let tables = catalog.tables.filter((table) => table.id !== id);
  if (op === DEFINE) {
    const json = bytes.toString('utf8', keyEnd(bytes, at), recordEnd(bytes, at));
    const definition = JSON.parse(json) as TableDefinition;
    // Names stay unique whatever the record says, or the state file would become unreadable.
    tables = [...tables.filter(({ name }) => name !== definition.name), definition];
  }
  return { nextId: Math.max(catalog.nextId, id + 1), tables };
}
