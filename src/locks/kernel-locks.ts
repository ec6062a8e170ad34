/* The kernel's file locks, which Node does not offer: the one place that loads the addon for them. */
import { dirname, join } from 'node:path';
import { systemCode } from '../base/errors.js';
import { ownRequire, relocated } from '../base/own-files.js';
import { denoLockCalls, type LockCalls } from './deno-locks.js';

/** Some bytes of a file, which may lie beyond its end. */
export interface LockRange {
  offset: number;
  length: number;
}

/**
 * A lock belongs to the open file, not to the process, so two descriptors of one thread exclude each
 * other. The kernel frees it when that file is closed. Without a range it covers the whole file.
 */
export interface KernelLocks {
  /** False on macOS, which locks only whole files and throws EINVAL for a range. */
  readonly hasRanges: boolean;
  /** Never waits. Returns false if someone else's lock is in the way. */
  tryLock(fd: number, mode: 'shared' | 'exclusive', range?: LockRange): boolean;
  /** Windows wants the very range that was locked. */
  unlock(fd: number, range?: LockRange): void;
}

/** Windows says EBUSY, and POSIX allows EACCES. */
const BUSY = ['EAGAIN', 'EBUSY', 'EACCES'];

/** Why `kernelLocks` is undefined. */
export let kernelLockFailure: unknown;

/** Undefined on a platform that has no build of the addon. */
export const kernelLocks: KernelLocks | undefined = load();

function load(): KernelLocks | undefined {
  try {
    return locksOf(loadAddon());
  } catch (error) {
    kernelLockFailure = error;
    return undefined;
  }
}

function loadAddon(): LockCalls {
  const path = relocated?.locks ?? prebuildPath();
  return 'deno' in process.versions ? denoLockCalls(path) : (ownRequire(path) as LockCalls);
}

/** The package's own loader refuses Alpine, although its Linux build needs nothing that musl lacks. */
function prebuildPath(): string {
  const prebuilds = join(dirname(ownRequire.resolve('fs-native-extensions')), 'prebuilds');
  return join(prebuilds, `${process.platform}-${process.arch}`, 'fs-native-extensions.node');
}

function locksOf(addon: LockCalls): KernelLocks {
  return {
    hasRanges: process.platform !== 'darwin',
    tryLock(fd, mode, range) {
      try {
        addon.tryLock(fd, range?.offset ?? 0, range?.length ?? 0, mode === 'exclusive');
        return true;
      } catch (error) {
        if (BUSY.includes(systemCode(error) ?? '')) return false;
        throw error;
      }
    },
    unlock(fd, range) {
      addon.unlock(fd, range?.offset ?? 0, range?.length ?? 0);
    },
  };
}
