import { SluiceError } from '../base/errors.js';
import { dataFileOf } from '../base/location.js';
import { ownsDataFile } from '../checkpoint/ownership.js';
import { openFolder, type StoreFiles } from '../checkpoint/store-files.js';
import type { Folder } from '../journal/folder.js';
import { readState } from '../journal/state.js';
import { closeUnderTreeLock, FairLock, withTreeLock } from '../locks/fair-lock.js';
import { OpenLock } from '../store/open-lock.js';
import {
  checkDataFile,
  checkEncryptionKey,
  findHead,
  type Meta,
  readMeta,
} from '../tree/pages/data-file.js';
import { hasDeepFreeTree } from '../tree/pages/free-tree-limits.js';
import { PageFile } from '../tree/pages/page-file.js';
import { Survey, type Visitor } from '../tree/pages/survey.js';
import { Tree } from '../tree/tree.js';
import { filesOf, requireDataFile } from './access.js';
import { checkFoldable } from './check-foldable.js';
import { checkHistory } from './check-history.js';
import { decodeStore } from './decode.js';
import type { Request } from './messages.js';
import type { Report } from './report.js';

type Databases = Set<string | null | undefined>;

/** The pages come first: the engine is let loose only on those that it will not crash on. */
export async function verifyStore(request: Request, report: Report): Promise<void> {
  const files = filesOf(request);
  requireDataFile(request.location);
  const folder = openFolder(files);
  const damaged: Databases = new Set();
  const openLock = new OpenLock(files, folder, 'shared');
  let opens: boolean;
  try {
    opens = checkFiles(files, folder, report, damaged);
    if (opens) checkHistory(folder, report);
  } finally {
    openLock.close();
  }
  // Every database is reached through the root.
  if (opens && !damaged.has(null)) await decodeStore(request, request.location, report, damaged);
}

/** Walks the last commit, which must be kept from changing. */
export function checkPages(files: StoreFiles, report: Report, problem: Visitor['problem']): void {
  const dataFile = dataFileOf(files.location);
  const found = findHead(dataFile);
  if (!found) return;
  const file = new PageFile(dataFile, found.pageSize, files.engine.encryptionKey);
  try {
    const [head] = file.heads();
    checkEncryptionKey(file, head, files.engine.encryptionKey);
    const pulse = (): void => report.pulse();
    new Survey(file, head, { table: pulse, entry: pulse, problem }).run();
  } finally {
    file.close();
  }
}

/** Returns whether the store is worth opening. */
function checkFiles(
  files: StoreFiles,
  folder: Folder,
  report: Report,
  damaged: Databases,
): boolean {
  const { location, engine } = files;
  const dataFile = dataFileOf(location);
  let intact = true;
  // A read transaction keeps writers from reusing the pages. It touches none itself.
  const tree = report.attempt(() =>
    withTreeLock(folder, () => {
      const meta = readMeta(dataFile);
      checkDataFile(dataFile, meta, engine.encryptionKey);
      if (hasDeepFreeTree(meta)) report.add(deepFreeTree(dataFile, meta));
      intact = report.attempt(() => checkState(folder, dataFile, meta, report)) ?? false;
      return new Tree(location, { ...engine, readOnly: true });
    }),
  );
  try {
    tree?.read();
    checkPages(files, report, (error, { name, layout }, key) => {
      damaged.add(name);
      report.add(error, name, key, layout.uint32 ? 'uint32' : undefined);
    });
    if (tree && intact && !damaged.has(null))
      report.attempt(() => checkFoldable(tree, folder, report));
  } finally {
    if (tree) closeUnderTreeLock(new FairLock(folder, 'tree'), () => tree.close());
  }
  return intact && tree !== undefined;
}

/** Every page may be sound, so this does not stop the other checks, or a copy. */
function deepFreeTree(dataFile: string, { free }: Meta): SluiceError {
  const message =
    `The free list of ${dataFile} has grown to a tree of ${free.depth} levels, on which a commit ` +
    'of lmdb-js or of sluicedb 0.1.0 can fail or crash. No entry is lost, and opening the store ' +
    'for writing mends it';
  return new SluiceError('SLUICE_DAMAGED', message);
}

/** A commit of lmdb-js changes the file's number of commits. Damage changes only its digest. */
function checkState(folder: Folder, dataFile: string, meta: Meta, report: Report): true {
  const state = readState(folder);
  report.catalog = state?.catalog;
  if (!state || state.tree.txnId !== meta.txnId || ownsDataFile(state, meta)) return true;
  const reason = `it is not as ${folder.statePath} recorded it after its last commit`;
  throw new SluiceError('SLUICE_DAMAGED', `${dataFile} is damaged or was replaced: ${reason}`);
}
