import type { SluiceError } from '../base/errors.js';
import { sortsAlike } from '../base/settings.js';
import {
  type Catalog,
  decodeDefinition,
  ROOT_TABLE,
  type TableDefinition,
} from '../journal/catalog.js';
import { HOUSEKEEPING } from '../journal/journal.js';
import { refusalOf, type StoreDefinition } from '../journal/store-definition.js';
import {
  CLEAR,
  CONFIGURE,
  DEFINE,
  DROP,
  isControl,
  recordEnd,
  REMOVE,
  tableOf,
} from '../journal/record.js';
import type { Tree } from '../tree/tree.js';
import type { Layer } from './layer.js';
import { Incarnation, type IndexTable, Table, type TableObserver, type WriteTag } from './table.js';

/** The tables of a store, kept in step with the journal and with the tree. */
export class Tables {
  readonly root: Table;
  /** The id of the next table that is created. */
  nextId = 0;
  /** It is replaced and never changed. */
  store: StoreDefinition = {};
  /** Whether the store is no replica, and has not been superseded. */
  takesWrites = true;
  /** Every name that a reader of the tree may still find there, dropped ones included. */
  readonly namesSeen = new Set<string>();
  private readonly byName = new Map<string | null, Table>();
  private readonly byId = new Map<number, Table>();
  /**
   * Tables that the tree has not caught up with, each with the layer whose record made or dropped
   * it. When that layer is checkpointed, the engine's handle has to be opened or closed.
   */
  private readonly unsettled = new Map<Table, Layer | undefined>();
  /** The oldest layer as of the last `settle`, or null if there is more to do whatever it is. */
  private settledBefore: Layer | undefined | null = null;
  private readonly droppedNames = new Set<string>();
  private knownIncarnations: ReadonlyMap<Table, Incarnation> | undefined;
  private observerCount = 0;

  constructor(
    private readonly tree: Tree,
    catalog: Catalog,
  ) {
    this.load(catalog);
    this.root = this.byId.get(ROOT_TABLE) as Table;
    this.root.incarnation.tree = tree.root;
    this.unsettled.delete(this.root);
  }

  get(name: string | null): Table | undefined {
    return this.byName.get(name);
  }

  withId(id: number): Table | undefined {
    return this.byId.get(id);
  }

  /** The dupSort table from which a record of a queued batch removes a whole key, if it does. */
  losingKey(bytes: Buffer, at: number): Table | undefined {
    const table = bytes[at] === REMOVE ? this.byId.get(tableOf(bytes, at)) : undefined;
    return table?.dupSort ? table : undefined;
  }

  /** Why the store takes no writes, if it does not. */
  get refusal(): SluiceError | undefined {
    return refusalOf(this.store);
  }

  /** The root included. */
  get count(): number {
    return this.byName.size;
  }

  all(): Table[] {
    return [...this.byName.values()];
  }

  /** The incarnation that each table has now, but for unfinished indexes. The map never changes. */
  get incarnations(): ReadonlyMap<Table, Incarnation> {
    return (this.knownIncarnations ??= new Map(
      this.all()
        .filter(({ definition: { index } }) => !index || index.state === 'ready')
        .map((table) => [table, table.incarnation]),
    ));
  }

