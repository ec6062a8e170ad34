import { existsSync, mkdirSync, statSync } from 'node:fs';
import { basename, dirname, join, toNamespacedPath } from 'node:path';
import { SluiceError, warn } from '../base/errors.js';
import { dataFileOf } from '../base/location.js';
import { type Layout, sortsAlike } from '../base/settings.js';
import { dataFileChanged, matchBulkCommits, ownsDataFile } from '../checkpoint/ownership.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import { listHistory } from '../history/history-files.js';
import {
  type Catalog,
  outdateIndexes,
  ROOT_TABLE,
  type TableDefinition,
} from '../journal/catalog.js';
import { FileGuard } from '../journal/file-guard.js';
import type { Folder } from '../journal/folder.js';
import { damaged } from '../journal/format.js';
import { withReader } from '../journal/frame-reader.js';
import { RecordBuffer } from '../journal/record.js';
import { Segment, SEGMENT_HEADER_SIZE } from '../journal/segment.js';
import { removeSpares } from '../journal/spares.js';
import { newState, readState, type State, writeState } from '../journal/state.js';
import { withHistoryFrom } from '../journal/store-definition.js';
import { scanTail } from '../journal/tail-scan.js';
import { checkDataFile, flushDataFile, type Meta, readMeta } from '../tree/pages/data-file.js';
import { Tree } from '../tree/tree.js';
import { makingDirectory, warnOfSeparateMounts } from './mounts.js';

/** Where a journal is put while it is being set aside. */
const SETTING_ASIDE = 'setting-aside';

/** Creates the store's directories, so that they survive a power cut. */
export function createFolder(folder: Folder): void {
  if (existsSync(folder.path)) return;
  const parent = dirname(folder.path);
  const first = makingDirectory(folder.path, () => {
    const made = mkdirSync(parent, { recursive: true });
    folder.disk.makeDirectory(folder.path, folder.directoryMode);
    return made;
  });
  if (!first) return;
  // On Windows `mkdirSync` answers with a namespaced path.
  const { length } = toNamespacedPath(first);
  for (let path = toNamespacedPath(parent); path.length >= length; path = dirname(path)) {
    folder.disk.flushDirectorySync(dirname(path));
  }
}

/** A data file's head, and the state that describes it. */
interface Owned {
  meta: Meta;
  state: State;
}

export interface OpenedTree {
  tree: Tree;
  /** What was read on the way, unless the two did not belong together. */
  owned: Owned | undefined;
}

/** Opens the engine on a data file that it will not crash on. The caller holds the tree lock. */
export function openTree(
  files: StoreFiles,
  folder: Folder,
  write: boolean,
  safe: boolean,
): OpenedTree {
  let owned: Owned | undefined;
  const { location, engine } = files;
  const dataFile = dataFileOf(location);
  const size = statSync(dataFile, { throwIfNoEntry: false })?.size;
  if (size) {
    const meta = readMeta(dataFile);
    checkDataFile(dataFile, meta, engine.encryptionKey);
    const state = readState(folder);
    // Once a file is ours it has been flushed, whatever lmdb-js noted in it.
    if (state && ownsDataFile(state, meta)) owned = { meta, state };
    if (meta.unflushed && !owned && !engine.readOnly) Tree.restore(location, engine, safe);
  } else if (size === 0 && readState(folder)?.tree.txnId) {
    throw new SluiceError('SLUICE_DAMAGED', `${dataFile} is truncated: it is empty`);
  } else if (write) {
    setJournalAside(folder, dataFile);
  } else {
    throw new SluiceError('SLUICE_NOT_FOUND', `There is no store at ${location.path}`);
  }
  const tree = new Tree(location, engine);
  try {
    // A temporary store is deleted at exit, while later `exit` listeners may still write to it.
    if (!engine.temporary) FileGuard.of(folder).start();
  } catch (error) {
    tree.close();
    throw error;
  }
  return { tree, owned };
}

/**
 * Returns the state that goes with the data file, after bringing it up to date with whatever
 * lmdb-js did there. Without `write` nothing is stored, and a store that has no state gets only
 * a catalog of its root. The caller holds the tree lock.
 *
 * @param owned From `openTree`, if the lock has been held since.
 */
export function recoverState(
  tree: Tree,
  folder: Folder,
  write: boolean,
  owned?: Owned,
): State | Catalog {
  const origin = reconcile(tree, folder, write, owned);
  if (write) warnOfSeparateMounts(tree.dataFile, folder);
  return origin;
}

function reconcile(tree: Tree, folder: Folder, write: boolean, owned?: Owned): State | Catalog {
  const meta = owned?.meta ?? readMeta(tree.dataFile);
  const found = owned?.state ?? readState(folder);
  if (write) folder.restrict();
  const match =
    found && ownsDataFile(found, meta) ? matchBulkCommits(folder, found, meta) : 'other';
  if (found && match !== 'other') {
    // The next frame would hide that the journal has lost an announcement, so the state has to know the file.
    if (write && match === 'unannounced') writeState(folder, { ...found, tree: meta.fingerprint });
    // Its writer may have died before flushing the rename, and no frame may outlast its state.
    if (write) folder.flushSync();
    return found;
  }
  if (found && hasCommits(folder, found)) throw dataFileChanged(tree.dataFile, folder.path);
  if (!found) refuseJournalWithoutState(folder);
  if (!found && !write) return adopt(new Map([[null, tree.root.layout]]));

  const state = found
    ? catchUp(found, tree, meta)
    : newState(meta.fingerprint, adopt(layoutsOf(tree)));
  if (found?.tree.txnId === meta.txnId && found.catalog.tables.some((table) => table.settings)) {
    const message =
      `${tree.dataFile} has changed without a commit, so it was replaced or is damaged. ` +
      'Its recorded settings no longer apply; verify() checks it';
    warn(new SluiceError('SLUICE_DATA_FILE_CHANGED', message));
  }
  if (!write) return state;
  flushDataFile(tree.dataFile);
  folder.disk.flushDirectorySync(dirname(folder.path));
  if (found) writeState(folder, state);
  else startJournal(folder, state);
  return state;
}

