/* What can go wrong when the engine opens its two files, and how to say so. */
import { closeSync, constants, fstatSync, openSync, statSync, writeFileSync } from 'node:fs';
import { constants as os } from 'node:os';
import { messageOf, SluiceError, systemCode, wrapError } from '../base/errors.js';
import { dataFileOf, type Location, readerFileOf } from '../base/location.js';

const { O_CREAT, O_RDONLY, O_RDWR } = constants;

/** The engine gives the number, where Node gives the name. Windows has ERROR_WRITE_PROTECT. */
const ENGINE_READ_ONLY = process.platform === 'win32' ? 19 : 30;

/** No more than the engine needs for each reader, since a longer file would raise `maxReaders`. */
const READER_SLOT_SIZE = 64;

/**
 * The engine maps its table of readers without writing it first, which on a full disk is a SIGBUS.
 * Nobody has a lock on a file that is missing or empty, so closing it here drops none.
 */
export function reserveReaderFile(location: Location, maxReaders: number, mode: number): void {
  const path = readerFileOf(location);
  if (statSync(path, { throwIfNoEntry: false })?.size) return;
  // Appending cannot overwrite what another library has put there meanwhile.
  writeFileSync(path, Buffer.alloc(Math.min(maxReaders, 256) * READER_SLOT_SIZE), {
    flag: 'a',
    mode,
  });
}

/**
 * Throws unless the engine will be able to open its files: on Windows a failure in there can abort
 * the process. Returns the lowest free descriptor, from which the engine's will be counted.
 */
export function checkFilesOpen(location: Location, readOnly: boolean, mode: number): number {
  const fd = tryOpening(dataFileOf(location), readOnly ? O_RDONLY : O_RDWR | O_CREAT, mode);
  // Anywhere else, closing this file would drop the locks that the process holds on it.
  if (process.platform !== 'win32') return fd;
  try {
    tryOpening(readerFileOf(location), O_RDWR | O_CREAT, mode);
  } catch (error) {
    // On a read-only medium the engine reads without it.
    if (!readOnly || systemCode(error) !== 'EROFS') throw error;
  }
  return fd;
}

/** Returns the descriptor that the file had. */
function tryOpening(path: string, flags: number, mode: number): number {
  const fd = openSync(path, flags, mode);
  try {
    // There Node opens a directory even for writing, and the engine does not.
    if (process.platform === 'win32' && fstatSync(fd).isDirectory()) {
      throw Object.assign(new Error(`EISDIR: ${path} is a directory`), { code: 'EISDIR' });
    }
  } finally {
    closeSync(fd);
  }
  return fd;
}

/**
 * On Windows a read-only map ends where the file did when it was made, and reading a page that a
 * later commit added crashes the process. So there a reader opens the file for writing if it may.
 */
export function needsWritableMap(location: Location): boolean {
  if (process.platform !== 'win32') return false;
  let fd: number;
  try {
    fd = openSync(dataFileOf(location), O_RDWR);
  } catch {
    // If it cannot be read either, `checkFilesOpen` says why.
    return false;
  }
  try {
    // The engine would write its first pages into an empty file.
    return fstatSync(fd).size > 0;
  } finally {
    closeSync(fd);
  }
}

/** Whether the engine, which gives system errors by number, failed with one of these. */
export function isSystemStatus(error: unknown, ...names: (keyof typeof os.errno)[]): boolean {
  const { code } = error as { code?: unknown };
  return process.platform !== 'win32' && names.some((name) => os.errno[name] === code);
}

/** The error that names a read-only file system, if that is among the causes of `error`. */
export function readOnlyFileSystem(path: string, error: unknown): SluiceError | undefined {
  if (systemCode(error) === 'SLUICE_READ_ONLY') return error as SluiceError;
  for (let cause = error; cause; cause = (cause as Error).cause) {
    const { code } = cause as { code?: unknown };
    if (code !== 'EROFS' && code !== ENGINE_READ_ONLY) continue;
    const message = `Cannot write to ${path}: the file system is read-only. readOnly: true opens a store that is there`;
    return new SluiceError('SLUICE_READ_ONLY', message, { cause });
  }
  return undefined;
}

/** The error for a failure of `checkFilesOpen` or of the engine's open. */
export function openFailure(
  { path }: Location,
  cause: unknown,
  platform: NodeJS.Platform = process.platform,
): SluiceError {
  const readOnly = readOnlyFileSystem(path, cause);
  if (readOnly) return readOnly;
  const inLockSetUp = messageOf(cause).includes('setup locks');
  if (platform === 'darwin' && inLockSetUp && isSystemStatus(cause, 'EPERM', 'ENOSYS')) {
    const message =
      `Cannot open ${path}: on macOS the engine needs System V semaphores, and the system refused ` +
      `them, as sandboxes do. Allow ipc-sysv-sem, or run outside the sandbox (${messageOf(cause)})`;
    return new SluiceError('SLUICE_IO', message, { cause });
  }
  return wrapError('SLUICE_IO', `Cannot open ${path}`, cause);
}
