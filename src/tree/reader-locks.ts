/*
 * The engine shows that a process is alive by two locks on its file of readers: on byte 0, without
 * which the next opener empties the file, and on the byte whose offset is the process id, without
 * which others free the process's reader slots and reuse the pages of its snapshots.
 *
 * Those are POSIX locks, and a process loses them when it closes any descriptor of the file, as it
 * does when it copies or hashes its own folder. On Linux they are replaced here by locks that belong
 * to the engine's own descriptor. These look the same to other processes, lmdb-js included, need no
 * further descriptor, and end exactly when the engine closes the file.
 */
import {
  type BigIntStats,
  closeSync,
  fstatSync,
  openSync,
  readdirSync,
  statSync,
  writeSync,
} from 'node:fs';
import { NO_BYTES } from '../base/bytes.js';
import { SluiceError, systemCode, wrapError } from '../base/errors.js';
import { type Location, readerFileOf } from '../base/location.js';
import { sleepSync } from '../base/sleep.js';
import { type KernelLocks, kernelLocks } from '../locks/kernel-locks.js';
import { engine, READ_ONLY } from './engine.js';
import type { Environment } from './environment.js';
import { isSystemStatus } from './open-files.js';
import { withFile } from './pages/data-file.js';

const IN_USE = { offset: 0, length: 1 };
const ALIVE = { offset: process.pid, length: 1 };
/** A child that is being spawned shares descriptors for a moment, and so keeps a closed one's locks. */
const ATTEMPTS = 10;
const RETRY_DELAY = 20;
/**
 * How far from the lowest free descriptor to look, before listing all of them. The engine opens
 * three, and asking about one that is closed throws, which is slow.
 */
const NEARBY = [3, 8];
/** Where the search for the engine's descriptor gives up. It is Linux's usual limit. */
const MAX_DESCRIPTORS = 2 ** 20;
/** Which locks the process holds. The counter is zero before it has any. */
const LOCKS = 'sluicedb reader locks';
const POSIX_LOCKS = 1;
const DESCRIPTOR_LOCKS = 2;

/** Call it under the tree lock, before the first read. */
export function holdReaderLocks(environment: Environment, location: Location): void {
  const held = environment.counter(LOCKS);
  if (held[0]) return;
  takeEngineLocks(environment, location);
  const isReplaced =
    process.platform === 'linux' && kernelLocks && replaceLocks(kernelLocks, environment, location);
  held[0] = isReplaced ? DESCRIPTOR_LOCKS : POSIX_LOCKS;
}

/**
 * Lends a descriptor for reading and writing the file of readers. Where closing one would drop the
 * locks of the process, it is the engine's own.
 */
export function withReaderFile(
  environment: Environment,
  location: Location,
  use: (fd: number) => void,
): void {
  const path = readerFileOf(location);
  if (process.platform === 'win32' || environment.counter(LOCKS)[0] === DESCRIPTOR_LOCKS) {
    return withFile(path, 'r+', use);
  }
  const file = statSync(path, { bigint: true });
  for (let fd = 0; fd < MAX_DESCRIPTORS; fd++) {
    if (isOpenOn(fd, file) && isWritable(fd)) return use(fd);
  }
  throw new SluiceError('SLUICE_IO', `${path} was replaced while the store was open`);
}

/** The engine locks the byte of the process id in its first read, and never again. */
function takeEngineLocks({ env }: Environment, location: Location): void {
  for (let attempt = 1; ; attempt++) {
    try {
      return new engine.Txn(env, READ_ONLY).abort();
    } catch (cause) {
      const isBusy = isSystemStatus(cause, 'EAGAIN', 'EACCES');
      if (!isBusy) throw wrapError('SLUICE_IO', 'Cannot start a read', cause);
      if (attempt === ATTEMPTS) throw sameProcessId(location, cause);
      sleepSync(RETRY_DELAY);
    }
  }
}

/** Returns whether there were any to replace. */
function replaceLocks(locks: KernelLocks, environment: Environment, location: Location): boolean {
  const path = readerFileOf(location);
  // There are none if the file may not be written: the engine then reads without it.
  const descriptors = descriptorsOf(path, environment.firstDescriptor);
  for (const fd of descriptors) {
    const isHeld = (): boolean => locks.tryLock(fd, 'shared', ALIVE);
    locks.tryLock(fd, 'shared', IN_USE);
    if (isHeld()) continue;
    // The engine's own lock is in the way, and this drops it.
    closeSync(openSync(path, 'r'));
    if (!isHeld()) throw sameProcessId(location);
  }
  return descriptors.length > 0;
}

/** The engine does not say which descriptor it has. */
function descriptorsOf(path: string, first: number): number[] {
  const file = statSync(path, { bigint: true, throwIfNoEntry: false });
  if (!file) return [];
  const among = (candidates: number[]): number[] => candidates.filter((fd) => isOpenOn(fd, file));
  for (const length of NEARBY) {
    const near = among(Array.from({ length }, (_, i) => first + i));
    if (near.length > 0) return near;
  }
  return among(allDescriptors());
}

function allDescriptors(): number[] {
  try {
    return readdirSync('/proc/self/fd').map(Number);
  } catch {
    // A sandbox may hide /proc. The engine's own locks then have to do.
    return [];
  }
}

function isOpenOn(fd: number, file: BigIntStats): boolean {
  try {
    const { dev, ino } = fstatSync(fd, { bigint: true });
    return dev === file.dev && ino === file.ino;
  } catch {
    // It is closed, or it is not a file that the engine could be using.
    return false;
  }
}

/** The program itself may have the file open for reading, to copy its folder. */
function isWritable(fd: number): boolean {
  try {
    writeSync(fd, NO_BYTES, 0, 0, 0);
    return true;
  } catch (error) {
    if (systemCode(error) === 'EBADF') return false;
    throw error;
  }
}

function sameProcessId({ path }: Location, cause?: unknown): SluiceError {
  const message =
    `${path} is open in another process with the same process id (${process.pid}), as happens ` +
    'between containers, or through a second copy of the engine in this process. The engine tells ' +
    "its readers apart by that id, so let containers share one process namespace (Docker's --pid, " +
    "Kubernetes' shareProcessNamespace)";
  return new SluiceError('SLUICE_IN_USE', message, { cause });
}
