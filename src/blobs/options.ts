/* Checks the options of the two streams. */
import { inspect } from 'node:util';
import { findOption } from '../base/write-options.js';
import { SluiceError } from '../index.js';
import type { BlobReadOptions, BlobWriteOptions } from './types.js';

export function checkWriteOptions(options: BlobWriteOptions): void {
  checkStreamOptions(options);
  const { ttl, expires } = options as Record<string, unknown>;
  if (ttl !== undefined || expires !== undefined) {
    throw new SluiceError('SLUICE_INVALID_OPTION', 'A blob does not expire: remove it instead');
  }
  refuseConditions(options);
}

export function refuseConditions(options: unknown): void {
  const name = findOption(options);
  if (name === undefined) return;
  const message = `A blob takes no ${name}: test it with stat, inside a transaction`;
  throw new SluiceError('SLUICE_INVALID_OPTION', message);
}

export function checkReadOptions(options: BlobReadOptions): void {
  checkStreamOptions(options);
  const { start = 0, end = Infinity, encoding } = options;
  if (!Number.isSafeInteger(start) || start < 0) {
    throw invalid('start', 'an integer of at least 0', start);
  }
  // One less than `start` is an empty range, which `size - 1` gives for an empty blob.
  if (!(Number.isSafeInteger(end) || end === Infinity) || end < start - 1) {
    throw invalid('end', `an integer that is not below start (${start})`, end);
  }
  if (encoding !== undefined && !Buffer.isEncoding(encoding)) {
    throw invalid('encoding', "the name of one, such as 'utf8'", encoding);
  }
}

function checkStreamOptions(options: { signal?: unknown }): void {
  if (typeof options !== 'object' || options === null) {
    throw invalid('The options', 'an object', options);
  }
  const { signal } = options;
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw invalid('signal', 'an AbortSignal', signal);
  }
}

function invalid(name: string, expected: string, value: unknown): SluiceError {
  const shown = inspect(value, { depth: 0, maxStringLength: 40 });
  return new SluiceError('SLUICE_INVALID_OPTION', `${name} must be ${expected}, not ${shown}`);
}
