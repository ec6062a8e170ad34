/*
 * The calls of the lock addon, made through Deno's foreign function interface. The addon itself ends
 * Deno at its first call, and on Linux Deno's own file locks do not exclude Node's.
 */
import { closeSync, openSync, readSync } from 'node:fs';
import { getSystemErrorName } from 'node:util';

/** A length of 0 means the rest of the file. A failure is thrown, with its system `code`. */
export interface LockCalls {
  tryLock(fd: number, offset: number, length: number, exclusive: boolean): void;
  unlock(fd: number, offset: number, length: number): void;
}

type Call = (...args: (number | bigint | ArrayBufferView)[]) => unknown;

declare const Deno: {
  dlopen(library: string, symbols: object): { symbols: Record<string, Call> };
  UnsafePointerView: { getArrayBuffer(pointer: unknown, byteLength: number): ArrayBuffer };
};

const F_OFD_SETLK = 37;
const FCNTL_TYPES = { shared: 0, exclusive: 1, unlock: 2 };
const FLOCK_OPERATIONS = { shared: 1 | 4, exclusive: 2 | 4, unlock: 8 };

/** @param anyFile A file that can be read, with which to try Deno's descriptors. */
export function denoLockCalls(anyFile: string): LockCalls {
  const isMac = process.platform === 'darwin';
  if (!isMac && process.platform !== 'linux') throw new Error('Deno has no file locks here');
  const libc = Deno.dlopen(isMac ? '/usr/lib/libSystem.B.dylib' : 'libc.so.6', {
    fcntl: { parameters: ['i32', 'i32', 'buffer'], result: 'i32' },
    flock: { parameters: ['i32', 'i32'], result: 'i32' },
    pread: { parameters: ['i32', 'buffer', 'usize', 'i64'], result: 'isize' },
    errno: { name: isMac ? '__error' : '__errno_location', parameters: [], result: 'pointer' },
  }).symbols;
  requireSystemDescriptors(libc.pread, anyFile);
  const errno = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(libc.errno(), 4));
  // A struct flock on 64-bit Linux, which is little-endian wherever Deno runs: type, start, length, pid.
  const request = new BigInt64Array(4);

  function call(fd: number, offset: number, length: number, kind: keyof typeof FCNTL_TYPES): void {
    request.set([FCNTL_TYPES[kind], offset, length].map(BigInt));
    const result = isMac
      ? libc.flock(fd, FLOCK_OPERATIONS[kind])
      : libc.fcntl(fd, F_OFD_SETLK, request);
    if (result === 0) return;
    const code = getSystemErrorName(-errno[0]);
    throw Object.assign(new Error(`${code}: cannot change a file lock`), { code });
  }

  return {
    tryLock: (fd, offset, length, exclusive) =>
      call(fd, offset, length, exclusive ? 'exclusive' : 'shared'),
    unlock: (fd, offset, length) => call(fd, offset, length, 'unlock'),
  };
}

/** Older versions of Deno number open files by themselves, and a lock would land on another file. */
function requireSystemDescriptors(pread: Call, path: string): void {
  const [expected, found] = [Buffer.alloc(256), Buffer.alloc(256)];
  const fd = openSync(path, 'r');
  try {
    readSync(fd, expected, 0, expected.length, 0);
    pread(fd, found, BigInt(found.length), 0n);
  } finally {
    closeSync(fd);
  }
  if (!found.equals(expected)) throw new Error('This Deno does not give out system descriptors');
}
