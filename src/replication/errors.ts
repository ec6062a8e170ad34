import { type ErrorCode, SluiceError } from '../index.js';

/** A failure that may pass: a server comes back, or the publisher mends the stream. */
export class Setback extends SluiceError {}

/** The stream did not end where a message expected it to, so the message was not stored. */
export class Overtaken extends Setback {
  constructor() {
    super('SLUICE_UNREACHABLE', 'Another sender wrote to the stream first');
  }
}

export function hasCode(error: unknown, code: ErrorCode): error is SluiceError {
  return error instanceof SluiceError && error.code === code;
}

export function wrongStream(stream: string, reason: string): SluiceError {
  return new SluiceError('SLUICE_WRONG_STREAM', `The stream "${stream}" ${reason}`);
}

export function closed(what: string): SluiceError {
  return new SluiceError('SLUICE_CLOSED', `The ${what} is closed`);
}

export function invalidOption(message: string): SluiceError {
  return new SluiceError('SLUICE_INVALID_OPTION', message);
}
