import * as fs from 'node:fs';
import { join } from 'node:path';
import { systemCode, warn, wrapError } from '../base/errors.js';
import { sleepSync } from '../base/sleep.js';
import { monotonicNow } from '../base/timers.js';
import { kernelLocks } from '../locks/kernel-locks.js';

/** An open file. Reads and writes are whole: only the end of the file makes a read short. */
export interface DiskFile {
  read(target: Uint8Array, start: number, length: number, position: number): number;
  write(parts: Uint8Array[], position: number): void;
  size(): number;
  truncate(size: number): void;
  flush(): Promise<void>;
  flushSync(): void;
  /**
   * Takes a kernel lock that lasts until the file is closed, unless another's is in the way.
   * Where files have none, segments are not recycled.
   */
  tryLock?: ((mode: 'shared' | 'exclusive') => boolean) | undefined;
  /** @param deleted The last close of such a file frees its blocks, which is not worth waiting for. */
  close(deleted?: boolean): void;
}

/** All access to segments and to the state file passes here, so that tests can make it fail. */
export interface Disk {
  /** Returns undefined if there is no such file. */
  open(path: string, writable: boolean): DiskFile | undefined;
  /**
   * Creates a new file, in place of any that is there. Emptying that one would keep its
   * permissions, and a power cut could bring its bytes back even after the directory was flushed.
   */
  create(path: string, mode: number): DiskFile;
  exists(path: string): boolean;
  list(directory: string): string[];
  rename(from: string, to: string): void;
  /** A file that is already gone is no error. */
  remove(path: string): void;
  makeDirectory(path: string, mode: number): void;
  flushDirectory(path: string): Promise<void>;
  flushDirectorySync(path: string): void;
}

class RealFile implements DiskFile {
  readonly tryLock: DiskFile['tryLock'];
  private excludesOthers = false;

  constructor(private readonly fd: number) {
    const locks = kernelLocks;
    // The locks of Windows would keep others from writing, and macOS cannot tell who has the store open.
    if (locks && process.platform === 'linux') {
      this.tryLock = (mode) => {
        const isLocked = locks.tryLock(fd, mode);
        this.excludesOthers = isLocked && mode === 'exclusive';
        return isLocked;
      };
    }
  }

  read(target: Uint8Array, start: number, length: number, position: number): number {
    let done = 0;
    while (done < length) {
      const count = fs.readSync(this.fd, target, start + done, length - done, position + done);
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  write(parts: Uint8Array[], position: number): void {
    let written = fs.writevSync(this.fd, parts, position);
    // A short write hides its cause, such as a full disk; writing the rest brings it out.
    for (const part of parts) {
      while (written < part.length) {
        written += fs.writeSync(this.fd, part, written, part.length - written, position + written);
      }
      written -= part.length;
      position += part.length;
    }
  }

  size(): number {
    return fs.fstatSync(this.fd).size;
  }

  truncate(size: number): void {
    fs.ftruncateSync(this.fd, size);
  }

  /** On macOS libuv makes this F_FULLFSYNC, without which the drive keeps it in its cache. */
  flush(): Promise<void> {
    return new Promise((resolve, reject) => {
      fs.fdatasync(this.fd, (error) => (error ? reject(explainFlush(error)) : resolve()));
    });
  }

  flushSync(): void {
    try {
      fs.fdatasyncSync(this.fd);
    } catch (error) {
      throw explainFlush(error);
    }
  }

  close(deleted = false): void {
    // A child that is being spawned shares the file, and would keep the lock.
    if (this.excludesOthers) kernelLocks?.unlock(this.fd);
    // Windows could not remove the folder until it is done.
    if (!deleted || isWindows) return fs.closeSync(this.fd);
    fs.close(this.fd, (cause) => {
      if (cause) warn(wrapError('SLUICE_IO', 'Cannot close a deleted segment', cause));
    });
  }
}

const isWindows = process.platform === 'win32';

/** How a file system says that it has no flush for directories. */
const NO_DIRECTORY_FLUSH = isWindows ? ['EPERM', 'EISDIR', 'EINVAL'] : ['EINVAL', 'ENOTSUP'];
const IN_USE = ['EPERM', 'EACCES', 'EBUSY'];
/** In milliseconds. Other openers hold the state file for microseconds; virus scanners, longer. */
const IN_USE_PATIENCE = 2000;

/**
 * Windows refuses to replace a file that anyone has open, and to open one that is being replaced.
 * Both pass, so there the call is repeated.
 */
function whenFree<T>(path: string, call: () => T): T {
  for (let deadline: number | undefined; ;) {
    try {
      return call();
    } catch (error) {
      const inUse = isWindows && IN_USE.includes(systemCode(error) ?? '') && fs.existsSync(path);
      // By the clock, since a sleep of 1 ms can take 16 there.
      deadline ??= monotonicNow() + IN_USE_PATIENCE;
      if (!inUse || monotonicNow() >= deadline) throw error;
      sleepSync(1);
    }
  }
}

/** On Windows a deleted file keeps its name while anyone has it open, and answers EPERM. */
function isGone(error: unknown, path: string): boolean {
  const code = systemCode(error);
  return code === 'ENOENT' || (isWindows && code === 'EPERM' && !fs.existsSync(path));
}

function remove(path: string): void {
  try {
    whenFree(path, () => fs.unlinkSync(path));
  } catch (error) {
    if (!isGone(error, path)) throw error;
  }
}

/** Windows flushes only what is open for writing, and other systems refuse that for a directory. */
function openDirectory(path: string): number {
  return fs.openSync(path, isWindows ? 'r+' : 'r');
}

function throwUnlessUnsupported(error: unknown): void {
  if (!NO_DIRECTORY_FLUSH.includes(systemCode(error) ?? '')) throw explainFlush(error);
}

/** Node's own message does not say that no `--allow` flag helps. The caller chooses our code. */
function explainFlush(cause: unknown): unknown {
  const code = systemCode(cause);
  if (code !== 'ERR_ACCESS_DENIED') return cause;
  const message =
    "Node's permission model disables fsync, whatever is allowed, so no write can be made " +
    'durable. Run without --permission, or open the store with readOnly: true';
  return Object.assign(new Error(message, { cause }), { code });
}

export const realDisk: Disk = {
  open(path, writable) {
    try {
      return new RealFile(whenFree(path, () => fs.openSync(path, writable ? 'r+' : 'r')));
    } catch (error) {
      if (isGone(error, path)) return undefined;
      throw error;
    }
  },
  create(path, mode) {
    remove(path);
    return new RealFile(fs.openSync(path, 'wx+', mode));
  },
  exists: (path) => fs.existsSync(path),
  list(directory) {
    const names = fs.readdirSync(directory);
    return isWindows ? names.filter((name) => fs.existsSync(join(directory, name))) : names;
  },
  rename: (from, to) => whenFree(from, () => fs.renameSync(from, to)),
  remove,
  makeDirectory(path, mode) {
    fs.mkdirSync(path, { recursive: true, mode });
  },
  async flushDirectory(path) {
    let fd: number | undefined;
    try {
      await new Promise<void>((resolve, reject) => {
        fs.fsync((fd = openDirectory(path)), (error) => (error ? reject(error) : resolve()));
      });
    } catch (error) {
      throwUnlessUnsupported(error);
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  },
  flushDirectorySync(path) {
    let fd: number | undefined;
    try {
      fs.fsyncSync((fd = openDirectory(path)));
    } catch (error) {
      throwUnlessUnsupported(error);
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  },
};