  get hasHistoryObserver(): boolean {
    return this.all().some((table) => table.observers.some((o) => o.needsHistory));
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

  /** Takes over the catalog of a checkpoint. */
  load({ nextId, tables, store = {} }: Catalog): void {
    this.configure(store);
    const names = new Set(tables.map(({ name }) => name));
    for (const [name, table] of this.byName) if (!names.has(name)) this.drop(table, undefined);
    for (const definition of tables) this.define(definition, undefined);
    // An index may come before its table.
    for (const { id, index } of tables) if (index) this.linkIndex(this.byId.get(id) as Table);
    for (const table of this.unsettled.keys()) this.unsettle(table, undefined);
    this.nextId = nextId;
  }

  /** @param layer The one that holds the record of this definition, if any does. */
  define(definition: TableDefinition, layer: Layer | undefined): void {
    const { id, name, born } = definition;
    let table = this.byName.get(name);
    // A negative id stands in for one that no writer had given the table yet.
    if (table && table.id !== id && table.id >= 0) table = void this.drop(table, layer);
    if (table) {
      this.byId.delete(table.id);
      if (table.definition.index?.of !== definition.index?.of) this.unlinkIndex(table);
      table.definition = definition;
      if (table.incarnation.born !== born) {
        table.incarnation = new Incarnation(definition);
        this.unsettle(table, layer);
      }
    } else {
      this.byName.set(name, (table = new Table(definition)));
      if (name !== null) this.namesSeen.add(name);
      this.unsettle(table, layer);
    }
    this.byId.set(id, table);
    this.nextId = Math.max(this.nextId, id + 1);
    if (definition.index) this.linkIndex(table);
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
      const table = this.byId.get(tableOf(bytes, at));
      if (!isControl(op)) {
        const tagged = nextTag < tags.length && tags[nextTag].offset === at - start;
        const tag = tagged ? tags[nextTag++] : undefined;
        if (table) for (const observer of table.observers) observer.written(bytes, at, txnId, tag);
      } else if (op === DEFINE) {
        this.define(decodeDefinition(bytes, at), layer);
      } else if (op === CONFIGURE) {
        this.configure(decodeDefinition<StoreDefinition>(bytes, at));
        // A replica that is set back to a commit with the number that it has.
        if (txnId === HOUSEKEEPING && at > start) this.missedChanges();
      } else if (table && (op === CLEAR || op === DROP)) {
        if (op === DROP) this.drop(table, layer);
        for (const observer of table.observers) observer.cleared(txnId, op === DROP);
      }
    }
  }

  /**
   * Tells either the observers that need every change, or the others, of a commit that went past
   * the journal. `names` are the records of its announcement.
   */
  bypassed(names: Buffer, needsHistory: boolean): void {
    for (let at = 0; at < names.length && this.observerCount > 0; at = recordEnd(names, at)) {
      for (const observer of this.byId.get(tableOf(names, at))?.observers ?? []) {
        if (observer.needsHistory !== needsHistory) continue;
        if (needsHistory || isControl(names[at])) observer.missedChanges();
        else observer.written(names, at, HOUSEKEEPING, undefined);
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
    if (this.unsettled.size === 0 || this.settledBefore === layers.at(-1)) return false;
    const due = [...this.unsettled].flatMap(([table, layer]) =>
      layer && layers.includes(layer) ? [] : [table],
    );
    const names = due.map(({ definition }) => definition.name);
    const handles = due.length > 0 ? this.tree.openTables(names) : [];
    for (const [i, table] of due.entries()) {
      const [name, handle] = [names[i], handles[i]];
      if (table.dropped) this.droppedNames.add(name as string);
      else table.incarnation.tree = handle;
      // The data file may lack a table, or have it in another order, until a checkpoint makes it.
      const isMade = handle && sortsAlike(handle.layout, table.definition.layout);
      if (isMade || table.dropped) this.unsettled.delete(table);
      else this.unsettled.set(table, layers.at(-1));
    }
    this.settledBefore = this.unsettled.size > 0 ? layers.at(-1) : null;
    if (!this.tree.isPinned) this.forgetDroppedNames();
    return due.length > 0;
  }

  private configure(store: StoreDefinition): void {
    this.store = store;
    this.takesWrites = !this.refusal;
  }

  private linkIndex(table: Table): void {
    const index = table as IndexTable;
    const owner = this.byId.get(index.definition.index.of);
    if (owner && !owner.indexes.includes(index)) owner.indexes = [...owner.indexes, index];
    this.knownIncarnations = undefined;
  }

  private unlinkIndex(table: Table): void {
    const { index } = table.definition;
    const owner = index && this.byId.get(index.of);
    if (owner) owner.indexes = owner.indexes.filter((other) => other !== table);
  }

  private drop(table: Table, layer: Layer | undefined): void {
    this.unlinkIndex(table);
    table.dropped = true;
    table.incarnation = new Incarnation(table.definition);
    this.byName.delete(table.definition.name);
    this.byId.delete(table.id);
    this.unsettle(table, layer);
  }

  private unsettle(table: Table, layer: Layer | undefined): void {
    this.unsettled.set(table, layer);
    this.knownIncarnations = undefined;
    if (!layer) this.settledBefore = null;
  }

  /** A program that keeps creating and dropping databases must not collect their names. */
  private forgetDroppedNames(): void {
    for (const { definition } of this.unsettled.keys()) {
      this.droppedNames.delete(definition.name as string);
    }
    for (const name of this.droppedNames) if (!this.byName.has(name)) this.namesSeen.delete(name);
    this.droppedNames.clear();
  }
}
