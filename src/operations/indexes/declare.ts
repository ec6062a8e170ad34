/* Adds and drops the indexes of a table. */
import { isDeepStrictEqual } from 'node:util';
import { SluiceError, warn } from '../../base/errors.js';
import {
  holdsFields,
  type IndexSettings,
  PLAIN_LAYOUT,
  type Settings,
} from '../../base/settings.js';
import type { IndexDefinition } from '../../journal/catalog.js';
import { DROP, RecordBuffer } from '../../journal/record.js';
import { invalidArgument, invalidOption } from '../../options/checks.js';
import { settingsOf } from '../../options/index-options.js';
import type { DatabaseOptions } from '../../options/types.js';
import { configure } from '../../store/history-keeper.js';
import { raiseFormat } from '../../store/raise-format.js';
import type { WriteSide } from '../../store/write-side.js';
import type { TableHandle } from '../../tables/table-handle.js';
import { INDEX_NAME, type IndexTable, type Table } from '../../view/table.js';
import { createTable, define, grant } from '../../write-queue/write-intent.js';
import { build, mayBuild, mayWrite, restart } from './build.js';
import { indexError } from './index-errors.js';

export function findIndex({ indexes }: Table, name: string): IndexTable | undefined {
  return indexes.find(({ definition }) => definition.index.name === name);
}

export function isDeclared({ options: { indexes = {} } }: TableHandle, name: string): boolean {
  return Object.hasOwn(indexes, name);
}

export function checkIndexName(name: unknown): asserts name is string {
  if (typeof name !== 'string') throw invalidArgument('The name of an index', 'a string', name);
}

export function checkIndexable(settings: Settings, { indexes = {} }: DatabaseOptions): void {
  if (holdsFields(settings) || Object.keys(indexes).length === 0) return;
  if (settings.dupSort) throw invalidOption('dupSort cannot be combined with indexes');
  throw invalidOption(
    "Indexes need the encoding 'msgpack', 'cbor' or 'json', in which every opener can find a " +
      `field, and not '${settings.encoding}'`,
  );
}

/** Adds the indexes that a new handle declares, and finishes all that are unfinished. */
export function openIndexes(handle: TableHandle): void {
  const { isRoot, settings } = handle.codec;
  checkIndexable(settings, handle.options);
  if (isRoot && settings.keyEncoding === 'uint32') {
    throw invalidOption('A root database with uint32 keys cannot have indexes: use a named one');
  }
  const lacksSome = findLacking(handle).length > 0;
  if (!mayWrite(handle)) return;
  handle.queue.unrefused(() => completeIndexes(handle, lacksSome));
}

function completeIndexes(handle: TableHandle, lacksSome: boolean): void {
  const { table } = handle;
  const added = lacksSome ? addIndexes(handle) : [];
  for (const index of table.indexes) restart(handle, index);
  for (const index of mayBuild(handle) ? table.indexes : []) {
    try {
      build(handle, index);
    } catch (error) {
      // An opener that has not asked for this index may be the one that is to mend the entries.
      if (error instanceof SluiceError && !isDeclared(handle, index.definition.index.name)) {
        warn(error);
        continue;
      }
      // A declaration that fails leaves the database as it was.
      for (const { definition } of added) dropIndex(handle, definition.index.name);
      throw error;
    }
  }
  // Another opener that declared the same index drops it if the build fails. This one must hear why.
  if (findLacking(handle).length > 0) openIndexes(handle);
}

export function dropIndex(handle: TableHandle, name: unknown): boolean {
  checkIndexName(name);
  const { queue } = handle;
  if (queue.stage) {
    throw new SluiceError('SLUICE_TRANSACTION_BUSY', 'An index cannot be dropped in a transaction');
  }
  return queue.actSync((stage) => {
    const index = findIndex(handle.reading().table, name);
    if (!index || stage.drops(index)) return false;
    appendDrop(stage.records, index);
    return true;
  });
}

/** The declared indexes that are not recorded in that form. Only an empty table's may be replaced. */
function findLacking({ options, table, view }: TableHandle): [string, IndexSettings][] {
  const declared = Object.entries(options.indexes ?? {}) as [string, IndexSettings][];
  return declared.filter(([name, wanted]) => {
    const index = findIndex(table, name);
    const recorded = index && settingsOf(index.definition.index);
    if (isDeepStrictEqual(recorded, wanted)) return false;
    if (!recorded || view.current.isEmpty(table)) return true;
    const problem = `is ${JSON.stringify(recorded)}. To change it, call dropIndex first`;
    throw indexError('SLUICE_SETTINGS_MISMATCH', table, name, problem);
  });
}

function addIndexes(handle: TableHandle): IndexTable[] {
  const { table, view } = handle;
  const { appender, writer, queue, onTableMade } = handle.store.writeSide as WriteSide;
  // Writes that were made before the declaration come before it.
  const isQueued = writer.batch.tables.intentsOn(table).length > 0;
  if (isQueued && mayBuild(handle)) queue.actSync(() => undefined);
  let added: IndexTable[] = [];
  appender.underLock(true, () => {
    const { intent } = handle.reading();
    const lacking = findLacking(handle);
    const isStaged = writer.commit?.batch.tables.intentsOn(table).length;
    const isEmpty = !isStaged && view.current.isEmpty(table);
    if (lacking.length === 0) return;
    if (!isEmpty && !mayBuild(handle)) {
      const problem = 'cannot be built during a transaction or a conditional block';
      throw indexError('SLUICE_TRANSACTION_BUSY', table, lacking[0][0], problem);
    }
    if (!view.tables.all().some(({ indexes }) => indexes.length > 0)) {
      raiseFormat(handle.store.folder, appender.journal);
      // A release without indexes stops at this record too, even if it has the store open already.
      configure(appender, view.tables.store);
    }
    grant(intent, view, appender);
    const replaced = lacking.flatMap(([name]) => findIndex(table, name) ?? []);
    const drops = new RecordBuffer();
    for (const old of [...replaced, ...view.tables.all().filter(isLeftOver)])
      appendDrop(drops, old);
    if (drops.length > 0) appender.appendAside(drops);
    const state = isEmpty ? 'ready' : 'building';
    added = lacking.map(([name, settings]) =>
      createIndex(handle, { name, of: table.id, ...settings, state }),
    );
  });
  onTableMade?.();
  return added;
}

/** The caller holds the writer lock. */
function createIndex({ store, view }: TableHandle, index: IndexDefinition): IndexTable {
  const { appender } = store.writeSide as WriteSide;
  const layout = { ...PLAIN_LAYOUT, dupSort: !index.unique };
  const table = createTable(view, appender, INDEX_NAME + view.tables.nextId, layout);
  define(appender, { ...table.definition, index }, false);
  return table as IndexTable;
}

/** The table of an index whose declaration was lost, with the store's folder for instance. */
function isLeftOver({ definition: { name, index } }: Table): boolean {
  return !index && name !== null && name.startsWith(INDEX_NAME);
}

function appendDrop(records: RecordBuffer, { id, definition }: Table): void {
  records.appendControl(DROP, id, Buffer.from(definition.name as string));
}
