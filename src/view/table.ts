import type { IndexDefinition, TableDefinition } from '../journal/catalog.js';
import type { TreeTable } from '../tree/tree-table.js';

/** Users cannot open a database whose name starts with this. */
export const HIDDEN_NAME = '\x01expiry';

/** The table of an index is named by this and its id. */
export const INDEX_NAME = `${HIDDEN_NAME}#`;

/** What a writer attaches to one of its records for the table's observers: the object for a cache. */
export interface WriteTag {
  /** Where the record is, in the buffer that holds it now. */
  offset: number;
  /** Its write was committed, refused or rolled back. */
  finish(): void;
}

/** Told of each committed change of a table, by any opener, in order. It must not read the store. */
export interface TableObserver {
  /** It needs every change, so segments that were kept for watchers are worth reading. */
  readonly needsHistory: boolean;
  written(bytes: Buffer, record: number, txnId: number, tag: WriteTag | undefined): void;
  cleared(txnId: number, dropped: boolean): void;
  /** Changes were checkpointed before this opener had read them. */
  missedChanges(): void;
}

/**
 * One life of a table. It ends when the table is dropped, or is emptied and given other settings.
 * Bytes, shared structures and the engine's handle mean something within one incarnation only, so
 * whatever depends on them holds this object, and compares it with the table's.
 */
export class Incarnation {
  /** The sequence of the frame that began it, or 0 if it came with the data file. */
  readonly born: number;
  readonly dupSort: boolean;
  /** Set once, when a checkpoint has made it in the data file. */
  tree: TreeTable | undefined;

  constructor({ born, layout }: TableDefinition) {
    this.born = born;
    this.dupSort = layout.dupSort;
  }
}

/** One database as this opener knows it. A name that is dropped and created again is a new one. */
export class Table {
  incarnation: Incarnation;
  dropped = false;
  observers: readonly TableObserver[] = [];
  /** It is replaced when an index is added or dropped, so its identity shows that. */
  indexes: readonly IndexTable[] = [];

  /** @param definition It is replaced and never changed, so its identity shows a change. */
  constructor(public definition: TableDefinition) {
    this.incarnation = new Incarnation(definition);
  }

  get id(): number {
    return this.definition.id;
  }

  get dupSort(): boolean {
    return this.incarnation.dupSort;
  }

  /** For messages. */
  get title(): string {
    const { name } = this.definition;
    return name === null ? 'the root database' : `the database ${JSON.stringify(name)}`;
  }
}

/** The hidden table of an index. */
export type IndexTable = Table & { definition: { index: IndexDefinition } };

/** The name of the hidden table that orders the entries of this one by their expiry. */
export function expiryIndexName({ definition: { name } }: Table): string {
  return name === null ? HIDDEN_NAME : `${HIDDEN_NAME}:${name}`;
}
