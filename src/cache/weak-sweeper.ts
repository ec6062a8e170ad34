import { setImmediate } from '../base/timers.js';

/** How many entries are looked at in one event turn. */
const SLICE = 8192;

/**
 * Goes through a map after each full garbage collection, for as long as it has weak entries. That
 * costs a fraction of registering each of their objects for finalization.
 */
export class WeakSweeper<T> {
  private isArmed = false;
  private foundWeak = false;
  private readonly collections = new FinalizationRegistry(() => this.start());

  /** @param sweep Removes an entry whose object is gone. Returns whether it is weak and stays. */
  constructor(
    private readonly entries: ReadonlyMap<unknown, T>,
    private readonly sweep: (entry: T) => boolean,
  ) {}

  /** An entry has become weak. */
  arm(): void {
    this.foundWeak = true;
    if (this.isArmed) return;
    this.isArmed = true;
    this.collections.register({}, undefined);
  }

  private start(): void {
    this.foundWeak = false;
    this.proceed(this.entries.values(), this.entries.size);
  }

  private proceed(rest: Iterator<T, undefined>, count: number): void {
    for (let i = Math.min(count, SLICE); i > 0; i--) {
      const { value } = rest.next();
      if (value !== undefined && this.sweep(value)) this.foundWeak = true;
    }
    if (count > SLICE) return void setImmediate(() => this.proceed(rest, count - SLICE)).unref();
    this.isArmed = false;
    if (this.foundWeak) this.arm();
  }
}
