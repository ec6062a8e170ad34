import { JOURNAL_SEGMENTS, JOURNAL_SIZE, MiB } from '../base/limits.js';
import { dataFileOf } from '../base/location.js';
import {
  type Bounds,
  joinSmallFiles,
  keepSegment,
  removeJoinDraft,
  trimHistory,
} from '../history/keep-history.js';
import type { Folder } from '../journal/folder.js';
import { keepAsSpare, removeSpares } from '../journal/spares.js';
import { rereadState, type State, writeState } from '../journal/state.js';
import { FairLock } from '../locks/fair-lock.js';
import { FileLock } from '../locks/file-lock.js';
import { checkDataFile, readMeta } from '../tree/pages/data-file.js';
import { applyChanges } from './apply.js';
import { fold, inputBuffer, keepOnly, readSealed } from './changes.js';
import { dataFileChanged, ownsDataFile } from './ownership.js';
import type { StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import { type Host, TreeSession } from './tree-session.js';

/** How far a watcher in another opener may fall behind the checkpoints. */
const MAX_KEPT_BYTES = 64 * MiB;
const MAX_KEPT_SEGMENTS = 256;
/** As shares of the journal's size: what one checkpoint reads, and what it may hold once it has broken off to read more. */
const INPUT_SHARE = 1.2;
const JOINED_SHARE = 0.7;

export interface CheckpointJob {
  kind: 'checkpoint';
  storeId: string;
  /** Every segment before this number is sealed. */
  until: number;
  /** The job is done once the segments before this number are in the tree, by anyone's work. */
  needed: number;
  /** That of the opener who asks. */
  journalSize?: number;
  /** Writes go on, so full segments are kept as spares. Otherwise no spare is left. */
  recycles?: boolean;
}

/** Folds sealed segments into the tree, and deletes them. */
export function* checkpoint(
  files: StoreFiles,
  folder: Folder,
  job: CheckpointJob,
  host: Host,
): Task {
  const lock = new FairLock(folder, 'checkpoint');
  try {
    lock.acquireSync(host.sleep);
    yield* checkpointUnderLock(files, folder, job, host);
  } finally {
    lock.close();
  }
}

/** Returns the state that it leaves. */
export function* checkpointUnderLock(
  files: StoreFiles,
  folder: Folder,
  { storeId, until, needed, journalSize = 0, recycles }: Omit<CheckpointJob, 'kind'>,
  host: Host,
): Task<State> {
  let state = rereadState(folder, storeId);
  const spareSize = recycles ? journalSize / JOURNAL_SEGMENTS : undefined;
  if (!recycles) removeSpares(folder);
  if (folder.list('segment').some((number) => number < state.next.segment)) {
    // Whoever wrote this state died before deleting, and perhaps before flushing the rename.
    folder.flushSync();
    discardSegments(folder, state, undefined);
  }
  while (state.next.segment < needed) {
    state = yield* advance(files, folder, state, until, Math.max(journalSize, JOURNAL_SIZE), host);
    // Only a buffer of the usual size is worth keeping for the next checkpoint.
    host.input?.reset(host.input.usualSize);
    discardSegments(folder, state, spareSize);
  }
  return state;
}

/**
 * Scattered writes cost a pass over the whole tree however few they are. So if a later job is
 * waiting for more segments, this one breaks off and takes those in with what it has left.
 */
function* advance(
  files: StoreFiles,
  folder: Folder,
  state: State,
  until: number,
  journalSize: number,
  host: Host,
): Task<State> {
  const dataFile = dataFileOf(files.location);
  const durable = !files.engine.temporary;
  const meta = readMeta(dataFile);
  if (!ownsDataFile(state, meta)) throw dataFileChanged(dataFile, folder.path);
  // After an interrupted checkpoint or a bulk commit the file is known by its head alone, and may have been cut since.
  if (state.committing || state.leasedUntil)
    checkDataFile(dataFile, meta, files.engine.encryptionKey);
  const maxInput = INPUT_SHARE * journalSize;
  const records = (host.input = inputBuffer(maxInput, host.input));
  const wanted = (): number => Math.max(until, host.wantedUntil?.() ?? 0);
  let { next, catalog } = state;
  let segmentExists: boolean;
  for (;;) {
    const { segment: first } = next;
    next = readSealed(folder, { ...state, next }, wanted(), maxInput, durable, records);
    // If there was no room to sort another segment, breaking off again would gain nothing.
    const hasReadMore = next.segment > first;
    const changes = fold(records, catalog);
    ({ catalog } = changes);
    segmentExists = folder.disk.exists(folder.segmentPath(next.segment));
    // No state may reach the disk before the names of the segments that it speaks of.
    if (durable) folder.flushSync();
    const isWanted = (shareLeft: number): boolean =>
      hasReadMore &&
      wanted() > next.segment &&
      records.length * shareLeft + sizeOfSegments(folder, next.segment, wanted()) <=
        JOINED_SHARE * journalSize;
    const session = new TreeSession(files, folder, host);
    session.beforeCommit = () => {
      const tree = readMeta(dataFile).fingerprint;
      writeState(folder, {
        ...state,
        tree,
        replacement: undefined,
        leasedUntil: undefined,
        committing: next.segment,
      });
    };
    let left: Int32Array[];
    try {
      left = yield* applyChanges(session, { ...changes, ownsTree: true }, isWanted);
    } finally {
      yield* session.close();
    }
    host.noteClustered?.(session.isClustered);
    if (left.length === 0) break;
    keepOnly(records, left);
  }
  const announcedIn = (state.announcedIn ?? 0) >= next.segment ? state.announcedIn : undefined;
  const tree = readMeta(dataFile).fingerprint;
  const done = { id: state.id, next, segmentExists, announcedIn, catalog, tree };
  writeState(folder, done);
  return done;
}

/**
 * Oldest first, so that a reader that misses one segment knows that those before it are gone too.
 *
 * @param spareSize The size of the segments to keep as spares, if any.
 */
function discardSegments(folder: Folder, state: State, spareSize: number | undefined): void {
  const { disk } = folder;
  const watched = FileLock.isTaken(folder, 'watch');
  const history = state.catalog.store?.history;
  for (const number of folder.list('segment')) {
    if (number >= state.next.segment) break;
    if (history) keepSegment(folder, state.id, number);
    else if (watched) disk.rename(folder.segmentPath(number), folder.keptPath(number));
    else if (!spareSize || !keepAsSpare(folder, number, spareSize))
      disk.remove(folder.segmentPath(number));
  }
  let room = watched ? MAX_KEPT_BYTES : 0;
  for (const [age, number] of folder.list('kept').reverse().entries()) {
    if (room > 0) room -= folder.sizeOf(folder.keptPath(number));
    if (room <= 0 || age >= MAX_KEPT_SEGMENTS) disk.remove(folder.keptPath(number));
  }
  // Once history has been turned off, all of it goes.
  if (!state.catalog.store) return;
  let bounds: Bounds = history ?? { maxBytes: 0, maxAge: null };
  // A watcher that began without a position needs those segments whatever the bounds.
  if (watched)
    bounds = { maxBytes: Math.max(bounds.maxBytes ?? 2 ** 53, MAX_KEPT_BYTES), maxAge: null };
  removeJoinDraft(folder);
  const files = trimHistory(folder, bounds);
  if (history) joinSmallFiles(folder, state.id, files, history);
}

function sizeOfSegments(folder: Folder, first: number, until: number): number {
  let size = 0;
  for (let number = first; number < until; number++)
    size += folder.sizeOf(folder.segmentPath(number));
  return size;
}
