/*
 * Tells who has an environment open, without any file lock of our own. The engine holds a kernel
 * lock on its reader table, and empties that table when it opens and finds no other holder. So
 * the number of slots in use, which otherwise only grows, is zero just if nobody else is there.
 */
import { closeSync, existsSync, openSync, readSync, renameSync } from 'node:fs';
import { systemCode } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import { dataFileOf, type Location, readerFileOf } from '../base/location.js';
import { engine, READ_ONLY, type Txn } from './engine.js';
import { Environment } from './environment.js';

const SLOT_COUNT_AT = 16;
/** More than any address space. */
const UNMAPPABLE = 2 ** 62;

/** An environment that is never written, and serves only to show that its holder is alive. */
export class Roll {
  private readonly environment: Environment;
  private slot: Txn | undefined;

  constructor(path: string, permissionsMode: number) {
    const options = { mapSize: MiB, permissionsMode };
    this.environment = new Environment({ path, singleFile: true }, options);
  }

  /** How many have signed at once, since nobody last had it open. */
  get count(): number {
    return this.environment.env.info().numReaders;
  }

  /** Returns false if anyone else has signed. */
  signAlone(): boolean {
    const before = this.count;
    if (before > 0) return false;
    this.slot = new engine.Txn(this.environment.env, READ_ONLY);
    return this.count === 1;
  }

  close(): void {
    this.slot?.abort();
    this.environment.env.close();
  }
}

/** Whether anyone has this data file open. The caller must not have it open itself. */
export function hasOpeners(location: Location): boolean {
  const readerFile = readerFileOf(location);
  if (!existsSync(readerFile) || !existsSync(dataFileOf(location))) return false;
  // There, an opening that fails can abort the process.
  if (process.platform === 'win32') return isHeldOpen(readerFile);
  let shared: Environment;
  try {
    // An opening that succeeds resets the commit number under a live writer. One that cannot map
    // the file stops short of that, having already emptied a table that nobody holds.
    shared = new Environment(location, { mapSize: UNMAPPABLE, readOnly: true });
  } catch {
    return readSlotCount(readerFile) > 0;
  }
  // Only an environment that this process already has needs no mapping.
  shared.env.close();
  return true;
}

/** Windows does not rename a file that the engine has open, not even to its own name. */
function isHeldOpen(path: string): boolean {
  try {
    renameSync(path, path);
    return false;
  } catch (error) {
    if (['EBUSY', 'EPERM', 'EACCES'].includes(systemCode(error) ?? '')) return true;
    throw error;
  }
}

function readSlotCount(readerFile: string): number {
  const count = new Uint32Array(1);
  const fd = openSync(readerFile, 'r');
  try {
    readSync(fd, count, 0, count.byteLength, SLOT_COUNT_AT);
  } finally {
    closeSync(fd);
  }
  return count[0];
}
