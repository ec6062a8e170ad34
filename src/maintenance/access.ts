/* How maintenance gets at the files of a store. */
import { closeSync, existsSync, openSync } from 'node:fs';
import { SluiceError, systemCode } from '../base/errors.js';
import { dataFileOf, type Location, readerFileOf } from '../base/location.js';
import { sleepSync } from '../base/sleep.js';
import { openFolder, type StoreFiles } from '../checkpoint/store-files.js';
import type { Host } from '../checkpoint/tree-session.js';
import type { Folder } from '../journal/folder.js';
import { kernelLocks } from '../locks/kernel-locks.js';
import { OpenLock } from '../store/open-lock.js';
import type { Request } from './messages.js';

/** This process has nothing else to do, so it commits on its own thread. */
export const INLINE: Host = { offThread: false, sleep: sleepSync };

export function filesOf({ location, encryptionKey, lockTimeout }: Request): StoreFiles {
  return { location, engine: { encryptionKey }, lockTimeout };
}

export function notFound({ path }: Location): SluiceError {
  return new SluiceError('SLUICE_NOT_FOUND', `There is no store at ${path}`);
}

export function requireDataFile(location: Location): string {
  if (!existsSync(dataFileOf(location))) throw notFound(location);
  return dataFileOf(location);
}

/** Runs `work` while other openers are kept out. Throws if there already is one. */
export function alone<T>(files: StoreFiles, work: (folder: Folder) => T): T {
  const folder = openFolder(files);
  const openLock = new OpenLock(files, folder, 'alone');
  try {
    refuseOtherLibraries(files.location);
    return work(folder);
  } finally {
    openLock.close();
  }
}

/**
 * lmdb-js takes none of our locks, but whoever has the engine open holds a shared lock on its table
 * of readers, even with no slot in it. This process must not have the engine open.
 */
export function refuseOtherLibraries(location: Location): void {
  // Without file locks, it is `OpenLock` that looks at that table.
  if (!kernelLocks) return;
  let fd: number;
  try {
    fd = openSync(readerFileOf(location), 'r+');
  } catch (error) {
    if (['ENOENT', 'EACCES', 'EPERM', 'EROFS'].includes(systemCode(error) ?? '')) return;
    throw error;
  }
  try {
    if (kernelLocks.tryLock(fd, 'exclusive')) return;
  } finally {
    closeSync(fd);
  }
  throw new SluiceError('SLUICE_IN_USE', `${location.path} is open, perhaps with lmdb-js`);
}
