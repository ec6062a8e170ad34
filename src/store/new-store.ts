/* A copy is written under a name of its own, the draft, and takes its real name only when it is whole. */
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join, toNamespacedPath } from 'node:path';
import { SluiceError } from '../base/errors.js';
import { KiB } from '../base/limits.js';
import { dataFileOf, type Location, readerFileOf } from '../base/location.js';
import { removeFile, removeIfEmpty } from '../base/remove.js';
import { openFolder, type StoreFiles } from '../checkpoint/store-files.js';
import type { Task } from '../checkpoint/task.js';
import type { Catalog } from '../journal/catalog.js';
import type { Folder } from '../journal/folder.js';
import { newState } from '../journal/state.js';
import { flushDataFile, readMeta } from '../tree/pages/data-file.js';
import { makingDirectory } from './mounts.js';
import { OpenLock } from './open-lock.js';
import { mayHoldCommits, removeJournal, startJournal } from './recovery.js';

/** The start of the engine's table of readers, with far more slots than a draft uses. */
const READER_TABLE_BYTES = 16 * KiB;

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
  const dataFile = dataFileOf(location);
  const unique = `${process.pid}-${Math.random().toString(36).slice(2)}`;
  const draft = draftFiles(files, folder, `${dataFile}.${unique}.draft`, pageSize);
  const target = { location, engine: draft.engine };
  refuseOccupied(location, openFolder(target));
  const parent = dirname(dataFile);
  const firstMade = makingDirectory(parent, () => mkdirSync(parent, { recursive: true }));
  try {
    startDraft(draft);
    const catalog = yield* fill(draft);
    flushDataFile(draft.location.path);
    publish(draft.location.path, target, catalog);
    // On Windows `mkdirSync` answers with a namespaced path.
    const top = dirname(toNamespacedPath(firstMade ?? dataFile));
    for (let path = toNamespacedPath(dataFile); path !== top && path !== dirname(path);) {
      folder.disk.flushDirectorySync((path = dirname(path)));
    }
  } finally {
    removeDraft(draft);
  }
}

/** A draft's commits are not flushed, since a crash makes it worthless anyway. Flush it once, at the end. */
export function draftFiles(
  { engine: { encryptionKey } }: StoreFiles,
  folder: Folder,
  path: string,
  pageSize: number | undefined,
): StoreFiles {
  const engine = { encryptionKey, pageSize, permissionsMode: folder.mode, temporary: true };
  return { location: { path, singleFile: true }, engine };
}

/** The engine maps its table of readers without writing it first, which on a full disk is a SIGBUS. */
export function startDraft({ location, engine }: StoreFiles): void {
  const options = { flag: 'wx', mode: engine.permissionsMode };
  writeFileSync(readerFileOf(location), Buffer.alloc(READER_TABLE_BYTES), options);
}

export function removeDraft({ location }: StoreFiles): void {
  removeFile(location.path);
  removeFile(readerFileOf(location));
}

/** What a data file left behind when it was moved or deleted is in the way only if it has commits. */
function refuseOccupied(location: Location, folder: Folder): void {
  if (existsSync(dataFileOf(location))) throw alreadyExists(location);
  if (!mayHoldCommits(folder)) return;
  throw new SluiceError(
    'SLUICE_ALREADY_EXISTS',
    `${folder.path} holds commits of a store whose data file is not there. ` +
      'Move that folder to where the data file is, or remove it',
  );
}

/** The target's own lock lets just one of several copies through, and keeps openers out meanwhile. */
function publish(draft: string, target: StoreFiles, catalog: Catalog | undefined): void {
  const { location } = target;
  const folder = openFolder(target);
  refuseOccupied(location, folder);
  makingDirectory(folder.path, () => folder.disk.makeDirectory(folder.path, folder.directoryMode));
  const lock = lockAlone(target, folder);
  try {
    refuseOccupied(location, folder);
    // Whoever has the moved data file open still uses this table of readers.
    removeFile(readerFileOf(location));
    try {
      if (catalog) recordSettings(draft, folder, catalog);
      else removeJournal(folder);
      renameSync(draft, dataFileOf(location));
    } finally {
      // A copy that failed leaves no folder, and neither does that of a store which has none.
      if (!catalog || !existsSync(dataFileOf(location))) {
        removeJournal(folder);
        removeFile(join(folder.path, 'open.lock'));
      }
    }
  } finally {
    lock.close();
    removeIfEmpty(folder.path);
  }
}

function lockAlone(target: StoreFiles, folder: Folder): OpenLock {
  try {
    return new OpenLock(target, folder, 'alone');
  } catch (cause) {
    const isTaken = cause instanceof SluiceError && cause.code === 'SLUICE_IN_USE';
    throw isTaken ? alreadyExists(target.location, { cause }) : cause;
  }
}

function recordSettings(draft: string, folder: Folder, catalog: Catalog): void {
  // Sequences start again in the copy, so every table there is older than its first frame.
  const tables = catalog.tables.map((table) => ({ ...table, born: 0 }));
  startJournal(folder, newState(readMeta(draft).fingerprint, { ...catalog, tables }));
}

function alreadyExists({ path }: Location, options?: ErrorOptions): SluiceError {
  return new SluiceError('SLUICE_ALREADY_EXISTS', `There is already a store at ${path}`, options);
}
