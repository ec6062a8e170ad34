import { dataFileOf, readerFileOf } from '../../base/location.js';
import { removeFile } from '../../base/remove.js';
import { applyChanges } from '../../checkpoint/apply.js';
import { type Changes, fold } from '../../checkpoint/changes.js';
import { dataFileChanged, ownsDataFile } from '../../checkpoint/ownership.js';
import type { StoreFiles } from '../../checkpoint/store-files.js';
import type { Task } from '../../checkpoint/task.js';
import { type Host, TreeSession } from '../../checkpoint/tree-session.js';
import type { Folder } from '../../journal/folder.js';
import { readWhole } from '../../journal/frame-reader.js';
import type { JournalMark } from '../../journal/journal.js';
import { readState, rereadState, type State, storeReplaced } from '../../journal/state.js';
import { definitionOfCopy } from '../../journal/store-definition.js';
import { FairLock } from '../../locks/fair-lock.js';
import { createStore, draftFiles, removeDraft, startDraft } from '../../store/new-store.js';
import { catchUpCatalog, foreignCommits, refuseJournalWithoutState } from '../../store/recovery.js';
import { checkDataFile, findHead, type Meta, readMeta } from '../../tree/pages/data-file.js';
import type { BackupJob } from '../../worker/jobs.js';
import { checkCopiedFile, copyEntries, copyFile } from './copy-tree.js';

/** Writes the data file alone, compacted, to `draft`. Its pages are checked, and nobody has it open. */
export interface CompactJob {
  draft: string;
  onEntry?: () => void;
}

/** What belongs in a copy beside the tree. A store that only lmdb-js has written has no state. */
interface Source {
  meta: Meta;
  state: State | undefined;
  /** Undefined unless the state owns the data file. */
  changes: Changes | undefined;
  /** The last commit that the copy holds. */
  txnId: number;
}

/** Makes a closed store out of the data file and the journal, or throws if it cannot read all of them. */
export function* backup(files: StoreFiles, folder: Folder, job: BackupJob, host: Host): Task {
  yield* createStore(files, folder, job.target, pageSizeOf(files), function* (draft) {
    const { meta, state, changes, txnId } = yield* copyAtRest(files, folder, draft, job, host);
    if (!job.compact) checkCopiedFile(files, draft);
    const session = new TreeSession(draft, undefined, host);
    try {
      if (changes) {
        yield* applyChanges(session, changes);
        return { ...changes.catalog, store: definitionOfCopy(changes.catalog.store, txnId) };
      }
      yield* session.finish();
      const store = definitionOfCopy(state?.catalog.store, txnId);
      return state && { ...catchUpCatalog(state, session.tree, meta), store };
    } finally {
      yield* session.close();
    }
  });
}

export function* compactInto(files: StoreFiles, folder: Folder, job: CompactJob, host: Host): Task {
  const draft = draftFiles(files, folder, job.draft, pageSizeOf(files));
  removeDraft(draft);
  try {
    startDraft(draft);
    yield* copyEntries(files, folder, draft, host, { pagesChecked: true, onEntry: job.onEntry });
  } catch (error) {
    removeDraft(draft);
    throw error;
  }
  removeFile(readerFileOf(draft.location));
}

/** It never changes, so this needs no lock. */
function pageSizeOf({ location }: StoreFiles): number | undefined {
  return findHead(dataFileOf(location))?.pageSize;
}

/** Copies the tree between two checkpoints, and returns what the journal has on top of it. */
function* copyAtRest(
  files: StoreFiles,
  folder: Folder,
  draft: StoreFiles,
  { compact, mark }: BackupJob,
  host: Host,
): Task<Source> {
  const lock = new FairLock(folder, 'checkpoint');
  try {
    lock.acquireSync(host.sleep);
    const source = readSource(files, folder, mark);
    if (compact) yield* copyEntries(files, folder, draft, host);
    else copyFile(files, draft);
    return source;
  } finally {
    lock.close();
  }
}

function readSource({ location, engine }: StoreFiles, folder: Folder, mark?: JournalMark): Source {
  const dataFile = dataFileOf(location);
  const meta = readMeta(dataFile);
  checkDataFile(dataFile, meta, engine.encryptionKey);
  const state = mark ? rereadState(folder, mark.storeId) : readStateIfAny(folder);
  if (!state) return { meta, state, changes: undefined, txnId: meta.txnId };
  const { records, txnId } = readWhole(folder, state, mark?.sequence);
  if (ownsDataFile(state, meta))
    return { meta, state, changes: fold(records, state.catalog), txnId };
  if (records.length > 0) throw dataFileChanged(dataFile, folder.path);
  // An opener that only reads may be on a file that lmdb-js has written since sluicedb did.
  if (mark?.hasWritten) throw storeReplaced(dataFile);
  return { meta, state, changes: undefined, txnId: txnId + foreignCommits(state, meta) };
}

function readStateIfAny(folder: Folder): State | undefined {
  const state = readState(folder);
  if (state) return state;
  try {
    refuseJournalWithoutState(folder);
    return undefined;
  } catch (error) {
    // The store's first writer may have come just now.
    const late = readState(folder);
    if (!late) throw error;
    return late;
  }
}
