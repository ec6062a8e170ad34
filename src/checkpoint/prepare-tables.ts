import { EVERYTHING } from '../base/byte-range.js';
import { type Layout, sortsAlike } from '../base/settings.js';
import { nameToKey } from '../tree/table-record.js';
import type { TreeTable } from '../tree/tree-table.js';
import type { TablePlan } from './table-plan.js';
import type { Task } from './task.js';
import { ENTRY_OVERHEAD, type TreeSession } from './tree-session.js';

/** Carries out a plan, in a number of commits that does not grow with the number of its tables. */
export function* prepareTables(session: TreeSession, plan: TablePlan): Task {
  const { tree } = session;
  const refusal = plan.mismatches.find(({ mended }) => !mended);
  if (refusal) throw refusal.error;
  const open = (names: string[]): TreeTable[] =>
    names.length > 0 ? tree.openTables(names).filter((table) => table !== undefined) : [];
  for (const table of open(plan.emptied)) session.batch.clear(table);
  for (const key of plan.displaced.map(nameToKey)) {
    session.batch.remove(tree.root, key, 0, key.length);
  }
  yield* session.deleteTables(open(plan.deleted));
  // The root comes between the two: it can take flags only while it holds no names.
  if (plan.freshRoot) yield* resetRoot(session, plan.freshRoot.layout, plan.keepsNames);
  yield* session.createTables(plan.created);
  yield* session.drain();
}

function* resetRoot(session: TreeSession, layout: Layout, keepsNames: boolean): Task {
  const { tree } = session;
  // Looking for names walks every key of the root.
  if (keepsNames && tree.listTables(tree.read()).size > 0) yield* removeEntriesOfRoot(session);
  else session.batch.clear(tree.root);
  const found = tree.root.layout;
  if (sortsAlike(found, layout) && (found.versions || !layout.versions)) return;
  yield* session.createTables([{ name: null, layout }]);
}

/** The named tables are entries of the root, so if it has any, the others go one by one. */
function* removeEntriesOfRoot(session: TreeSession): Task {
  const { tree } = session;
  for (let more = true; more;) {
    const cursor = tree.read().cursor(tree.root, { ...EVERYTHING, values: false });
    const { key } = cursor;
    while ((more = cursor.next())) {
      session.batch.remove(tree.root, key.bytes, key.start, key.end);
      if (session.charge(key.end - key.start + ENTRY_OVERHEAD)) break;
    }
    cursor.close();
    yield* session.drain();
  }
}
