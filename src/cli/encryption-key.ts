import { readSecretFile } from './bounded-read.js';
import { usageError } from './failure.js';
import type { Flags } from './flags.js';

const VARIABLE = 'SLUICEDB_ENCRYPTION_KEY';
const KEY_SIZE = 32;
const HEX_KEY = /^[\da-f]{64}$/i;

/** The key is never an argument, since other users and the shell's history see those. */
export function readEncryptionKey(flags: Flags): Buffer | undefined {
  const file = flags['encryption-key-file'];
  const given =
    file === undefined
      ? Buffer.from(process.env[VARIABLE] ?? '')
      : readSecretFile('--encryption-key-file', file);
  if (file === undefined && given.length === 0) return undefined;
  if (given.length === KEY_SIZE) return given;
  const line = given.toString('latin1').replace(/\r?\n$/, '');
  if (line.length === KEY_SIZE) return Buffer.from(line, 'latin1');
  if (HEX_KEY.test(line)) return Buffer.from(line, 'hex');
  throw usageError(`${file ?? VARIABLE} must hold ${KEY_SIZE} bytes, or 64 hexadecimal digits`);
}
