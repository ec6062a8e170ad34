import type { TableDefinition } from '../journal/catalog.js';
import type { TreeTable } from '../tree/tree-table.js';
import type { Layer } from './layer.js';

/** Something that a writer attached to one of its records, for the table's observers. */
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

/** One database as this opener knows it. A name that is dropped and created again is a new one. */
export class Table {
  id: number;
  dupSort: boolean;
  /** Changes whenever `definition` or `dropped` does. */
  revision = 0;
  dropped = false;
  /** Undefined until a checkpoint has made the table, or made it again. */
  tree: TreeTable | undefined;
  /** The layer with the record that made or dropped it. */
  changedIn: Layer | undefined;
  observers: readonly TableObserver[] = [];

  constructor(public definition: TableDefinition) {
    this.id = definition.id;
    this.dupSort = definition.layout.dupSort;
  }

  redefine(definition: TableDefinition): void {
    this.definition = definition;
    this.id = definition.id;
    this.dupSort = definition.layout.dupSort;
    this.revision++;
  }

  /** For messages. */
  get title(): string {
    const { name } = this.definition;
    return name === null ? 'the root database' : `the database ${JSON.stringify(name)}`;
  }
}
