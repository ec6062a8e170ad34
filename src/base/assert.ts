import { SluiceError } from './errors.js';

/**
 * Stops at a fault of the library itself, before that can harm any data.
 *
 * @param expectation What must be true here, as a sentence without its full stop.
 */
export function assert(condition: unknown, expectation: string): asserts condition {
  if (condition) return;
  throw new SluiceError('SLUICE_INTERNAL', `A bug in sluicedb: it expects that ${expectation}`);
}
