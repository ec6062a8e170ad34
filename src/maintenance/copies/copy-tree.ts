/*
 * The two ways to copy a data file. Each throws rather than pass damage on: a copy of a damaged tree
 * is worthless as a backup, and the engine could crash on it. The caller keeps checkpoints out.
 */
import { constants, copyFileSync, statSync } from 'node:fs';
import { EVERYTHING } from '../../base/byte-range.js';
import { cloneSlice } from '../../base/bytes.js';
import { SluiceError } from '../../base/errors.js';
import { dataFileOf } from '../../base/location.js';
import type { StoreFiles } from '../../checkpoint/store-files.js';
import type { Task } from '../../checkpoint/task.js';
import { ENTRY_OVERHEAD, type Host, TreeSession } from '../../checkpoint/tree-session.js';
import type { Folder } from '../../journal/folder.js';
import { checkDataFile, readMeta } from '../../tree/pages/data-file.js';
import { isDamage, PageFile } from '../../tree/pages/page-file.js';
import { Survey, type Visitor } from '../../tree/pages/survey.js';
import type { Tree } from '../../tree/tree.js';
import type { TreeReader } from '../../tree/tree-reader.js';
import type { TreeTable } from '../../tree/tree-table.js';

export interface EntryCopy {
  /** The caller has just checked every page of the source. */
  pagesChecked?: boolean;
  onEntry?: () => void;
}

/** Copies the bytes. `checkCopiedFile` has to follow, for which checkpoints need not wait. */
export function copyFile(files: StoreFiles, draft: StoreFiles): void {
  const [source, copy] = [dataFileOf(files.location), draft.location.path];
  const { size } = statSync(source);
  copyFileSync(source, copy, constants.COPYFILE_FICLONE);
  const copied = statSync(copy).size;
  if (copied >= size) return;
  const message = `The copy of ${source} ended after ${copied} of its ${size} bytes`;
  throw new SluiceError('SLUICE_IO', message);
}

export function checkCopiedFile(files: StoreFiles, draft: StoreFiles): void {
  const copy = draft.location.path;
  try {
    checkDataFile(copy, readMeta(copy), draft.engine.encryptionKey);
    requireSoundPages(draft, 'all');
  } catch (error) {
    if (!isDamage(error)) throw error;
    // The draft is about to be removed, and it has its damage from the source.
    const source = dataFileOf(files.location);
    throw new SluiceError(
      'SLUICE_DAMAGED',
      error.message.replace(copy, () => source),
    );
  }
}

/** The engine's own compacting copy writes encrypted pages in the clear, and leaves no free list. */
export function* copyEntries(
  files: StoreFiles,
  folder: Folder,
  draft: StoreFiles,
  host: Host,
  { pagesChecked, onEntry }: EntryCopy = {},
): Task {
  const from = new TreeSession(files, folder, host);
  try {
    // The reader keeps another library from reusing the pages while they are checked.
    from.tree.read();
    if (!pagesChecked) requireSoundPages(files, 'tables');
    const to = new TreeSession(draft, undefined, host);
    try {
      const names = [...from.tree.listTables(from.tree.read()).keys()];
      // The root first: its keys can be appended only while it holds no names.
      yield* copyTables(from.tree, to, [null], names.length, onEntry);
      yield* copyTables(from.tree, to, names, 0, onEntry);
      yield* to.finish();
    } finally {
      yield* to.close();
    }
  } finally {
    yield* from.close();
  }
}

/** @param scope With `tables`, damage to the list of free pages is no obstacle. */
function requireSoundPages({ location, engine }: StoreFiles, scope: 'all' | 'tables'): void {
  const dataFile = dataFileOf(location);
  const head = readMeta(dataFile);
  const file = new PageFile(dataFile, head.pageSize, engine.encryptionKey);
  const problem: Visitor['problem'] = (error, { name }) => {
    if (isDamage(error) && (scope === 'all' || name !== undefined)) throw error;
  };
  try {
    new Survey(file, head, { table: () => undefined, problem }).run();
  } finally {
    file.close();
  }
}

/** @param nameCount How many of each table's entries describe other tables. */
function* copyTables(
  from: Tree,
  to: TreeSession,
  names: (string | null)[],
  nameCount: number,
  onEntry?: () => void,
): Task {
  const sources = from.openTables(names).map((source, i) => {
    if (!source) throw incomplete(from, names[i], 'cannot be opened');
    if (source.refusal) throw source.refusal;
    return source;
  });
  yield* to.createTables(sources);
  const targets = to.tree.openTables(names);
  const reader = from.read();
  for (const [i, source] of sources.entries()) {
    const target = targets[i];
    if (!target) throw new Error(`the database "${source.name}" could not be created`);
    const expected = reader.stat(source).entryCount - nameCount;
    const count = yield* copyTable(reader, source, to, target, onEntry);
    if (count >= expected) continue;
    throw incomplete(from, source.name, `ends after ${count} of ${expected} entries`);
  }
}

/** Returns the number of entries. */
function* copyTable(
  reader: TreeReader,
  source: TreeTable,
  to: TreeSession,
  target: TreeTable,
  onEntry?: () => void,
): Task<number> {
  const cursor = reader.cursor(source, EVERYTHING);
  let count = 0;
  for (; cursor.next(); count++) {
    const { key, value } = cursor;
    const copy = cloneSlice(value);
    to.batch.put(target, key.bytes, key.start, key.end, !source.layout.dupSort);
    to.batch.withValue(copy, 0, copy.length);
    onEntry?.();
    // Each copy is an object too, which weighs more than a short value.
    if (to.charge(key.end - key.start + copy.length + 4 * ENTRY_OVERHEAD)) yield* to.submit();
  }
  cursor.close();
  return count;
}

function incomplete({ dataFile }: Tree, name: string | null, reason: string): SluiceError {
  const title = name === null ? 'the root database' : `the database ${JSON.stringify(name)}`;
  return new SluiceError('SLUICE_DAMAGED', `${dataFile} is damaged: ${title} ${reason}`);
}
