import { SluiceError } from '../base/errors.js';

/**
 * One run of a transaction's or a block's callback. All code that the callback starts refers to it,
 * and may outlive it by far, so one that has ended must hold on to little.
 */
export abstract class Scope {
  ended = false;
  /** Set once the callback has thrown, rejected, returned ABORT or been interrupted. */
  failure: { cause: unknown; refusal?: Error } | undefined;
  /** The scope that it is nested in. */
  abstract readonly parent: Scope | undefined;

  /** Throws if it has failed. The error is made only now, since most failures have no late write. */
  checkNotFailed(): void {
    const { failure } = this;
    if (!failure) return;
    throw (failure.refusal ??= new SluiceError(
      'SLUICE_TRANSACTION_ABORTED',
      'This write comes from code that was started by a transaction or batch callback which has ' +
        'failed. To write anyway, begin a new transaction',
      { cause: failure.cause },
    ));
  }
}
