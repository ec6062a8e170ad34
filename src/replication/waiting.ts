import { clearTimeout, setTimeout } from '../base/timers.js';

/** Lets a loop sleep until something has happened. Racing promises would leak on every turn. */
export class Bell {
  private wake: (() => void) | undefined;

  readonly ring = (): void => this.wake?.();

  /** Resolves at the next ring, or after the time. Rejects with the signal's reason. */
  async wait(milliseconds: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const timer = setTimeout(this.ring, Math.max(0, milliseconds));
    signal.addEventListener('abort', this.ring);
    await new Promise<void>((resolve) => (this.wake = resolve));
    clearTimeout(timer);
    signal.removeEventListener('abort', this.ring);
    signal.throwIfAborted();
  }
}

export function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Bell().wait(milliseconds, signal);
}

/** Calls `listener` when the signal aborts, or now if it has. Returns a function that cancels. */
export function whenAborted(
  signal: AbortSignal | undefined,
  listener: (reason: unknown) => void,
): () => void {
  const call = (): void => listener(signal?.reason);
  if (signal?.aborted) call();
  else signal?.addEventListener('abort', call, { once: true });
  return () => signal?.removeEventListener('abort', call);
}

/** Work that goes on beside a loop, and rings its bell when it has ended. */
export class Background<T> {
  private outcome: PromiseSettledResult<T> | undefined;
  readonly ended: Promise<void>;

  constructor(work: Promise<T>, bell: Bell) {
    this.ended = Promise.allSettled([work]).then(([outcome]) => {
      this.outcome = outcome;
      bell.ring();
    });
  }

  /** Undefined until it has ended. Throws what the work threw. */
  get result(): T | undefined {
    if (this.outcome?.status === 'rejected') throw this.outcome.reason;
    return this.outcome?.value;
  }
}
