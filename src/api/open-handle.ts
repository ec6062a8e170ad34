import { SluiceError } from '../base/errors.js';
import { layoutOf, PLAIN_LAYOUT, type Settings, sortsAlike } from '../base/settings.js';
import { makeRecord, PUT } from '../journal/record.js';
import { mayBuild } from '../operations/indexes/build.js';
import { checkIndexable, openIndexes } from '../operations/indexes/declare.js';
import { recordIndexer } from '../operations/indexes/indexed-writes.js';
import { invalidArgument } from '../options/checks.js';
import type { DatabaseOptions } from '../options/types.js';
import { closed, type Connection } from '../store/connection.js';
import type { WriteSide } from '../store/write-side.js';
import { applyOptions, checkCombination } from '../tables/resolve-settings.js';
import { TableHandle } from '../tables/table-handle.js';
import { isTableRecord, nameToKey } from '../tree/table-record.js';
import { HIDDEN_NAME } from '../view/table.js';
import type { Table } from '../view/table.js';
import { rootCannotHoldNames } from '../write-queue/write-intent.js';

/** Leaves room, in a key of the root, for the name of a database's expiry index. */
const NAME_OVERHEAD = HIDDEN_NAME.length + 2;

/** Returns undefined if the database does not exist and may not be created. */
export function openHandle(
  connection: Connection,
  name: unknown,
  options: DatabaseOptions,
  parent?: TableHandle,
): TableHandle | undefined {
  const handle = findOrCreate(connection, name, options, parent);
  const { store } = connection;
  if (store.writeSide) store.writeSide.writer.indexRecord ??= recordIndexer(store);
  if (!handle || (!options.indexes && handle.table.indexes.length === 0)) return handle;
  try {
    openIndexes(handle);
    return handle;
  } catch (error) {
    handle.end();
    // An `open` that fails gives up the store at once, and a build has left commits in the journal.
    if (!parent && mayBuild(handle)) store.writeSide?.foldSync();
    throw error;
  }
}

function findOrCreate(
  connection: Connection,
  name: unknown,
  options: DatabaseOptions,
  parent: TableHandle | undefined,
): TableHandle | undefined {
  if (connection.status === 'closed') throw closed();
  const { store, defaults } = connection;
  const { view } = store;
  if (name === null)
    return checkExpiry(new TableHandle(connection, view.tables.root, options, defaults));
  checkName(name, view.tree.maxKeySize - NAME_OVERHEAD);
  if (parent?.codec.isRoot && !holdsNames(parent.codec.settings)) throw rootCannotHoldNames();
  const writeSide = connection.options.readOnly ? undefined : store.writeSide;
  if (writeSide) finishDrop(writeSide, view.findTable(name));
  let table = view.findTable(name);
  if (!table) {
    // Another process may have created it during this turn.
    view.refresh();
    table = view.findTable(name);
  }
  if (!table && writeSide && view.tables.takesWrites && (options.create ?? true)) {
    if (connection.status !== 'open' && !writeSide.queue.stage) throw closed();
    table = create(connection, writeSide, name, options);
  }
  return table && new TableHandle(connection, table, options, defaults);
}

function holdsNames(settings: Settings): boolean {
  return sortsAlike(layoutOf(settings), PLAIN_LAYOUT);
}

/** The index of a database with expiry is a named table. */
function checkExpiry(root: TableHandle): TableHandle {
  const { settings } = root.codec;
  if (!settings.expiry || holdsNames(settings)) return root;
  root.end();
  throw rootCannotHoldNames();
}

function checkName(name: unknown, maxSize: number): asserts name is string {
  if (typeof name !== 'string') throw invalidArgument('The name of a database', 'a string', name);
  if (/\0|\p{Surrogate}/u.test(name) || name.startsWith(HIDDEN_NAME)) {
    throw invalidArgument('The name of a database', 'free of U+0000 and lone surrogates', name);
  }
  if (Buffer.byteLength(name) > maxSize) {
    throw invalidArgument('The name of a database', `at most ${maxSize} bytes long`, name);
  }
}

/** A name that is opened after its `drop` was called is a new database, so the drop comes first. */
function finishDrop({ queue, dropping }: WriteSide, table: Table | undefined): void {
  if (!table) return;
  const { stage } = queue;
  if (!stage && dropping.has(table)) queue.unrefused(() => queue.actSync(() => undefined));
  if (stage ? stage.drops(table) : dropping.has(table) && !table.dropped) {
    const message = `Cannot open ${table.title} again before its drop is committed`;
    throw new SluiceError('SLUICE_DROPPED', message);
  }
}

function create(
  connection: Connection,
  writeSide: WriteSide,
  name: string,
  options: DatabaseOptions,
): Table {
  const { defaults, store } = connection;
  const { view } = store;
  const settings = applyOptions(defaults, options, defaults, view.tree.maxKeySize);
  checkCombination(settings, options);
  checkIndexable(settings, options);
  const { root } = view.tables;
  if (sortsAlike(root.definition.layout, PLAIN_LAYOUT)) {
    const snapshot = writeSide.queue.stage?.snapshot() ?? view.current;
    const found = snapshot.get(root, makeRecord(PUT, root.id, nameToKey(name)));
    // The tree may still describe a dropped table of this name.
    if (found && !isTableRecord(found)) {
      const message = `The root database has an entry where the database "${name}" would be`;
      throw new SluiceError('SLUICE_RESERVED_KEY', message);
    }
  }
  return writeSide.ensureTable(name, layoutOf(settings));
}
