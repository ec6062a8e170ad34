import { existsSync, lstatSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, extname, join, resolve } from 'node:path';
import { wrapError } from '../base/errors.js';
import type { Location } from '../base/location.js';
import { invalidArgument } from '../options/checks.js';

/**
 * Where the store at `path` is, or will be. Links are followed, so that every way to name one
 * data file leads to one journal.
 */
export function locate(path: unknown, noSubdir?: boolean): Location {
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw invalidArgument('The path', 'a string that names a file or directory', path);
  }
  try {
    return find(path, noSubdir);
  } catch (cause) {
    throw wrapError('SLUICE_IO', `Cannot reach ${path}`, cause);
  }
}

function find(path: string, noSubdir: boolean | undefined): Location {
  const real = follow(resolve(path));
  const stats = statSync(real, { throwIfNoEntry: false });
  const singleFile = Boolean(noSubdir ?? (stats ? !stats.isDirectory() : extname(path) !== ''));
  const directory = dirname(real);
  if (singleFile && basename(real) === 'data.mdb' && existsSync(join(directory, 'lock.mdb'))) {
    return { path: directory, singleFile: false };
  }
  return { path: real, singleFile };
}

/** Like `realpath`, for a path whose last parts may not exist yet. */
function follow(path: string): string {
  if (existsSync(path)) return realpathSync(path);
  if (lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) {
    // This throws for a loop of links, and lets a dangling one pass.
    statSync(path, { throwIfNoEntry: false });
    return follow(resolve(follow(dirname(path)), readlinkSync(path)));
  }
  return dirname(path) === path ? path : join(follow(dirname(path)), basename(path));
}
