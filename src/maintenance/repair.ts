import { existsSync } from 'node:fs';
import { SluiceError } from '../base/errors.js';
import { dataFileOf, type Location } from '../base/location.js';
import type { Layout } from '../base/settings.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import { runSync, type Task } from '../checkpoint/task.js';
import { TreeSession } from '../checkpoint/tree-session.js';
import { type Catalog, outdateIndexes } from '../journal/catalog.js';
import type { Folder } from '../journal/folder.js';
import { damaged } from '../journal/format.js';
import { readState } from '../journal/state.js';
import { definitionOfCopy } from '../journal/store-definition.js';
import { createStore } from '../store/new-store.js';
import { checkEncryptionKey, findHead } from '../tree/pages/data-file.js';
import { PageFile } from '../tree/pages/page-file.js';
import { alone, filesOf, INLINE, notFound } from './access.js';
import { decodeStore, openDatabase, openStore } from './decode.js';
import { mergeJournal } from './merge-journal.js';
import type { Request } from './messages.js';
import type { Report } from './report.js';
import { salvageJournal } from './salvage-journal.js';
import { salvageTree } from './salvage-tree.js';

/** The engine never opens the original. Values are copied as bytes, and decoded only in the copy. */
export async function repairStore(request: Request, report: Report): Promise<void> {
  const files = filesOf(request);
  const target = request.target as Location;
  let indexed: (string | null)[] = [];
  alone(files, (folder) => {
    const file = openPages(files, folder, report);
    try {
      function* fill(draft: StoreFiles): Task<Catalog> {
        const catalog = yield* salvage(file, folder, draft, report);
        const owners = new Set(catalog.tables.map(({ index }) => index?.of));
        indexed = catalog.tables.filter(({ id }) => owners.has(id)).map(({ name }) => name);
        return catalog;
      }
      runSync(createStore(files, folder, target, file?.pageSize, fill));
    } finally {
      file?.close();
    }
  });
  if (indexed.length > 0) await buildIndexes(request, indexed, report);
  report.entries = 0;
  await decodeStore(request, target, report);
}

/** Opening a database builds its indexes, and a read says why if that has failed. */
async function buildIndexes(
  request: Request,
  names: (string | null)[],
  report: Report,
): Promise<void> {
  const root = report.attempt(() => openStore(request, request.target as Location, false));
  if (!root) return;
  try {
    for (const name of names) {
      const db = report.attempt(() => openDatabase(request, root, name), name);
      for (const index of Object.keys(db?.getStats().indexes ?? {})) {
        report.attempt(() => db?.index(index).get(0) as unknown, name);
      }
    }
  } finally {
    await root.close();
  }
}

/** Returns undefined if only the journal is left. */
function openPages(files: StoreFiles, folder: Folder, report: Report): PageFile | undefined {
  const { location, engine } = files;
  const dataFile = dataFileOf(location);
  const exists = existsSync(dataFile);
  const head = exists ? findHead(dataFile) : undefined;
  if (!head) {
    const reason = exists ? 'is not an LMDB data file, or has lost both its heads' : 'is missing';
    const error = new SluiceError('SLUICE_DAMAGED', `${dataFile} ${reason}`);
    if (folder.list('segment').length === 0) throw exists ? error : notFound(location);
    return void report.add(error);
  }
  const file = new PageFile(dataFile, head.pageSize, engine.encryptionKey);
  try {
    checkEncryptionKey(file, file.heads()[0], engine.encryptionKey);
    return file;
  } catch (error) {
    file.close();
    throw error;
  }
}

function* salvage(
  file: PageFile | undefined,
  folder: Folder,
  draft: StoreFiles,
  report: Report,
): Task<Catalog> {
  const state = report.attempt(() => readState(folder));
  if (!existsSync(folder.statePath) && folder.list('segment').length > 0) {
    report.add(damaged(folder.statePath, 0, 'the file is missing, and with it the settings'));
  }
  report.catalog = state?.catalog;
  const { records, txnId } = salvageJournal(folder, state, report);
  const session = new TreeSession(draft, undefined, INLINE);
  try {
    const copied = file ? salvageTree(file, session, report) : new Map<string | null, Layout>();
    const merged = mergeJournal(session, records, state?.catalog, copied, report);
    // Damage may have taken other parts of a database than of its indexes.
    const catalog = outdateIndexes(merged, merged.tables);
    // The repair counts as a commit, so that nobody follows the copy from a position in the original.
    return { ...catalog, store: definitionOfCopy(catalog.store, txnId + 1) };
  } finally {
    yield* session.close();
  }
}
