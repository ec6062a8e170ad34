import {
  applyControl,
  type Catalog,
  ROOT_TABLE,
  type TableDefinition,
} from '../journal/catalog.js';
import { CLEAR, DROP, isControl, recordEnd, tableOf } from '../journal/record.js';
import type { Tree } from '../tree/tree.js';
import type { Layer } from './layer.js';
import { type WriteTag, Table, type TableObserver } from './table.js';

/** The tables of a store, kept in step with the journal and with the tree. */
export class Tables {
  catalog: Catalog;
  readonly root: Table;
  /** Every name that a reader of the tree may still find there, dropped ones included. */
  readonly namesSeen = new Set<string>();
  private readonly byName = new Map<string | null, Table>();
  private readonly byId = new Map<number, Table>();
  /** Tables whose handle has to be opened or closed once the tree has caught up with them. */
  private readonly unsettled = new Set<Table>();
  private observerCount = 0;

  constructor(
    private readonly tree: Tree,
    catalog: Catalog,
  ) {
    this.catalog = catalog;
    this.load(catalog);
    this.root = this.byId.get(ROOT_TABLE) as Table;
    this.root.tree = tree.root;
    this.unsettled.delete(this.root);
  }

  get(name: string | null): Table | undefined {
    return this.byName.get(name);
  }

  get hasHistoryObserver(): boolean {
    return [...this.byId.values()].some((table) => table.observers.some((o) => o.needsHistory));
  }

  observe(table: Table, observer: TableObserver): void {
    table.observers = [...table.observers, observer];
    this.observerCount++;
  }

  unobserve(table: Table, observer: TableObserver): void {
    if (!table.observers.includes(observer)) return;
    table.observers = table.observers.filter((other) => other !== observer);
    this.observerCount--;
  }

  /** Takes over a catalog. `layer` holds the record that led to it, if any layer does. */
  load(catalog: Catalog, layer?: Layer): void {
    this.catalog = catalog;
    const definitions = new Map(catalog.tables.map((definition) => [definition.name, definition]));
    for (const [name, table] of this.byName) {
      const definition = definitions.get(name);
      // A negative id stands in for one that no writer had given the table yet.
      if (definition && (definition.id === table.id || table.id < 0)) continue;
      table.dropped = true;
      table.revision++;
      this.unsettle(table, layer);
      this.byName.delete(name);
    }
    this.byId.clear();
    for (const definition of catalog.tables) {
      this.byId.set(definition.id, this.update(definition, layer));
    }
  }

  /** Follows a frame that was added to `layer` from `start` on. `tags` are in record order. */
  apply(
    layer: Layer,
    start: number,
    hasControl: boolean,
    txnId: number,
    tags: readonly WriteTag[],
  ): void {
    if (!hasControl && this.observerCount === 0) return;
    const { bytes, length } = layer.records;
    let nextTag = 0;
    for (let at = start; at < length; at = recordEnd(bytes, at)) {
      const op = bytes[at];
      const observers = this.byId.get(tableOf(bytes, at))?.observers ?? [];
      if (isControl(op)) {
        const catalog = applyControl(this.catalog, bytes, at);
        if (catalog !== this.catalog) this.load(catalog, layer);
        if (op !== CLEAR && op !== DROP) continue;
        for (const observer of observers) observer.cleared(txnId, op === DROP);
      } else {
        const tagged = nextTag < tags.length && tags[nextTag].offset === at - start;
        const tag = tagged ? tags[nextTag++] : undefined;
        for (const observer of observers) observer.written(bytes, at, txnId, tag);
      }
    }
  }

  missedChanges(): void {
    for (const table of this.byId.values()) {
      for (const observer of table.observers) observer.missedChanges();
    }
  }

  /** Opens and closes the handles that are due. Returns whether any was, which outdates readers. */
  settle(layers: readonly Layer[]): boolean {
    if (this.unsettled.size === 0) return false;
    let changed = false;
    for (const table of this.unsettled) {
      if (table.changedIn && layers.includes(table.changedIn)) continue;
      const handle = this.tree.openTable(table.definition.name);
      if (!table.dropped) table.tree = handle;
      table.changedIn = undefined;
      this.unsettled.delete(table);
      changed = true;
    }
    return changed;
  }

  private update(definition: TableDefinition, layer: Layer | undefined): Table {
    let table = this.byName.get(definition.name);
    if (!table) {
      this.byName.set(definition.name, (table = new Table(definition)));
      if (definition.name !== null) this.namesSeen.add(definition.name);
      this.unsettle(table, layer);
    } else if (table.definition !== definition) {
      if (table.definition.born !== definition.born) this.unsettle(table, layer);
      table.redefine(definition);
    }
    return table;
  }

  private unsettle(table: Table, layer: Layer | undefined): void {
    table.tree = undefined;
    table.changedIn = layer;
    this.unsettled.add(table);
  }
}
