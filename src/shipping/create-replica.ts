import { MiB } from '../base/limits.js';
import { sleepSync } from '../base/sleep.js';
import { applyChanges } from '../checkpoint/apply.js';
import { fold } from '../checkpoint/changes.js';
import { openFolder, type StoreFiles } from '../checkpoint/store-files.js';
import { runAsync, type Task } from '../checkpoint/task.js';
import { TreeSession } from '../checkpoint/tree-session.js';
import type { Catalog } from '../journal/catalog.js';
import { CLEAR, RecordBuffer } from '../journal/record.js';
import { definitionOfCopy, type Lineage } from '../journal/store-definition.js';
import { createStore } from '../store/new-store.js';
import type { ReceivedSnapshot } from './snapshots.js';

/** This much of a snapshot goes to the tree at a time. */
const STEP = 3 * MiB;

/** Writes a snapshot straight to a new data file. */
export function createReplica(
  files: StoreFiles,
  snapshot: ReceivedSnapshot,
  lineage: Lineage,
): Promise<void> {
  const { pageSize, catalog, txnId } = snapshot;
  function* fill(draft: StoreFiles): Task<Catalog> {
    // Inline, since this thread may be terminated, or exit, at any wait.
    const session = new TreeSession(draft, undefined, { offThread: false, sleep: sleepSync });
    try {
      const records = new RecordBuffer();
      // A checkpoint creates the tables that it finds cleared.
      for (const { id } of catalog.tables) records.appendControl(CLEAR, id);
      for (let done = false; !done; records.reset(Infinity)) {
        while (!done && records.length < STEP) {
          yield snapshot.records.next().then((step) => {
            if (step.done) done = true;
            else records.append(step.value);
          });
        }
        yield* applyChanges(session, fold(records, catalog));
      }
    } finally {
      yield* session.close();
    }
    return { ...catalog, store: { ...definitionOfCopy(catalog.store, txnId), lineage } };
  }
  const task = createStore(files, openFolder(files), files.location, pageSize, fill);
  return runAsync(task, async (pending) => pending);
}
