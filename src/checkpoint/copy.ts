import { constants, copyFileSync, existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { EVERYTHING } from '../byte-range.js';
import { cloneBytes } from '../bytes.js';
import { SluiceError } from '../errors.js';
import type { Catalog } from '../journal/catalog.js';
import { FairLock } from '../journal/fair-lock.js';
import type { Folder } from '../journal/folder.js';
import { Segment } from '../journal/segment.js';
import { newState, readState, writeState } from '../journal/state.js';
import { dataFileOf, folderOf, type Location, readerFileOf } from '../location.js';
import { flushDataFile, readMeta } from '../tree/data-file.js';
import type { Tree } from '../tree/tree.js';
import { applyChanges, ENTRY_OVERHEAD } from './apply.js';
import { type Changes, fold, readAll } from './changes.js';
import { ownsDataFile } from './ownership.js';
import { openFolder, type StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import { type Host, TreeSession } from './tree-session.js';

export interface BackupJob {
  kind: 'backup';
  target: Location;
  compact: boolean;
}

/** Writes the data file alone, compacted, to `draft`. The journal must be empty. */
export interface CompactJob {
  kind: 'compact';
  draft: string;
}

/** Makes a closed store out of the data file and the journal. It appears whole or not at all. */
export function* backup(files: StoreFiles, folder: Folder, job: BackupJob, host: Host): Task {
  const target = dataFileOf(job.target);
  if (existsSync(target) || existsSync(folderOf(job.target))) {
    throw new SluiceError('SLUICE_ALREADY_EXISTS', `${target} already exists`);
  }
  mkdirSync(dirname(target), { recursive: true });
  const draft = draftFiles(files, folder, `${target}.${process.pid}-${Date.now()}.draft`);
  try {
    const changes = yield* copyAtRest(files, folder, draft, job.compact, host);
    const session = new TreeSession(draft, undefined, host);
    try {
      yield* changes ? applyChanges(session, changes) : session.finish();
    } finally {
      yield* session.close();
    }
    flushDataFile(draft.location.path);
    if (changes) recordSettings(draft, job.target, changes.catalog);
    renameSync(draft.location.path, target);
    for (const path of [dirname(target), dirname(dirname(target))]) {
      folder.disk.flushDirectorySync(path);
    }
  } finally {
    removeDraft(draft);
  }
}

export function* compactInto(files: StoreFiles, folder: Folder, job: CompactJob, host: Host): Task {
  const draft = draftFiles(files, folder, job.draft);
  removeDraft(draft);
  try {
    yield* copyEntries(files, folder, draft, host);
  } catch (error) {
    removeDraft(draft);
    throw error;
  }
  rmSync(readerFileOf(draft.location));
}

function draftFiles(files: StoreFiles, folder: Folder, path: string): StoreFiles {
  const { pageSize } = readMeta(dataFileOf(files.location));
  const { encryptionKey } = files.engine;
  const engine = { encryptionKey, pageSize, permissionsMode: folder.mode };
  return { location: { path, singleFile: true }, engine };
}

function removeDraft({ location }: StoreFiles): void {
  for (const path of [location.path, readerFileOf(location)]) rmSync(path, { force: true });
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
    const changes = owned ? fold(readAll(folder, state), state.catalog) : undefined;
    if (compact) yield* copyEntries(files, folder, draft, host);
    else copyFileSync(source, draft.location.path, constants.COPYFILE_FICLONE);
    return changes;
  } finally {
    lock.close();
  }
}

/** The engine's own compacting copy writes encrypted pages in the clear, and leaves no free list. */
function* copyEntries(files: StoreFiles, folder: Folder, draft: StoreFiles, host: Host): Task {
  const from = new TreeSession(files, folder, host);
  try {
    const to = new TreeSession(draft, undefined, host);
    try {
      // The root first: its keys can be appended only while it holds no names.
      yield* copyTable(from.tree, to, null);
      for (const name of from.tree.listTables(from.tree.read()).keys()) {
        yield* copyTable(from.tree, to, name);
      }
      yield* to.finish();
    } finally {
      yield* to.close();
    }
  } finally {
    yield* from.close();
  }
}

function* copyTable(from: Tree, to: TreeSession, name: string | null): Task {
  const source = from.openTable(name);
  if (!source) return;
  if (source.refusal) throw source.refusal;
  yield* to.alter((writer) => writer.create(name, source.layout));
  const target = to.tree.openTable(name);
  if (!target) throw new Error(`the database "${name}" could not be created`);
  const cursor = from.read().cursor(source, EVERYTHING);
  while (cursor.next()) {
    const { key, value } = cursor;
    const copy = cloneBytes(value.bytes, value.start, value.end);
    to.batch.put(target, key.bytes, key.start, key.end, !source.layout.dupSort);
    to.batch.withValue(copy, 0, copy.length);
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
  folder.disk.makeDirectory(folder.path, folder.directoryMode);
  Segment.create(folder, state.id, state.next.segment);
  writeState(folder, state);
}
