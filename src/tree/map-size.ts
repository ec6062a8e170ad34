import { readFileSync } from 'node:fs';
import { MiB } from '../base/limits.js';

/** The engine doubles a map that it outgrows, and never unmaps the old one. */
const ROOMY = 512 * MiB;
const SMALL = MiB;

let size: number | undefined;

/** A map that rarely has to grow, unless address space is scarce. */
export function defaultMapSize(): number {
  return (size ??= process.platform === 'win32' || isAddressSpaceLimited() ? SMALL : ROOMY);
}

/** Whether `ulimit -v` is set. Only Linux enforces it. */
function isAddressSpaceLimited(): boolean {
  if (process.platform !== 'linux') return false;
  try {
    return /^Max address space +\d/m.test(readFileSync('/proc/self/limits', 'latin1'));
  } catch {
    // A sandbox may hide /proc, and a limit is rare.
    return false;
  }
}
