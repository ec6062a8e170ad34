import type { IndexSettings, Layout, Settings } from '../base/settings.js';
import type { StoreDefinition } from './store-definition.js';
import { CONFIGURE, DEFINE, DROP, keyEnd, recordEnd, tableOf } from './record.js';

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
  /** Set if it is the hidden table of an index. */
  index?: IndexDefinition;
}

export interface IndexDefinition extends IndexSettings {
  name: string;
  /** The id of the table whose entries it indexes. */
  of: number;
  /**
   * While it is `building`, writes keep it right for the entries that they change. What an
   * `outdated` one holds means nothing.
   */
  state: 'outdated' | 'building' | 'ready';
  /** In base64, the last key that the build has reached. */
  reached?: string;
}

/** The tables as of some point of the journal. */
export interface Catalog {
  nextId: number;
  tables: TableDefinition[];
  store?: StoreDefinition;
}

/** Whether a release that knows only format 1 would break something that is recorded here. */
export function needsFormat2({ store, tables }: Catalog): boolean {
  return Boolean(store?.history ?? store?.lineage) || tables.some(({ index }) => index);
}

/**
 * For entries that were changed behind the back of their indexes.
 *
 * @param earlier The tables before that. An index stays declared even if its own table has gone.
 */
export function outdateIndexes(catalog: Catalog, earlier: readonly TableDefinition[]): Catalog {
  const byName = new Map(catalog.tables.map((table) => [table.name, table]));
  const recorded = new Set(catalog.tables.flatMap(({ id, settings }) => (settings ? id : [])));
  for (const { index, ...table } of earlier) {
    if (!index) continue;
    if (recorded.has(index.of)) {
      const outdated: IndexDefinition = { ...index, state: 'outdated', reached: undefined };
      byName.set(table.name, { ...table, index: outdated });
    } else if (byName.get(table.name)?.index) {
      byName.set(table.name, table);
    }
  }
  return { ...catalog, tables: [...byName.values()] };
}

export function encodeDefinition(definition: TableDefinition | StoreDefinition): Buffer {
  return Buffer.from(JSON.stringify(definition));
}

/** Follows control records, each at a cost that does not depend on the number of tables. */
export class CatalogEditor {
  private nextId: number;
  private store: StoreDefinition | undefined;
  private readonly byId = new Map<number, TableDefinition>();
  private readonly byName = new Map<string | null, TableDefinition>();
  private current: Catalog | undefined;

  constructor(catalog: Catalog) {
    this.current = catalog;
    this.nextId = catalog.nextId;
    this.store = catalog.store;
    for (const definition of catalog.tables) this.add(definition);
  }

  /** The catalog as of now, which later records leave unchanged. After a change this is a copy. */
  get catalog(): Catalog {
    const { nextId, store } = this;
    return (this.current ??= { nextId, tables: [...this.byId.values()], ...(store && { store }) });
  }

  /** Takes in the control record at `at`. Returns the definitions that it drops or replaces. */
  apply(bytes: Buffer, at: number): TableDefinition[] {
    const op = bytes[at];
    if (op === CONFIGURE) {
      this.store = decodeDefinition<StoreDefinition>(bytes, at);
      this.current = undefined;
    }
    if (op !== DEFINE && op !== DROP) return [];
    const id = tableOf(bytes, at);
    const defined = op === DEFINE ? decodeDefinition(bytes, at) : undefined;
    // Names stay unique whatever the record says, or the state file would become unreadable.
    const namesake = defined && this.byName.get(defined.name);
    const replaced = [this.byId.get(id), namesake].filter((old) => old !== undefined);
    for (const old of replaced) {
      this.byId.delete(old.id);
      this.byName.delete(old.name);
    }
    if (defined) this.add(defined);
    this.nextId = Math.max(this.nextId, id + 1);
    this.current = undefined;
    return replaced;
  }

  private add(definition: TableDefinition): void {
    this.byId.set(definition.id, definition);
    this.byName.set(definition.name, definition);
  }
}

/** The definition in the DEFINE or CONFIGURE record at `at`. */
export function decodeDefinition<T = TableDefinition>(bytes: Buffer, at: number): T {
  const json = bytes.toString('utf8', keyEnd(bytes, at), recordEnd(bytes, at));
  return JSON.parse(json) as T;
}
