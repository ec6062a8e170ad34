import { isDeepStrictEqual } from 'node:util';
import type { Table } from '../view/table.js';
import type { WriteIntent } from './write-intent.js';

const NONE: readonly WriteIntent[] = [];

/** The tables that the records of one batch or commit are for, and the intents behind them. */
export class WrittenTables {
  /** In the order of their first writes. */
  readonly intents = new Set<WriteIntent>();
  /** Made by the first question, which most commits never ask. */
  private byTable: Map<Table, WriteIntent[]> | undefined;

  /** One intent for each of the different settings that the table is being written with. */
  intentsOn(table: Table): readonly WriteIntent[] {
    if (this.intents.size === 0) return NONE;
    if (!this.byTable) {
      this.byTable = new Map();
      for (const intent of this.intents) index(this.byTable, intent);
    }
    return this.byTable.get(table) ?? NONE;
  }

  add(intent: WriteIntent): void {
    this.intents.add(intent);
    if (this.byTable) index(this.byTable, intent);
  }

  /** Forgets the tables for which `isGone` holds. */
  forget(isGone: (table: Table) => boolean): void {
    for (const intent of this.intents) {
      if (!isGone(intent.table)) continue;
      this.intents.delete(intent);
      this.byTable?.delete(intent.table);
    }
  }
}

function index(byTable: Map<Table, WriteIntent[]>, intent: WriteIntent): void {
  const { table, settings } = intent;
  const known = byTable.get(table);
  if (!known) byTable.set(table, [intent]);
  else if (!known.some((other) => isDeepStrictEqual(other.settings, settings))) known.push(intent);
}
