import { SluiceError } from '../base/errors.js';
import { type Layout, PLAIN_LAYOUT, sortsAlike } from '../base/settings.js';
import { applyChanges } from '../checkpoint/apply.js';
import { fold } from '../checkpoint/changes.js';
import { runSync } from '../checkpoint/task.js';
import type { TreeSession } from '../checkpoint/tree-session.js';
import { type Catalog, ROOT_TABLE, type TableDefinition } from '../journal/catalog.js';
import {
  ADD_VALUE,
  CLEAR,
  DEFINE,
  isControl,
  type RecordBuffer,
  recordEnd,
  REMOVE_VALUE,
  tableOf,
} from '../journal/record.js';
import type { Report } from './report.js';

type Layouts = Map<string | null, Layout>;

/**
 * Writes the journal's records over what was copied from the tree, and returns the tables of the
 * result. The two need not fit each other: the tree may have lost tables or be another file.
 *
 * @param recorded Undefined if the state is lost.
 */
export function mergeJournal(
  session: TreeSession,
  records: RecordBuffer,
  recorded: Catalog | undefined,
  copied: Layouts,
  report: Report,
): Catalog {
  const known = recorded ?? {
    nextId: ROOT_TABLE + 1,
    tables: [unrecorded(ROOT_TABLE, null, copied)],
  };
  const changes = fold(records, withUnknownTables(records, known, copied, !recorded, report));
  const kept = new Map<string | null, TableDefinition>();
  for (const definition of changes.catalog.tables) {
    const { id, name, layout } = definition;
    const found = copied.get(name);
    if (found && !sortsAlike(found, layout) && !changes.cleared.has(id)) {
      const message = 'The data file orders this database in another way, so its version was kept';
      report.add(new SluiceError('SLUICE_SETTINGS_MISMATCH', message), name);
      changes.records.delete(id);
      continue;
    }
    if (!found) changes.cleared.add(id);
    kept.set(name, definition);
  }
  runSync(applyChanges(session, changes));

  const { tree } = session;
  const layouts: Layouts = new Map(tree.listTables(tree.read()));
  layouts.set(null, tree.root.layout);
  let { nextId } = changes.catalog;
  const tables = [...layouts.keys()].map(
    (name) => kept.get(name) ?? unrecorded(name === null ? ROOT_TABLE : nextId++, name, layouts),
  );
  return { nextId, tables, store: changes.catalog.store };
}

/** Records name their table by a number, whose meaning may have been lost with the state or a frame. */
function withUnknownTables(
  { bytes, length }: RecordBuffer,
  known: Catalog,
  copied: Layouts,
  guess: boolean,
  report: Report,
): Catalog {
  const defined = new Set(known.tables.map(({ id }) => id));
  const unnamed = new Set([...copied.keys()].filter((name) => name !== null));
  const unknown = new Map<number, boolean>();
  for (let at = 0; at < length; at = recordEnd(bytes, at)) {
    const [op, id] = [bytes[at], tableOf(bytes, at)];
    if (op === DEFINE) {
      defined.add(id);
      unknown.delete(id);
    } else if (!defined.has(id) && (!isControl(op) || op === CLEAR)) {
      unknown.set(id, unknown.get(id) === true || op === ADD_VALUE || op === REMOVE_VALUE);
    }
  }
  let { nextId } = known;
  const tables = [...known.tables];
  for (const [id, dupSort] of unknown) {
    nextId = Math.max(nextId, id + 1);
    const [only] = unnamed;
    if (
      guess &&
      unknown.size === 1 &&
      unnamed.size === 1 &&
      copied.get(only)?.dupSort === dupSort
    ) {
      tables.push(unrecorded(id, only, copied));
      continue;
    }
    const name = `recovered-${id}`;
    const message = `The name of a database is lost, so its latest writes were put in "${name}"`;
    report.add(new SluiceError('SLUICE_DAMAGED', message), name);
    tables.push({ id, name, born: 0, layout: { ...PLAIN_LAYOUT, dupSort }, settings: null });
  }
  return { ...known, nextId, tables };
}

function unrecorded(id: number, name: string | null, layouts: Layouts): TableDefinition {
  return { id, name, born: 0, layout: layouts.get(name) ?? PLAIN_LAYOUT, settings: null };
}
