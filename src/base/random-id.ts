import { closeSync, openSync, readSync } from 'node:fs';

const SIZE = 16;

/** 16 random bytes in hex. Loading `node:crypto` would take longer than the rest of an `open`. */
export function randomId(): string {
  return (fromDevice() ?? process.getBuiltinModule('node:crypto').randomBytes(SIZE)).toString(
    'hex',
  );
}

function fromDevice(): Buffer | undefined {
  // Deno would ask its user for access.
  if (process.platform === 'win32' || 'deno' in process.versions) return undefined;
  let fd: number | undefined;
  try {
    const bytes = Buffer.alloc(SIZE);
    fd = openSync('/dev/urandom', 'r');
    return readSync(fd, bytes) === SIZE ? bytes : undefined;
  } catch {
    // A sandbox may hide the device or forbid it.
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
