/*
 * lmdb-js and earlier releases can leave a free tree that the engine's next commit crashes on. The gate
 * to the tree's commits mends that. This passes the gate as a checkpoint of no segments would.
 */
import { dataFileOf } from '../base/location.js';
import type { Folder } from '../journal/folder.js';
import { rereadState, writeState } from '../journal/state.js';
import { FairLock } from '../locks/fair-lock.js';
import { readMeta } from '../tree/pages/data-file.js';
import { dataFileChanged, ownsDataFile } from './ownership.js';
import type { StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import { type Host, TreeSession } from './tree-session.js';

/** Does nothing if the checkpoint lock is taken, since its holder passes the gate before any commit. */
export function* mendFreeTree(
  files: StoreFiles,
  folder: Folder,
  storeId: string,
  host: Host,
): Task {
  const lock = new FairLock(folder, 'checkpoint');
  try {
    if (lock.tryAcquire()) yield* mendUnderLock(files, folder, storeId, host);
  } finally {
    lock.close();
  }
}

function* mendUnderLock(files: StoreFiles, folder: Folder, storeId: string, host: Host): Task {
  const dataFile = dataFileOf(files.location);
  const state = rereadState(folder, storeId);
  if (!ownsDataFile(state, readMeta(dataFile))) throw dataFileChanged(dataFile, folder.path);
  const noteDataFile = (committing: number | undefined): void => {
    const tree = readMeta(dataFile).fingerprint;
    writeState(folder, {
      ...state,
      tree,
      replacement: undefined,
      leasedUntil: undefined,
      committing,
    });
  };
  const session = new TreeSession(files, folder, host);
  // A checkpoint that was interrupted has still to be done, so its mark stays.
  session.beforeCommit = () => noteDataFile(state.committing ?? state.next.segment);
  try {
    yield* session.finishCommits();
  } finally {
    yield* session.close();
  }
  noteDataFile(state.committing);
}
