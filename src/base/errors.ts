import { isError } from './realm.js';

/** Every `code` that a {@link SluiceError} can carry. `docs/errors.md` explains each. */
export type ErrorCode =
  | 'SLUICE_INVALID_ARGUMENT'
  | 'SLUICE_INVALID_OPTION'
  | 'SLUICE_INVALID_KEY'
  | 'SLUICE_INVALID_VALUE'
  | 'SLUICE_KEY_TOO_LARGE'
  | 'SLUICE_VALUE_TOO_LARGE'
  | 'SLUICE_COMMIT_TOO_LARGE'
  | 'SLUICE_RESERVED_KEY'
  | 'SLUICE_SETTINGS_MISMATCH'
  | 'SLUICE_TOO_MANY_DATABASES'
  | 'SLUICE_NOT_FOUND'
  | 'SLUICE_ALREADY_EXISTS'
  | 'SLUICE_READ_ONLY'
  | 'SLUICE_CLOSED'
  | 'SLUICE_DROPPED'
  | 'SLUICE_IN_USE'
  | 'SLUICE_LOCK_TIMEOUT'
  | 'SLUICE_LOCK_WAIT'
  | 'SLUICE_TRANSACTION_BUSY'
  | 'SLUICE_TRANSACTION_TIMEOUT'
  | 'SLUICE_TRANSACTION_ABORTED'
  | 'SLUICE_NESTING_TOO_DEEP'
  | 'SLUICE_NO_TRANSACTION'
  | 'SLUICE_SNAPSHOT_ENDED'
  | 'SLUICE_WATCH_OVERFLOW'
  | 'SLUICE_HISTORY_GONE'
  | 'SLUICE_NOT_UNIQUE'
  | 'SLUICE_INDEX_NOT_READY'
  | 'SLUICE_UNREACHABLE'
  | 'SLUICE_WRONG_STREAM'
  | 'SLUICE_STREAM_GAP'
  | 'SLUICE_SUPERSEDED'
  | 'SLUICE_LISTENER_FAILED'
  | 'SLUICE_WRITE_FAILED'
  | 'SLUICE_OUTCOME_UNKNOWN'
  | 'SLUICE_CHECKPOINT_FAILED'
  | 'SLUICE_DECODE_FAILED'
  | 'SLUICE_DAMAGED'
  | 'SLUICE_NEWER_FORMAT'
  | 'SLUICE_WRONG_ENCRYPTION_KEY'
  | 'SLUICE_DATA_FILE_CHANGED'
  | 'SLUICE_JOURNAL_SET_ASIDE'
  | 'SLUICE_TAIL_DROPPED'
  | 'SLUICE_UNKNOWN_OPTION'
  | 'SLUICE_SEPARATE_MOUNTS'
  | 'SLUICE_NOT_PORTABLE'
  | 'SLUICE_INCOMPLETE_INSTALL'
  | 'SLUICE_INTERNAL'
  | 'SLUICE_IO';

/** The class of every error that sluicedb raises. Match on `code`: messages may be reworded. */
export class SluiceError extends Error {
  override readonly name: string = 'SluiceError';
  readonly code: ErrorCode;
  /** The name of the index, if the error is about one. */
  declare readonly index?: string;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** Gives a foreign error a code and some context. One of our own passes through. */
export function wrapError(code: ErrorCode, context: string, cause: unknown): SluiceError {
  if (cause instanceof SluiceError) return cause;
  return new SluiceError(code, `${context}: ${messageOf(cause)}`, { cause });
}

export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Reports a failure that no caller is waiting for. */
export function warn(error: SluiceError): void {
  process.emitWarning(error);
}
