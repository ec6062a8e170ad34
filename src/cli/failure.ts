import { isError } from '../base/realm.js';
import { SluiceError } from '../index.js';

export const EXIT = {
  ok: 0,
  /** The command worked and its answer is no: a key is absent, or a store has problems. */
  negative: 1,
  usage: 2,
  failed: 3,
  interrupted: 130,
} as const;

const SHOWN_LENGTH = 60;
const KEY_HINT = 'The key is taken from --encryption-key-file or SLUICEDB_ENCRYPTION_KEY';

/** An error that the command line words itself. */
export class Failure extends Error {
  constructor(
    message: string,
    readonly exitCode: number = EXIT.failed,
  ) {
    super(message);
  }
}

export function usageError(message: string): Failure {
  return new Failure(message, EXIT.usage);
}

export function exitCodeOf(error: unknown): number {
  return error instanceof Failure ? error.exitCode : EXIT.failed;
}

export function hasCode(error: unknown, code: string): boolean {
  return (error as { code?: unknown } | undefined)?.code === code;
}

/** The message of an error, with its code if the library raised it. */
export function explain(error: unknown): string {
  if (error instanceof SluiceError) {
    const hint = error.code === 'SLUICE_WRONG_ENCRYPTION_KEY' ? `. ${KEY_HINT}` : '';
    return `${error.message} (${error.code})${hint}`;
  }
  if (!isError(error)) return String(error);
  return error.message.includes('call stack') ? 'The value is nested too deeply' : error.message;
}

/** As much of a text as fits in a message. */
export function abridged(text: string): string {
  return text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)}…` : text;
}
