/* The stores that are not meant to outlive their use. */
import { readdirSync, rmdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type SluiceError, systemCode, warn, wrapError } from '../base/errors.js';
import { dataFileOf, readerFileOf } from '../base/location.js';
import { removeFile, removeRecursively } from '../base/remove.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import type { Folder } from '../journal/folder.js';
import { hasOpeners } from '../tree/opener-count.js';
import { OpenLock } from './open-lock.js';

const OPEN_LOCK = 'open.lock';

export function removeIfTemporary(
  { engine, location }: StoreFiles,
  report: (error: SluiceError) => void = warn,
): void {
  if (!engine.temporary) return;
  try {
    removeRecursively(location.path);
  } catch (cause) {
    // Windows cannot delete a file that is still mapped, as it is when the process exits.
    report(wrapError('SLUICE_IO', `Cannot remove the temporary store ${location.path}`, cause));
  }
}

/**
 * Removes the store's own files, unless anyone else has it open. Its directory stays.
 *
 * @param engineClosed Only then can openers that use lmdb-js be told from this one.
 */
export function removeUnlessOpen(files: StoreFiles, folder: Folder, engineClosed: boolean): void {
  const { location } = files;
  let lock: OpenLock | undefined;
  try {
    lock = new OpenLock(files, folder, 'alone');
    if (engineClosed && hasOpeners(location)) return;
    // The data file goes first: without its journal it would pass for a store that lacks commits.
    removeFile(dataFileOf(location));
    folder.disk.flushDirectorySync(dirname(folder.path));
    removeFile(readerFileOf(location));
    // Once the lock is gone another opener may start a new store, whose files must stay.
    const names = readdirSync(folder.path).filter((name) => name !== OPEN_LOCK);
    for (const name of [...names, OPEN_LOCK]) removeRecursively(join(folder.path, name));
    lock.close();
    rmdirSync(folder.path);
  } catch (cause) {
    if (['SLUICE_IN_USE', 'ENOENT', 'ENOTEMPTY'].includes(systemCode(cause) ?? '')) return;
    throw wrapError('SLUICE_IO', `Cannot remove ${location.path}`, cause);
  } finally {
    lock?.close();
  }
}
