/* Reads input that has a limit, and stops there: a device or a pipe may never end. */
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { KiB, MiB } from '../base/limits.js';
import { Failure } from './failure.js';

const CHUNK_SIZE = 64 * KiB;

/** @param what What the limit is of, such as "a value". */
export function readFileUpTo(file: string, limit: number, what: string): Buffer {
  const descriptor = openSync(file, 'r');
  try {
    if (fstatSync(descriptor).size > limit) throw tooLarge(file, limit, what);
    const chunk = Buffer.allocUnsafe(CHUNK_SIZE);
    const parts: Buffer[] = [];
    for (let size = 0, count; (count = readSync(descriptor, chunk)) > 0;) {
      if ((size += count) > limit) throw tooLarge(file, limit, what);
      parts.push(Buffer.from(chunk.subarray(0, count)));
    }
    return Buffer.concat(parts);
  } finally {
    closeSync(descriptor);
  }
}

/** The system's error shows the name, which may be the secret itself, given in place of its file. */
export function readSecretFile(flag: string, file: string): Buffer {
  try {
    return readFileUpTo(file, MiB, `the file of ${flag}`);
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (!syscall) throw error;
    throw new Failure(`${flag} must name a file, and that cannot be read (${code})`);
  }
}

export async function readStdinUpTo(limit: number, what: string): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > limit) throw tooLarge('stdin', limit, what);
    parts.push(chunk);
  }
  return Buffer.concat(parts);
}

function tooLarge(source: string, limit: number, what: string): Failure {
  return new Failure(`${source} is too large: the limit for ${what} is ${limit} bytes`);
}
