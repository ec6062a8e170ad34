import { readFileSync } from 'node:fs';
import { systemCode } from './errors.js';
import { KiB } from './limits.js';

/** How many more bytes the process may map under a limit (`ulimit -v`), or Infinity without one. */
export function freeAddressSpace(): number {
  if (process.platform !== 'linux') return Infinity;
  const limit = readNumber('/proc/self/limits', /^Max address space +(\d+)/m);
  if (limit === undefined) return Infinity;
  return limit - (readNumber('/proc/self/status', /^VmSize:\s+(\d+)/m) ?? Infinity) * KiB;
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
