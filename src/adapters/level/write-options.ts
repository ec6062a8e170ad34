import { findOption } from '../../base/write-options.js';
import { SluiceError } from '../../index.js';

/** Level has neither conditions nor expiry, and would store the entry as if none had been asked for. */
export function checkWriteOptions(options: unknown): void {
  const name = findOption(options);
  if (name === undefined) return;
  const message = `A Level database has no option ${name}: use open() of sluicedb for that`;
  throw new SluiceError('SLUICE_INVALID_OPTION', message);
}
