import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SluiceError } from '../base/errors.js';
import { dataFileOf, folderOf, readerFileOf } from '../base/location.js';
import { removeFile, removeIfEmpty, removeRecursively } from '../base/remove.js';
import { realDisk } from '../journal/disk.js';
import { findHead } from '../tree/pages/data-file.js';
import { alone, filesOf } from './access.js';
import type { Request } from './messages.js';

export function destroyStore(request: Request): void {
  const { location } = request;
  const [dataFile, folder] = [dataFileOf(location), folderOf(location)];
  if (!existsSync(folder)) {
    if (!existsSync(dataFile)) return;
    if (!statSync(dataFile).isFile() || !findHead(dataFile)) {
      const message = `${dataFile} is not the data file of a store, so it was not removed`;
      throw new SluiceError('SLUICE_INVALID_ARGUMENT', message);
    }
  }
  alone(filesOf(request), () => {
    // The data file goes first: without its journal it would pass for a store that lacks commits.
    removeFile(dataFile);
    realDisk.flushDirectorySync(dirname(dataFile));
    removeFile(readerFileOf(location));
    const names = existsSync(folder) ? readdirSync(folder) : [];
    // Once the lock is gone another opener may start a new store, whose files must stay.
    const isLock = (name: string): number => Number(name === 'open.lock');
    for (const name of names.sort((a, b) => isLock(a) - isLock(b))) {
      removeRecursively(join(folder, name));
    }
  });
  removeIfEmpty(folder);
  if (!location.singleFile) removeIfEmpty(location.path);
}
