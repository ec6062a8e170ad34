import { closeSync, constants, openSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { systemCode } from '../errors.js';
import type { Folder } from './folder.js';

type KernelLocks = typeof import('fs-native-extensions');

const kernel = createRequire(import.meta.url)('fs-native-extensions') as KernelLocks;
const SHARED = { shared: true };
const EXCLUSIVE = { shared: false };
const NOT_WRITABLE = ['EACCES', 'EPERM', 'EROFS'];

/**
 * - `writer`: held to append to the journal.
 * - `checkpoint`: held for a whole checkpoint or backup.
 * - `tree`: held for one commit of the tree, and to open or close the engine.
 * - `open`: shared by all openers, and taken exclusively to compact or destroy the store.
 * - `watch`: shared by all who watch for changes.
 */
export type LockName = 'writer' | 'checkpoint' | 'tree' | 'open' | 'watch';

/** Opens a file of the folder for writing or, if that is not allowed, for reading. */
export function openLockFile(folder: Folder, name: string): { fd?: number; writable: boolean } {
  const path = join(folder.path, name);
  try {
    return {
      fd: openSync(path, constants.O_RDWR | constants.O_CREAT, folder.mode),
      writable: true,
    };
  } catch (error) {
    if (![...NOT_WRITABLE, 'ENOENT'].includes(systemCode(error) ?? '')) throw error;
  }
  try {
    return { fd: openSync(path, 'r'), writable: false };
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return { writable: false };
    throw error;
  }
}

/**
 * A kernel lock on a whole file. It belongs to this object, not to the process, and the kernel
 * frees it when its holder dies. It never blocks: a thread that waits in the kernel can neither
 * be terminated nor give way to a synchronous call.
 *
 * An opener that may not write to the folder gets a shared lock at most, which is all that a
 * reader needs. Where there is no folder there is no writer to exclude.
 */
export class FileLock {
  private readonly fd: number | undefined;
  private readonly writable: boolean;

  constructor(folder: Folder, name: LockName) {
    ({ fd: this.fd, writable: this.writable } = openLockFile(folder, `${name}.lock`));
  }

  tryAcquire(shared = false): boolean {
    if (this.fd === undefined) return true;
    return kernel.tryLock(this.fd, shared || !this.writable ? SHARED : EXCLUSIVE);
  }

  release(): void {
    if (this.fd !== undefined) kernel.unlock(this.fd);
  }

  /** Frees the lock too. */
  close(): void {
    if (this.fd !== undefined) closeSync(this.fd);
  }
}
