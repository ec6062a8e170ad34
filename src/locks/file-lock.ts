import { closeSync, constants, existsSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { accessOf, isWritable, share } from '../base/access.js';
import { systemCode } from '../base/errors.js';
import { dataFileBeside } from '../base/location.js';
import { kernelLocks, type LockRange } from './kernel-locks.js';
import type { LockFolder, LockName } from './locks.js';

const { O_CREAT, O_NOFOLLOW, O_RDWR } = constants;
const NOT_WRITABLE = ['EACCES', 'EPERM', 'EROFS'];

/**
 * On Linux the bytes that an opener locks in `open.lock` tell which release it is of. One of format
 * version 1 locks the whole file, and only it locks the third byte. The first release of format
 * version 2 locks the first byte alone, and leaves out refreshes unless someone locks the second too.
 */
const OPENER_BYTES: LockRange | undefined =
  process.platform === 'linux' ? { offset: 0, length: 2 } : undefined;
const OLDER_OPENER_BYTE: LockRange = { offset: 2, length: 1 };

/** Without them every lock is granted, and `OpenLock` admits just one opener. */
export const hasFileLocks: boolean = kernelLocks !== undefined;

/** Without a descriptor if there is no such file, or no kernel locks. */
export interface LockFile {
  fd?: number;
  writable: boolean;
}

/** Opens a file of the folder for writing or, if the store cannot be written, for reading. */
export function openLockFile(folder: LockFolder, name: string): LockFile {
  if (!kernelLocks) return { writable: false };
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

function openForWriting(folder: LockFolder, path: string): number {
  if (existsSync(path)) return openSync(path, O_RDWR | O_NOFOLLOW);
  const access = accessOf(dataFileBeside(folder.path));
  const fd = openSync(path, O_RDWR | O_CREAT | O_NOFOLLOW, folder.mode);
  // A file that one user makes, even just by reading the store, must not lock the others out.
  if (access) share(path, access);
  return fd;
}

function mayChangeStore({ path }: LockFolder): boolean {
  return isWritable(path) && isWritable(dataFileBeside(path));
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

  constructor(
    folder: LockFolder,
    private readonly name: LockName,
  ) {
    ({ fd: this.fd, writable: this.writable } = openLockFile(folder, `${name}.lock`));
  }

  /** Whether anyone holds the lock at this instant. */
  static isTaken(folder: LockFolder, name: LockName): boolean {
    const lock = new FileLock(folder, name);
    try {
      return !lock.tryAcquire();
    } finally {
      lock.close();
    }
  }

  /** Whether an opener may be there that does not lock the segments that it reads. Only for Linux. */
  static hasOlderOpeners(folder: LockFolder): boolean {
    const { fd, writable } = openLockFile(folder, 'open.lock');
    if (fd === undefined) return true;
    try {
      if (!writable || !kernelLocks?.tryLock(fd, 'exclusive', OLDER_OPENER_BYTE)) return true;
      kernelLocks.unlock(fd, OLDER_OPENER_BYTE);
      return false;
    } finally {
      closeSync(fd);
    }
  }

  /** Release it before taking it in the other mode. */
  tryAcquire(shared = false): boolean {
    if (!kernelLocks || this.fd === undefined || this.held) return true;
    const mode = shared || !this.writable ? 'shared' : 'exclusive';
    const range = shared && this.name === 'open' ? OPENER_BYTES : undefined;
    return (this.held = kernelLocks.tryLock(this.fd, mode, range));
  }

  get descriptor(): number | undefined {
    return this.fd;
  }

  disown(): void {
    this.held = false;
  }

  release(): void {
    if (!this.held) return;
    this.held = false;
    kernelLocks?.unlock(this.fd as number);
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