/** Whatever segments are there belong to no state, and hold nothing that is needed. */
export function startJournal(folder: Folder, state: State): void {
  removeSegments(folder);
  Segment.create(folder, state.id, state.next.segment);
  // First, or a power cut could leave this state beside a segment of another, or beside none.
  folder.flushSync();
  writeState(folder, { ...state, segmentExists: true });
}

/** Durably removes a journal that holds nothing that is needed. */
export function removeJournal(folder: Folder): void {
  removeSegments(folder);
  folder.disk.remove(folder.statePath);
  folder.disk.remove(folder.nextStatePath);
  folder.flushSync();
}

/** For a folder that has no state. */
export function refuseJournalWithoutState(folder: Folder): void {
  if (!hasBytes(folder)) return;
  throw damaged(folder.statePath, 0, 'the file is missing, and the journal needs it');
}

/** For a folder that has no data file, and whose state may be under another key. */
export function mayHoldCommits(folder: Folder): boolean {
  return folder.disk.exists(join(folder.path, SETTING_ASIDE)) || hasBytes(folder);
}

/** The tables of a data file that the state does not own, with the settings that still apply. */
export function catchUpCatalog(state: State, tree: Tree, meta: Meta): Catalog {
  const { nextId, tables } = state.catalog;
  // A file with more commits was written by lmdb-js. Any other is not the one the settings are for.
  const known = meta.txnId > state.tree.txnId ? tables : [];
  return outdateIndexes(adopt(layoutsOf(tree), { nextId, tables: known }), known);
}

/** How many numbers to skip for a data file that the state does not own. More writes give more. */
export function foreignCommits(state: State, meta: Meta): number {
  return Math.max(meta.txnId - state.tree.txnId, 1);
}

function catchUp(state: State, tree: Tree, meta: Meta): State {
  const {
    id,
    segmentExists,
    catalog: { store },
  } = state;
  const next = { ...state.next };
  const catalog = catchUpCatalog(state, tree, meta);
  if (store) {
    // What the other library wrote counts as commits that history lacks.
    next.txnId += foreignCommits(state, meta);
    const lineage =
      store.lineage?.role === 'replica' ? { ...store.lineage, diverged: true } : store.lineage;
    catalog.store = withHistoryFrom(
      { ...store, lineage },
      { txnId: next.txnId, sequence: next.sequence },
    );
  }
  return { id, next, segmentExists, catalog, tree: meta.fingerprint };
}

function removeSegments(folder: Folder): void {
  for (const number of folder.list('segment')) folder.disk.remove(folder.segmentPath(number));
  for (const number of folder.list('kept')) folder.disk.remove(folder.keptPath(number));
  for (const { path } of listHistory(folder)) folder.disk.remove(path);
  removeSpares(folder);
}

function layoutsOf(tree: Tree): Map<string | null, Layout> {
  return new Map([[null, tree.root.layout], ...tree.listTables(tree.read())]);
}

/** A catalog of the tables in the file. Every opener numbers them alike. */
function adopt(
  layouts: Map<string | null, Layout>,
  { nextId, tables: known }: Catalog = { nextId: ROOT_TABLE + 1, tables: [] },
): Catalog {
  const byName = new Map(known.map((table) => [table.name, table]));
  const tables = [...layouts].map(([name, layout]): TableDefinition => {
    const match = byName.get(name);
    const fits = match && sortsAlike(match.layout, layout);
    if (fits && (match.settings || match.layout.versions === layout.versions)) return match;
    return { id: name === null ? ROOT_TABLE : nextId++, name, born: 0, layout, settings: null };
  });
  return { nextId, tables };
}

/** Whether recovery would find a commit. A torn tail is none, and damage is thrown. */
function hasCommits(folder: Folder, state: State): boolean {
  return withReader(folder, state, new RecordBuffer(), {}, (reader) => {
    reader.readSegment();
    return reader.sequence > state.next.sequence;
  });
}

/** Whether any segment holds anything, which is all that can be told without the state. */
function hasBytes(folder: Folder): boolean {
  return scanTail(folder, '', 0, SEGMENT_HEADER_SIZE, Infinity).written;
}

/** The data file is gone. Its journal must not be replayed over a new one, nor be destroyed. */
function setJournalAside(folder: Folder, dataFile: string): void {
  const { disk } = folder;
  const segments = folder.list('segment').map((number) => folder.segmentPath(number));
  const paths = [...segments, folder.statePath].filter((path) => disk.exists(path));
  // A crash on the way leaves a store that comes here again, and adds the rest to the same place.
  const draft = join(folder.path, SETTING_ASIDE);
  if (mayHoldCommits(folder)) {
    disk.makeDirectory(draft, folder.directoryMode);
    folder.flushSync();
    for (const path of paths) disk.rename(path, join(draft, basename(path)));
    disk.flushDirectorySync(draft);
    folder.flushSync();
    const aside = join(folder.path, `set-aside-${Date.now()}`);
    disk.rename(draft, aside);
    const message = `${dataFile} is missing, so the journal that was left was moved to ${aside}`;
    warn(new SluiceError('SLUICE_JOURNAL_SET_ASIDE', message));
  } else if (paths.length > 0) {
    for (const path of paths) disk.remove(path);
  } else {
    return;
  }
  folder.flushSync();
}
