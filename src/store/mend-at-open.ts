import { messageOf, SluiceError, warn } from '../base/errors.js';
import { dataFileOf } from '../base/location.js';
import { sleepSync } from '../base/sleep.js';
import { mendFreeTree } from '../checkpoint/mend.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import { runSync } from '../checkpoint/task.js';
import type { Folder } from '../journal/folder.js';
import { readState } from '../journal/state.js';
import { readLastHead } from '../tree/pages/data-file.js';
import { hasDeepFreeTree } from '../tree/pages/free-tree-limits.js';
import type { View } from '../view/view.js';
import { exitGate, Section } from '../worker/exit-gate.js';

/** A failure does not stop the store from opening, since the next commit of the tree tries again. */
export function mendAtOpen(files: StoreFiles, folder: Folder, view: View): void {
  const dataFile = dataFileOf(files.location);
  try {
    const state = hasDeepFreeTree(readLastHead(dataFile)) && readState(folder);
    if (!state) return;
    const task = mendFreeTree(files, folder, state.id, { offThread: false, sleep: sleepSync });
    exitGate.within(Section.Engine, () => runSync(task));
    // Its reader still shows the old list, in `getStats`.
    view.outdate();
  } catch (cause) {
    const message = `Cannot mend the free list of ${dataFile}: ${messageOf(cause)}`;
    warn(new SluiceError('SLUICE_CHECKPOINT_FAILED', message, { cause }));
  }
}
