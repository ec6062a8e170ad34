import { pollSync } from '../base/patience.js';
import type { Folder } from '../journal/folder.js';
import type { Journal } from '../journal/journal.js';
import { rereadState, writeState } from '../journal/state.js';
import { FairLock } from '../locks/fair-lock.js';

/** In milliseconds. The caller keeps all other writers waiting meanwhile. */
const PATIENCE = 1000;

/**
 * Gives the state version 2 before a frame that needs it, so that after a crash an older release
 * says that the store is too new for it. If a long checkpoint or backup is in the way, the state
 * gets that version only when the frame is checkpointed. The caller holds the writer lock.
 */
export function raiseFormat(folder: Folder, { storeId, unsealedNumber }: Journal): void {
  const lock = new FairLock(folder, 'checkpoint');
  try {
    if (!pollSync(() => lock.poll(), Math.min(PATIENCE, folder.lockTimeout ?? Infinity))) return;
    const state = rereadState(folder, storeId);
    if (state.announcedIn !== unsealedNumber)
      writeState(folder, { ...state, announcedIn: unsealedNumber });
  } finally {
    lock.close();
  }
}
