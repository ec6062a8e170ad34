/*
 * Segments and the state file both start with:
 *
 *   signature := "sluicedb" version:u32le
 */
import { SluiceError } from '../base/errors.js';

/** Version 2 adds announcements, indexes, history and replicas. A file carries the lowest version that is enough to read it. */
export const FORMAT_VERSION = 2;
export const SIGNATURE_SIZE = 12;
const MAGIC = 'sluicedb';

export function writeSignature(target: Buffer, version = 1): void {
  target.write(MAGIC, 0, 'latin1');
  target.writeUInt32LE(version, MAGIC.length);
}

/** Whether `bytes` start with this format's signature. A newer format is refused. */
export function hasSignature(bytes: Buffer, path: string): boolean {
  if (bytes.length < SIGNATURE_SIZE || bytes.toString('latin1', 0, MAGIC.length) !== MAGIC) {
    return false;
  }
  const version = bytes.readUInt32LE(MAGIC.length);
  if (version > FORMAT_VERSION) {
    throw new SluiceError(
      'SLUICE_NEWER_FORMAT',
      `${path} has format version ${version}, and this release of sluicedb reads up to version ` +
        `${FORMAT_VERSION}; upgrade sluicedb to open it`,
    );
  }
  return version > 0;
}

export function damaged(path: string, offset: number, reason: string): SluiceError {
  return new SluiceError('SLUICE_DAMAGED', `${path} is damaged at offset ${offset}: ${reason}`);
}
