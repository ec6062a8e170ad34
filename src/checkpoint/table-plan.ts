import { SluiceError } from '../base/errors.js';
import { type Layout, PLAIN_LAYOUT, sortsAlike } from '../base/settings.js';
import type { TableDefinition } from '../journal/catalog.js';
import { findTable } from '../tree/table-directory.js';
import { layoutOfFlags, nameToKey } from '../tree/table-record.js';
import type { Tree } from '../tree/tree.js';
import type { TreeReader } from '../tree/tree-reader.js';
import type { Changes } from './changes.js';

/** A table whose records have nowhere to go in the tree, although no record makes it anew. */
export interface Mismatch {
  name: string | null;
  error: SluiceError;
  /** Whether the plan mends it, which it does if that loses nothing. */
  mended: boolean;
}

/**
 * What has to be done to the tables of a tree before the records of some changes fit them. It goes
 * by what the tree holds, not by what it should hold, so any part of it may have been done before.
 */
export class TablePlan {
  /** Tables that have entries and must lose them, those to be deleted included. */
  readonly emptied: string[] = [];
  readonly deleted: string[] = [];
  /** Ordinary entries of the root that the journal has removed, and that stand in a new name's way. */
  readonly displaced: string[] = [];
  /** The root's definition, if it starts afresh. */
  freshRoot: TableDefinition | undefined;
  /** False if the root is known to have no names once the tables to be deleted are gone. */
  readonly keepsNames: boolean;
  readonly created: TableDefinition[] = [];
  readonly mismatches: Mismatch[] = [];
  private readonly reader: TreeReader;

  constructor(
    private readonly tree: Tree,
    { catalog, cleared, droppedNames, records, ownsTree }: Changes,
  ) {
    this.reader = tree.read();
    this.keepsNames = !ownsTree || catalog.tables.some(({ name }) => name !== null);
    for (const name of droppedNames) this.remove(name);
    for (const definition of catalog.tables) {
      const { id, name } = definition;
      if (cleared.has(id) && name === null) this.freshRoot = definition;
      else if (cleared.has(id)) this.reset(name as string, definition);
      else if (records.get(id)?.length) this.expect(definition);
    }
  }

  private remove(name: string): void {
    const found = findTable(this.reader, this.tree.root, name);
    if (found) this.deleted.push(name);
    if (found?.entries) this.emptied.push(name);
  }

  /** Leaves the table empty, and with the flags of its definition. */
  private reset(name: string, definition: TableDefinition): void {
    const found = findTable(this.reader, this.tree.root, name);
    if (found?.entries) this.emptied.push(name);
    if (found && isSame(layoutOfFlags(found.flags), definition.layout)) return;
    if (found) this.deleted.push(name);
    else if (!this.holdsNames) return this.refuse(name, 'its root cannot hold named databases');
    else if (this.hasEntryAt(name)) this.displaced.push(name);
    this.created.push(definition);
  }

  /** The table should be there already. One that is absent or empty has nothing to lose. */
  private expect(definition: TableDefinition): void {
    const { name, layout } = definition;
    const { root } = this.tree;
    const found = name === null ? root : findTable(this.reader, root, name);
    if (found && sortsAlike(layoutOfFlags(found.flags), layout)) return;
    const reason = found ? 'orders it in another way' : 'does not have it';
    if (name === null || !this.isVacant(name)) return this.refuse(name, `the data file ${reason}`);
    this.reset(name, definition);
    const remedy = 'Nothing is lost: opening the store for writing and closing it mends this';
    const error = cannotFold(name, `the data file ${reason}. ${remedy}`);
    this.mismatches.push({ name, error, mended: true });
  }

  private refuse(name: string | null, reason: string): void {
    const error = cannotFold(name, `${reason}. Use repair() to copy what can be kept`);
    this.mismatches.push({ name, error, mended: false });
  }

  private isVacant(name: string): boolean {
    const found = findTable(this.reader, this.tree.root, name);
    return found ? found.entries === 0 : this.holdsNames && !this.hasEntryAt(name);
  }

  private get holdsNames(): boolean {
    return sortsAlike(this.tree.root.layout, PLAIN_LAYOUT);
  }

  private hasEntryAt(name: string): boolean {
    const key = nameToKey(name);
    return this.reader.get(this.tree.root, key, 0, key.length) !== undefined;
  }
}

export function cannotFold(name: string | null, reason: string): SluiceError {
  const title = name === null ? 'the root database' : `the database ${JSON.stringify(name)}`;
  const message = `The journal's writes to ${title} cannot be checkpointed: ${reason}`;
  return new SluiceError('SLUICE_DAMAGED', message);
}

function isSame(a: Layout, b: Layout): boolean {
  return sortsAlike(a, b) && a.versions === b.versions;
}
