import { FairLock } from '../journal/fair-lock.js';
import { FileLock } from '../journal/file-lock.js';
import type { Folder } from '../journal/folder.js';
import { rereadState, type State, writeState } from '../journal/state.js';
import { MiB } from '../limits.js';
import { dataFileOf } from '../location.js';
import { readMeta } from '../tree/data-file.js';
import { applyChanges } from './apply.js';
import { fold, inputBuffer, readSealed } from './changes.js';
import { dataFileChanged, ownsDataFile } from './ownership.js';
import type { StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import { type Host, TreeSession } from './tree-session.js';

/** How far a watcher in another opener may fall behind the checkpoints. */
const MAX_KEPT_BYTES = 64 * MiB;
const MAX_KEPT_SEGMENTS = 256;

export interface CheckpointJob {
  kind: 'checkpoint';
  storeId: string;
  /** Every segment before this number is sealed. */
  until: number;
  /** The job is done once the segments before this number are in the tree, by anyone's work. */
  needed: number;
}

/** Folds sealed segments into the tree, and deletes them. */
export function* checkpoint(
  files: StoreFiles,
  folder: Folder,
  { storeId, until, needed }: CheckpointJob,
  host: Host,
): Task {
  const lock = new FairLock(folder, 'checkpoint');
  try {
    lock.acquireSync(host.sleep);
    let state = rereadState(folder, storeId);
    if (folder.list('segment').some((number) => number < state.next.segment)) {
      // Whoever wrote this state died before deleting, and perhaps before flushing the rename.
      folder.flushSync();
      discardSegments(folder, state);
    }
    while (state.next.segment < needed) {
      state = yield* advance(files, folder, state, until, host);
      discardSegments(folder, state);
    }
  } finally {
    lock.close();
  }
}

function* advance(
  files: StoreFiles,
  folder: Folder,
  state: State,
  until: number,
  host: Host,
): Task<State> {
  const dataFile = dataFileOf(files.location);
  if (!ownsDataFile(state, readMeta(dataFile))) throw dataFileChanged(dataFile, folder.path);
  const records = (host.input = inputBuffer(host.input));
  const next = readSealed(folder, state, until, !files.engine.temporary, records);
  const changes = fold(records, state.catalog);
  const segmentExists = folder.disk.exists(folder.segmentPath(next.segment));
  // No state may reach the disk before the names of the segments that it speaks of.
  if (!files.engine.temporary) folder.flushSync();
  const session = new TreeSession(files, folder, host);
  session.beforeCommit = () => {
    const tree = readMeta(dataFile).fingerprint;
    writeState(folder, { ...state, tree, replacement: undefined, committing: next.segment });
  };
  try {
    yield* applyChanges(session, changes);
  } finally {
    yield* session.close();
  }
  const tree = readMeta(dataFile).fingerprint;
  const done = { id: state.id, next, segmentExists, catalog: changes.catalog, tree };
  writeState(folder, done);
  return done;
}

/** Oldest first, so that a reader that misses one segment knows that those before it are gone too. */
function discardSegments(folder: Folder, state: State): void {
  const { disk } = folder;
  const watched = FileLock.isTaken(folder, 'watch');
  for (const number of folder.list('segment')) {
    if (number >= state.next.segment) break;
    if (watched) disk.rename(folder.segmentPath(number), folder.keptPath(number));
    else disk.remove(folder.segmentPath(number));
  }
  let room = watched ? MAX_KEPT_BYTES : 0;
  for (const [age, number] of folder.list('kept').reverse().entries()) {
    const file = room > 0 && disk.open(folder.keptPath(number), false);
    if (file) {
      room -= file.size();
      file.close();
    }
    if (room <= 0 || age >= MAX_KEPT_SEGMENTS) disk.remove(folder.keptPath(number));
  }
}
