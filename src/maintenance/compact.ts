import { chmodSync, chownSync, renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SluiceError } from '../base/errors.js';
import { dataFileOf } from '../base/location.js';
import { removeFile } from '../base/remove.js';
import { dataFileChanged, ownsDataFile } from '../checkpoint/ownership.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import { runSync } from '../checkpoint/task.js';
import type { Folder } from '../journal/folder.js';
import { readWhole } from '../journal/frame-reader.js';
import { readState, writeState } from '../journal/state.js';
import { checkDataFile, flushDataFile, readMeta } from '../tree/pages/data-file.js';
import { alone, filesOf, INLINE, refuseOtherLibraries, requireDataFile } from './access.js';
import { compactInto } from './copies/copy.js';
import { openStore } from './decode.js';
import type { Request } from './messages.js';
import type { Report } from './report.js';
import type { CompactResult } from './types.js';
import { checkPages } from './verify.js';

const DRAFT = 'compact.draft';

export async function compactStore(request: Request, report: Report): Promise<CompactResult> {
  const files = filesOf(request);
  const dataFile = requireDataFile(request.location);
  const bytesBefore = alone(files, (folder) => {
    checkDataFile(dataFile, readMeta(dataFile), request.encryptionKey);
    // A copy of a damaged tree would pass for a sound one, and the original would be gone.
    checkPages(files, report, (error) => {
      throw new SluiceError(error.code, `${error.message}. The store was left as it is`);
    });
    // Emptying the journal would drop the commits that a read of it cannot reach.
    const state = readState(folder);
    if (state) readWhole(folder, state);
    return sizeOf(files, folder);
  });
  // This empties the journal, and gives a store from lmdb-js its state.
  await openStore(request, request.location, false).close();
  return alone(files, (folder) => {
    replaceDataFile(files, folder, report);
    return { bytesBefore, bytesAfter: sizeOf(files, folder) };
  });
}

/** While the copy is swapped in, the state stands for both files, so a crash may leave either. */
function replaceDataFile(files: StoreFiles, folder: Folder, report: Report): void {
  const dataFile = dataFileOf(files.location);
  const draft = join(folder.path, DRAFT);
  try {
    runSync(compactInto(files, folder, { draft, onEntry: () => report.count() }, INLINE));
    const original = statSync(dataFile);
    const copy = statSync(draft);
    if (copy.uid !== original.uid || copy.gid !== original.gid) {
      chownSync(draft, original.uid, original.gid);
    }
    chmodSync(draft, original.mode);
    flushDataFile(draft);

    refuseOtherLibraries(files.location);
    const state = readState(folder);
    const meta = readMeta(dataFile);
    if (!state || !ownsDataFile(state, meta)) throw dataFileChanged(dataFile, folder.path);
    if (copy.size >= original.size) return;
    const replacement = readMeta(draft).fingerprint;
    writeState(folder, { ...state, tree: meta.fingerprint, replacement });
    renameSync(draft, dataFile);
    folder.disk.flushDirectorySync(dirname(dataFile));
    writeState(folder, { ...state, tree: replacement, replacement: undefined });
  } finally {
    removeFile(draft);
  }
}

function sizeOf({ location }: StoreFiles, folder: Folder): number {
  const segments = folder.list('segment').map((number) => folder.segmentPath(number));
  return [dataFileOf(location), ...segments].reduce((sum, path) => sum + statSync(path).size, 0);
}
