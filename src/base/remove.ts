/*
 * In place of `rmSync`, which on Windows mishandles paths that are not ASCII from Node 23 to 24.13.0.
 * What is already gone is no error, since another process may be removing the same files.
 */
import { lstatSync, readdirSync, rmdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { systemCode } from './errors.js';

/** Removes a file or a link. */
export function removeFile(path: string): void {
  unlessGone(() => unlinkSync(path));
}

/** Removes a file, or a directory with all that is in it. Links are removed, and never followed. */
export function removeRecursively(path: string): void {
  unlessGone(() => {
    if (!lstatSync(path).isDirectory()) return unlinkSync(path);
    for (const name of readdirSync(path)) removeRecursively(join(path, name));
    rmdirSync(path);
  });
}

/** A directory that has entries, is a mount point or has a parent that is not ours stays. */
export function removeIfEmpty(directory: string): void {
  try {
    rmdirSync(directory);
  } catch (error) {
    const stays = ['ENOENT', 'ENOTEMPTY', 'EEXIST', 'EBUSY', 'EACCES', 'EPERM', 'EROFS'];
    if (!stays.includes(systemCode(error) ?? '')) throw error;
  }
}

function unlessGone(remove: () => void): void {
  try {
    remove();
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw error;
  }
}
