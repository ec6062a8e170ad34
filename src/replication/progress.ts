/* How far a publisher or replica has come, what holds it up, and who is waiting for it. */
import { monotonicNow } from '../base/timers.js';
import { SluiceError } from '../index.js';
import { commitsBetween, type Epoch, isLost } from './epochs.js';
import { isSignal } from './settings.js';
import { whenAborted } from './waiting.js';

interface Waiter {
  txnId: number;
  resolve(): void;
  reject(error: unknown): void;
}

export class Progress {
  /** -1 while no commit counts as reached. It goes back if the stream or the replica does. */
  txnId = -1;
  /** The last commit that there is known to be. */
  goal = 0;
  /** What holds it up now. */
  setback: SluiceError | undefined;
  /** Why it has stopped for good. */
  ending: SluiceError | undefined;
  private epochs: Epoch[] = [];
  private setbackSince = 0;
  private readonly waiters = new Set<Waiter>();
  private least = Infinity;

  constructor(private readonly timeout: number) {}

  get isOverdue(): boolean {
    return this.setback !== undefined && monotonicNow() - this.setbackSince >= this.timeout;
  }

  get isAwaited(): boolean {
    return this.waiters.size > 0;
  }

  get figures(): { txnId: number; lag: number } {
    const txnId = Math.max(0, this.txnId);
    return { txnId, lag: commitsBetween(this.epochs, txnId, this.goal) };
  }

  async reached(txnId: number, options?: { signal?: AbortSignal }): Promise<void> {
    const signal = options?.signal;
    if (!Number.isSafeInteger(txnId) || txnId < 0 || (signal != null && !isSignal(signal))) {
      const message = 'reached takes a txnId, which is a whole number, and perhaps { signal }';
      throw new SluiceError('SLUICE_INVALID_ARGUMENT', message);
    }
    signal?.throwIfAborted();
    if (isLost(this.epochs, txnId)) throw lost(txnId);
    if (txnId <= this.txnId) return;
    if (this.ending) throw this.ending;
    const waiter = { txnId } as Waiter;
    const outcome = new Promise((resolve, reject) => Object.assign(waiter, { resolve, reject }));
    this.waiters.add(waiter);
    this.least = Math.min(this.least, txnId);
    const cancel = whenAborted(signal, (reason) => {
      this.waiters.delete(waiter);
      waiter.reject(reason);
    });
    await outcome.finally(cancel);
  }

  /** Call it before moving past a failover, so that nobody is told that a lost commit was reached. */
  learnOf(epochs: Epoch[]): void {
    this.epochs = epochs;
    for (const waiter of this.waiters) {
      if (isLost(epochs, waiter.txnId) && this.waiters.delete(waiter))
        waiter.reject(lost(waiter.txnId));
    }
  }

  moveTo(txnId: number): void {
    this.txnId = txnId;
    if (txnId < this.least) return;
    this.least = Infinity;
    for (const waiter of this.waiters) {
      if (waiter.txnId > txnId) this.least = Math.min(this.least, waiter.txnId);
      else if (this.waiters.delete(waiter)) waiter.resolve();
    }
  }

  /** Waiters sit out an outage, but not a fault in the stream that nobody mends. */
  holdUp(setback: SluiceError): void {
    const isOutage = (error: SluiceError): boolean => error.code === 'SLUICE_UNREACHABLE';
    const isNew = !this.setback || (isOutage(this.setback) && !isOutage(setback));
    if (isNew) this.setbackSince = monotonicNow();
    this.setback = setback;
    if (this.isOverdue && !isOutage(setback)) this.rejectAll(setback);
  }

  recover(): void {
    this.setback = undefined;
  }

  end(reason: SluiceError): void {
    this.ending ??= reason;
    this.recover();
    this.rejectAll(this.ending);
  }

  private rejectAll(error: SluiceError): void {
    for (const waiter of this.waiters) waiter.reject(error);
    this.waiters.clear();
  }
}

function lost(txnId: number): SluiceError {
  const message = `Commit ${txnId} was not published before a failover, so the new primary lacks it`;
  return new SluiceError('SLUICE_SUPERSEDED', message);
}
