/* Who may use a store's files. The journal's are never more widely readable than the data file. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { systemCode, warn, wrapError } from './errors.js';

const OWNER_BITS = 0o700;
const GROUP_BITS = 0o070;
const OTHER_BITS = 0o007;
const ROOT_USER = 0;

/** Who may use a file. */
export interface Access {
  mode: number;
  uid: number;
  gid: number;
}

/** Undefined if there is no data file, and on Windows, where files inherit their folder's ACL. */
export function accessOf(dataFile: string): Access | undefined {
  if (process.platform === 'win32') return undefined;
  const stats = fs.statSync(dataFile, { throwIfNoEntry: false });
  return stats && { mode: stats.mode & 0o666, uid: stats.uid, gid: stats.gid };
}

/** Whether this process may change a file, or the entries of a directory. */
export function isWritable(path: string): boolean {
  try {
    // On Windows `access` ignores ACLs. Elsewhere, closing a file would free the engine's locks on it.
    if (process.platform === 'win32') fs.closeSync(fs.openSync(path, 'r+'));
    else fs.accessSync(path, fs.constants.W_OK);
    return true;
  } catch (error) {
    // Windows says this of a file that someone else holds for the moment.
    return systemCode(error) === 'EBUSY' || systemCode(error) === 'EISDIR';
  }
}

/** Whoever may read the files may also reach them. */
export function directoryModeOf(mode: number): number {
  return mode | OWNER_BITS | ((mode & 0o044) >> 2);
}

/** Takes from a directory and its entries every permission that `access` does not give. */
export function restrictFolder(path: string, access: Access): void {
  restrict(path, access);
  for (const name of fs.readdirSync(path)) restrict(join(path, name), access);
}

/**
 * Opens a file that was just created to the same users as the data file, whatever the umask, group
 * and user of this process. Otherwise one opener's segment would lock the others out.
 */
export function share(path: string, access: Access): void {
  change(path, (fd, stats) => {
    if (process.geteuid?.() === ROOT_USER && stats.uid !== access.uid) {
      tryChown(fd, access.uid, -1);
    }
    setMode(fd, stats, access, access.mode | 0o600);
  });
}

function restrict(path: string, access: Access): void {
  const found = fs.lstatSync(path, { throwIfNoEntry: false });
  if (!found || !(found.isFile() || found.isDirectory())) return;
  const allowed = found.isFile() ? access.mode | OWNER_BITS : directoryModeOf(access.mode);
  const bits = found.mode & 0o777;
  if ((bits & ~allowed) === 0 && (found.gid === access.gid || !favoursGroup(bits))) return;
  change(path, (fd, stats) => setMode(fd, stats, access, stats.mode & (allowed | 0o7000)));
}

function setMode(fd: number, stats: fs.Stats, { gid }: Access, mode: number): void {
  // What is meant for the data file's group must not go to another.
  if (stats.gid !== gid && favoursGroup(mode) && !tryChown(fd, -1, gid)) {
    mode &= ~GROUP_BITS | ((mode & OTHER_BITS) << 3);
  }
  if (mode !== (stats.mode & 0o7777)) fs.fchmodSync(fd, mode);
}

function favoursGroup(mode: number): boolean {
  return (((mode & GROUP_BITS) >> 3) & ~mode) !== 0;
}

/** Returns false if this process may not give the file away. */
function tryChown(fd: number, uid: number, gid: number): boolean {
  try {
    fs.fchownSync(fd, uid, gid);
    return true;
  } catch (error) {
    if (systemCode(error) === 'EPERM' || systemCode(error) === 'EINVAL') return false;
    throw error;
  }
}

/** A failure here loses no data, so it is a warning. Links are not followed. */
function change(path: string, apply: (fd: number, stats: fs.Stats) => void): void {
  let fd: number | undefined;
  try {
    fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW);
    apply(fd, fs.fstatSync(fd));
  } catch (cause) {
    if (systemCode(cause) === 'ENOENT') return;
    warn(wrapError('SLUICE_IO', `Cannot give ${path} the permissions of the data file`, cause));
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}
