import { SluiceError } from '../base/errors.js';
import { clearInterval, monotonicNow, setInterval } from '../base/timers.js';

const MAX_INTERVAL = 100;

/**
 * Calls `abort` once a suspended callback has kept other writes waiting for `timeout`
 * milliseconds: it may be awaiting one of them, and then neither would ever finish.
 * Returns the function that stops watching.
 */
export function watchSuspension(
  timeout: number,
  isBlocking: () => boolean,
  abort: (reason: SluiceError) => void,
): () => void {
  const interval = Math.min(timeout / 4, MAX_INTERVAL);
  let since: number | undefined;
  const timer = setInterval(() => {
    if (!isBlocking()) return;
    since ??= monotonicNow();
    if (monotonicNow() - since < timeout) return;
    abort(suspendedTooLong(`kept other writes waiting for ${timeout} ms (transactionTimeout)`));
  }, interval).unref();
  return () => clearInterval(timer);
}

export function suspendedTooLong(reason: string): SluiceError {
  return new SluiceError(
    'SLUICE_TRANSACTION_TIMEOUT',
    `A transaction was aborted because its suspended callback ${reason}. It may be awaiting ` +
      'a write that was made outside it, which cannot commit before the callback returns',
  );
}
