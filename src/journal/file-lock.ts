import { accessSync, closeSync, constants, existsSync, openSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { systemCode } from '../base/errors.js';
import { dataFileBeside } from '../base/location.js';
import { accessOf, share } from './access.js';
import type { Folder } from './folder.js';

type KernelLocks = typeof import('fs-native-extensions');

const { O_CREAT, O_NOFOLLOW, O_RDWR } = constants;
const SHARED = { shared: true };
const EXCLUSIVE = { shared: false };
const NOT_WRITABLE = ['EACCES', 'EPERM', 'EROFS'];
/** The library takes only EAGAIN for a busy lock. Windows says EBUSY, and POSIX allows EACCES. */
const BUSY = ['EBUSY', 'EACCES'];

/** Why the lock library did not load. It has no build for musl, among others. */
export let fileLockFailure: unknown;
const kernel = loadKernelLocks();

/** Without them every lock is granted, and `OpenLock` admits just one opener. */
export const hasFileLocks: boolean = kernel !== undefined;

function loadKernelLocks(): KernelLocks | undefined {
  try {
    return createRequire(import.meta.url)('fs-native-extensions') as KernelLocks;
  } catch (error) {
    fileLockFailure = error;
    return undefined;
  }
}

/**
 * - `writer`: held to append to the journal.
 * - `checkpoint`: held for a whole checkpoint or backup.
 * - `tree`: held for one commit of the tree, and to open or close the engine.
 * - `open`: shared by all openers, and taken exclusively to compact or destroy the store.
 * - `watch`: shared by all who watch for changes.
 */
export type LockName = 'writer' | 'checkpoint' | 'tree' | 'open' | 'watch';

/** Opens a file of the folder for writing or, if the store cannot be written, for reading. */
export function openLockFile(folder: Folder, name: string): { fd?: number; writable: boolean } {
  if (!kernel) return { writable: false };
  const path = join(folder.path, name);
  try {
    return { fd: openForWriting(folder, path), writable: true };
  } catch (error) {
    if (![...NOT_WRITABLE, 'ENOENT'].includes(systemCode(error) ?? '')) throw error;
    // Such a file gives only a shared lock, which would let two writers in at once.
    if (systemCode(error) !== 'ENOENT' && mayChangeStore(folder)) throw error;
  }
  try {
    return { fd: openSync(path, 'r'), writable: false };
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return { writable: false };
    throw error;
  }
}

function openForWriting(folder: Folder, path: string): number {
  if (existsSync(path)) return openSync(path, O_RDWR | O_NOFOLLOW);
  const access = accessOf(dataFileBeside(folder.path));
  const fd = openSync(path, O_RDWR | O_CREAT | O_NOFOLLOW, folder.mode);
  // A file that one user makes, even just by reading the store, must not lock the others out.
  if (access) share(path, access);
  return fd;
}

function mayChangeStore({ path }: Folder): boolean {
  try {
    for (const each of [path, dataFileBeside(path)]) accessSync(each, constants.W_OK);
    return true;
  } catch {
    return false;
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
  /** Windows counts locks: taking one twice stacks or fails, and freeing one twice is an error. */
  private held = false;

  constructor(folder: Folder, name: LockName) {
    ({ fd: this.fd, writable: this.writable } = openLockFile(folder, `${name}.lock`));
  }

  /** Whether anyone holds the lock at this instant. */
  static isTaken(folder: Folder, name: LockName): boolean {
    const lock = new FileLock(folder, name);
    try {
      return !lock.tryAcquire();
    } finally {
      lock.close();
    }
  }

  /** Release it before taking it in the other mode. */
  tryAcquire(shared = false): boolean {
    if (!kernel || this.fd === undefined || this.held) return true;
    try {
      return (this.held = kernel.tryLock(this.fd, shared || !this.writable ? SHARED : EXCLUSIVE));
    } catch (error) {
      if (BUSY.includes(systemCode(error) ?? '')) return false;
      throw error;
    }
  }

  release(): void {
    if (!this.held) return;
    this.held = false;
    kernel?.unlock(this.fd as number);
  }

  /** Frees the lock first: Windows is slow to, and a child that is being spawned shares the file. */
  close(): void {
    try {
      this.release();
    } finally {
      if (this.fd !== undefined) closeSync(this.fd);
    }
  }
}
