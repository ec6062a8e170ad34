import { ROOT_TABLE, type TableDefinition } from '../journal/catalog.js';
import { keyEnd, RECORD_HEADER_SIZE, REMOVE } from '../journal/record.js';
import { nameToKey } from '../tree/table-record.js';
import { type Changes, countOf } from './changes.js';
import { prepareTables } from './prepare-tables.js';
import { TablePlan } from './table-plan.js';
import type { Task } from './task.js';
import type { TreeSession } from './tree-session.js';
import { measureTarget, type Target, writeRecords } from './write-records.js';

/**
 * Brings the tree to the state after `changes`, in as many commits as it takes. Any part of them
 * may already be in it: every step is one that can be taken twice.
 *
 * @param shouldStop Asked between commits of records, with the share of them that is left. The
 *   control records are all applied by then.
 * @returns The records that are left because it was told to stop.
 */
export function* applyChanges(
  session: TreeSession,
  changes: Changes,
  shouldStop: (share: number) => boolean = () => false,
): Task<Int32Array[]> {
  yield* session.drain();
  const plan = new TablePlan(session.tree, changes);
  yield* prepareTables(session, plan);
  const changed = changes.catalog.tables.filter(({ id }) => changes.records.get(id)?.length);
  const targets = openTargets(session, changed);
  const left = targets.map(({ definition: { id } }) => {
    const records = changes.records.get(id) as Int32Array;
    return id === ROOT_TABLE ? withoutNames(records, changes) : records;
  });
  const total = countOf(left);
  let written = 0;
  const stopAt = (done: number): boolean => shouldStop((total - written - done) / total);
  let next = 0;
  for (; next < targets.length; next++) {
    const done = yield* writeRecords(session, targets[next], changes.bytes, left[next], stopAt);
    written += done;
    left[next] = left[next].subarray(done);
    if (left[next].length > 0) break;
  }
  yield* session.finish();
  return left.slice(next);
}

/** Commits to one table change no other, and change the root only under the keys of names. */
function openTargets({ tree }: TreeSession, wanted: readonly TableDefinition[]): Target[] {
  const definitions = wanted.toSorted((a, b) => a.id - b.id);
  const tables = tree.openTables(definitions.map(({ name }) => name));
  const reader = tree.read();
  return definitions.map((definition, i) => {
    const table = tables[i];
    if (!table) throw new Error(`the data file has no database "${definition.name}"`);
    return measureTarget(reader, table, definition);
  });
}

/** Leaves out the removal of a root entry whose key has since become the name of a table. */
function withoutNames(records: Int32Array, { bytes, catalog, cleared }: Changes): Int32Array {
  const fresh = catalog.tables.filter(({ id }) => id !== ROOT_TABLE && cleared.has(id));
  if (fresh.length === 0) return records;
  const keys = new Set(fresh.map(({ name }) => nameToKey(name as string).toString('latin1')));
  return records.filter((at) => {
    if (bytes[at] !== REMOVE) return true;
    const end = keyEnd(bytes, at);
    return (
      bytes[end - 1] !== 0 || !keys.has(bytes.toString('latin1', at + RECORD_HEADER_SIZE, end))
    );
  });
}
