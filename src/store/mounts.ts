/* What the file systems under a store mean for it. */
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmdirSync,
  statSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { SluiceError, systemCode, warn } from '../base/errors.js';
import type { Folder } from '../journal/folder.js';

/** The data files that this thread has warned of. */
const warned = new Set<string>();
/** The last one that needed no warning, since a program may open a store for each request. */
let lastSound: string | undefined;

/**
 * Runs `make`, which creates `path` and its parents. Node's recursive `mkdir` says ENOENT for a
 * read-only or full disk, so the first step is then repeated alone, to bring out the real cause.
 */
export function makingDirectory<T>(path: string, make: () => T): T {
  try {
    return make();
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw error;
    let first = path;
    while (dirname(first) !== first && !existsSync(dirname(first))) first = dirname(first);
    mkdirSync(first);
    rmdirSync(first);
    throw error;
  }
}

/** With only the data file mounted into a container, the journal is lost at each restart. */
export function warnOfSeparateMounts(dataFile: string, folder: Folder): void {
  if (dataFile === lastSound || warned.has(dataFile)) return;
  if (!areOnSeparateMounts(dataFile, folder.statePath)) return void (lastSound = dataFile);
  warned.add(dataFile);
  const message =
    `${dataFile} and its journal, ${folder.path}, are on different mounts. If only the data file ` +
    'outlives this process, as in a container, the latest commits and the recorded settings are ' +
    'lost. Mount the directory that holds both';
  warn(new SluiceError('SLUICE_SEPARATE_MOUNTS', message));
}

/** Both are plain files: an overlay file system gives its directories a device of their own. */
function areOnSeparateMounts(a: string, b: string): boolean {
  const [mountOfA, mountOfB] = process.platform === 'linux' ? [mountOf(a), mountOf(b)] : [];
  if (mountOfA && mountOfB) return mountOfA !== mountOfB;
  return statSync(a).dev !== statSync(b).dev;
}

/**
 * A bind mount has the device of its source, so only the id of the mount tells. Never call this for
 * the engine's table of readers: closing any descriptor of that frees the engine's locks.
 */
function mountOf(path: string): string | undefined {
  const fd = openSync(path, 'r');
  try {
    return /^mnt_id:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'))?.[1];
  } catch {
    // A sandbox may hide /proc, and the devices are compared instead.
    return undefined;
  } finally {
    closeSync(fd);
  }
}
