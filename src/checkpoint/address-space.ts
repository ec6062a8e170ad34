import { readFileSync } from 'node:fs';
import { systemCode } from '../base/errors.js';
import { KiB, MiB } from '../base/limits.js';

/** A worker's heap, code and stack, the allocator's arena for its thread, and a checkpoint's buffers. */
const WORKER_SPACE = 1024 * MiB;

/**
 * Whether a limit on the address space (`ulimit -v`) leaves room for a worker. If it does not, V8
 * aborts the process while it starts the thread, so this has to be known beforehand.
 */
export function hasRoomForWorker(): boolean {
  if (process.platform !== 'linux') return true;
  const limit = readNumber('/proc/self/limits', /^Max address space +(\d+)/m);
  if (limit === undefined) return true;
  const used = readNumber('/proc/self/status', /^VmSize:\s+(\d+)/m) ?? Infinity;
  return limit - used * KiB >= WORKER_SPACE;
}

function readNumber(path: string, pattern: RegExp): number | undefined {
  try {
    const digits = pattern.exec(readFileSync(path, 'latin1'))?.[1];
    return digits === undefined ? undefined : Number(digits);
  } catch (error) {
    // A sandbox may hide /proc or forbid it, and then no limit is known.
    const hidden = ['ENOENT', 'EACCES', 'EPERM', 'ERR_ACCESS_DENIED'];
    if (hidden.includes(systemCode(error) ?? '') || (error as Error).name === 'NotCapable') return;
    throw error;
  }
}
