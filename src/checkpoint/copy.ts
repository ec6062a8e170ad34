import { constants, copyFileSync, existsSync, mkdirSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import { EVERYTHING } from '../base/byte-range.js';
import { cloneSlice } from '../base/bytes.js';
import { SluiceError, systemCode } from '../base/errors.js';
import { dataFileOf, folderOf, type Location, readerFileOf } from '../base/location.js';
import { removeFile, removeRecursively } from '../base/remove.js';
import type { Catalog } from '../journal/catalog.js';
import { FairLock } from '../journal/fair-lock.js';
import type { Folder } from '../journal/folder.js';
import { readWhole } from '../journal/frame-reader.js';
import { newState, readState } from '../journal/state.js';
import { findHead, flushDataFile, readMeta } from '../tree/pages/data-file.js';
import type { Tree } from '../tree/tree.js';
import { applyChanges, ENTRY_OVERHEAD } from './apply.js';
import { type Changes, fold } from './changes.js';
import { ownsDataFile } from './ownership.js';
import { startJournal } from './recovery.js';
import { openFolder, type StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import { type Host, TreeSession } from './tree-session.js';

export interface BackupJob {
  kind: 'backup';
  target: Location;
  compact: boolean;
}

/** Writes the data file alone, compacted, to `draft`. No checkpoint may run meanwhile. */
export interface CompactJob {
  draft: string;
  onEntry?: () => void;
}

/** Makes a closed store out of the data file and the journal. */
export function* backup(files: StoreFiles, folder: Folder, job: BackupJob, host: Host): Task {
  yield* createStore(files, folder, job.target, pageSizeOf(files), function* (draft) {
    const changes = yield* copyAtRest(files, folder, draft, job.compact, host);
    const session = new TreeSession(draft, undefined, host);
    try {
      yield* changes ? applyChanges(session, changes) : session.finish();
    } finally {
      yield* session.close();
    }
    return changes?.catalog;
  });
}

/**
 * Makes a store with the key and permissions of another. It appears whole or not at all.
 *
 * @param fill Writes the data file, and returns its tables if their settings are known.
 */
export function* createStore(
  files: StoreFiles,
  folder: Folder,
  location: Location,
  pageSize: number | undefined,
  fill: (draft: StoreFiles) => Task<Catalog | undefined>,
): Task {
  const target = dataFileOf(location);
  const refuseExisting = (): void => {
    if (!existsSync(target) && !existsSync(folderOf(location))) return;
    throw new SluiceError('SLUICE_ALREADY_EXISTS', `There is already a store at ${location.path}`);
  };
  refuseExisting();
  const firstMade = mkdirSync(dirname(target), { recursive: true });
  const unique = `${process.pid}-${Math.random().toString(36).slice(2)}`;
  const draft = draftFiles(files, folder, `${target}.${unique}.draft`, pageSize);
  try {
    const catalog = yield* fill(draft);
    flushDataFile(draft.location.path);
    refuseExisting();
    try {
      if (catalog) recordSettings(draft, location, catalog);
      renameSync(draft.location.path, target);
    } catch (error) {
      // It would otherwise stand in the way of another try.
      if (systemCode(error) !== 'EEXIST' && !existsSync(target)) {
        removeRecursively(folderOf(location));
      }
      throw error;
    }
    const top = dirname(firstMade ?? target);
    for (let path = target; path !== top && path !== dirname(path);) {
      folder.disk.flushDirectorySync((path = dirname(path)));
    }
  } finally {
    removeDraft(draft);
  }
}

export function* compactInto(files: StoreFiles, folder: Folder, job: CompactJob, host: Host): Task {
  const draft = draftFiles(files, folder, job.draft, pageSizeOf(files));
  removeDraft(draft);
  try {
    yield* copyEntries(files, folder, draft, host, job.onEntry);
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

function draftFiles(
  { engine: { encryptionKey } }: StoreFiles,
  folder: Folder,
  path: string,
  pageSize: number | undefined,
): StoreFiles {
  const engine = { encryptionKey, pageSize, permissionsMode: folder.mode };
  return { location: { path, singleFile: true }, engine };
}

function removeDraft({ location }: StoreFiles): void {
  for (const path of [location.path, readerFileOf(location)]) removeFile(path);
}

/** Copies the tree between two checkpoints, and returns what the journal has on top of it. */
function* copyAtRest(
  files: StoreFiles,
  folder: Folder,
  draft: StoreFiles,
  compact: boolean,
  host: Host,
): Task<Changes | undefined> {
  const source = dataFileOf(files.location);
  const lock = new FairLock(folder, 'checkpoint');
  try {
    lock.acquireSync(host.sleep);
    const state = readState(folder);
    const owned = state && ownsDataFile(state, readMeta(source));
    const changes = owned ? fold(readWhole(folder, state), state.catalog) : undefined;
    if (compact) yield* copyEntries(files, folder, draft, host);
    else copyFileSync(source, draft.location.path, constants.COPYFILE_FICLONE);
    return changes;
  } finally {
    lock.close();
  }
}

/** The engine's own compacting copy writes encrypted pages in the clear, and leaves no free list. */
function* copyEntries(
  files: StoreFiles,
  folder: Folder,
  draft: StoreFiles,
  host: Host,
  onEntry?: () => void,
): Task {
  const from = new TreeSession(files, folder, host);
  try {
    const to = new TreeSession(draft, undefined, host);
    try {
      // The root first: its keys can be appended only while it holds no names.
      yield* copyTable(from.tree, to, null, onEntry);
      for (const name of from.tree.listTables(from.tree.read()).keys()) {
        yield* copyTable(from.tree, to, name, onEntry);
      }
      yield* to.finish();
    } finally {
      yield* to.close();
    }
  } finally {
    yield* from.close();
  }
}

function* copyTable(from: Tree, to: TreeSession, name: string | null, onEntry?: () => void): Task {
  const source = from.openTable(name);
  if (!source) return;
  if (source.refusal) throw source.refusal;
  yield* to.alter((writer) => writer.create(name, source.layout));
  const target = to.tree.openTable(name);
  if (!target) throw new Error(`the database "${name}" could not be created`);
  const cursor = from.read().cursor(source, EVERYTHING);
  while (cursor.next()) {
    const { key, value } = cursor;
    const copy = cloneSlice(value);
    to.batch.put(target, key.bytes, key.start, key.end, !source.layout.dupSort);
    to.batch.withValue(copy, 0, copy.length);
    onEntry?.();
    // Each copy is an object too, which weighs more than a short value.
    if (to.charge(key.end - key.start + copy.length + 4 * ENTRY_OVERHEAD)) yield* to.submit();
  }
  cursor.close();
}

function recordSettings(draft: StoreFiles, location: Location, catalog: Catalog): void {
  const folder = openFolder({ location, engine: draft.engine });
  // Sequences start again in the copy, so every table there is older than its first frame.
  const tables = catalog.tables.map((table) => ({ ...table, born: 0 }));
  const state = newState(readMeta(draft.location.path).fingerprint, { ...catalog, tables });
  // Not recursive: of two copies to one place, the second fails here.
  mkdirSync(folder.path, folder.directoryMode);
  startJournal(folder, state);
}
