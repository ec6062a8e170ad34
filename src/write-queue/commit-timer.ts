import { detached } from '../base/detached.js';
import { clearInterval, setImmediate, setInterval, setTimeout } from '../base/timers.js';

/** The lock is usually held for microseconds, so the first retries do not wait for a timer. */
const QUICK_RETRIES = 2;
/** In milliseconds. */
const FAKE_CLOCK_POLL = 20;

/** Says when to try to commit the queued batch: at the end of the turn, or after `commitDelay`. */
export class CommitTimer {
  private state: 'idle' | 'delaying' | 'armed' = 'idle';
  private cancelDelay: (() => void) | undefined;
  /** The batch has had its `commitDelay`, or is to go without. */
  private isDue = false;
  /** How often the batch has found the writer lock taken. */
  private retries = 0;

  constructor(
    private readonly options: { readonly commitDelay: number },
    private readonly tryCommit: () => void,
  ) {}

  /** Makes sure that a call of `tryCommit` is on its way. */
  start(): void {
    if (this.state === 'idle') detached(this.arm);
  }

  private readonly arm = (): void => {
    const { commitDelay } = this.options;
    if (commitDelay > 0 && !this.isDue) {
      this.state = 'delaying';
      this.cancelDelay = startDelay(commitDelay, () => this.hurry());
    } else {
      this.state = 'armed';
      if (this.retries > QUICK_RETRIES) setTimeout(this.fire, 1);
      else setImmediate(this.fire);
    }
  };

  /** Like `start`, without what is left of the delay. */
  hurry(): void {
    this.stopDelay();
    this.isDue = true;
    this.start();
  }

  /** Like `start`, after an attempt that found the writer lock taken. */
  retry(): void {
    this.retries++;
    this.start();
  }

  /** The batch was taken, so the next one gets a delay of its own. */
  reset(): void {
    this.stopDelay();
    this.isDue = false;
    this.retries = 0;
  }

  private readonly fire = (): void => {
    this.state = 'idle';
    this.tryCommit();
  };

  private stopDelay(): void {
    if (this.state !== 'delaying') return;
    this.state = 'idle';
    this.cancelDelay?.();
  }
}

/**
 * The user asked for this delay, so it follows the global clock, also a fake one.
 * Returns the function that cancels it.
 */
function startDelay(milliseconds: number, end: () => void): () => void {
  const { clearTimeout: clear, setTimeout: set } = globalThis;
  const timer = set(end, milliseconds);
  if (set === setTimeout) return () => clear(timer);
  // The timers of a fake clock never fire once it is removed, so the delay ends with the clock.
  const watch = setInterval(() => {
    if (globalThis.setTimeout !== set) end();
  }, FAKE_CLOCK_POLL).unref();
  return () => {
    clearInterval(watch);
    clear(timer);
  };
}
