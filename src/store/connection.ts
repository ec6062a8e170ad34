import { SluiceError } from '../base/errors.js';
import type { Settings } from '../base/settings.js';
import type { RootDatabaseOptions } from '../options/types.js';
import type { Store } from './store.js';

export type Status = 'open' | 'closing' | 'closed';

/** Something that can be closed once, and that others end with. */
export class Lifetime {
  status: Status = 'open';
  /** Called once it has closed. */
  readonly onClosed = new Set<() => void>();
  private closing: Promise<void> | undefined;

  close(finish: () => Promise<void>): Promise<void> {
    if (this.status === 'open') this.status = 'closing';
    return (this.closing ??= finish().finally(() => this.end()));
  }

  end(): void {
    this.status = 'closed';
    for (const notify of this.onClosed) notify();
    this.onClosed.clear();
  }
}

/** One call of `open`: what its database and those opened from it have in common. */
export class Connection extends Lifetime {
  /** Reads on other threads, which the store must outlive. */
  readonly background = new Set<Promise<unknown>>();

  /**
   * @param path As the caller gave it.
   * @param defaults What named databases inherit.
   */
  constructor(
    readonly store: Store,
    readonly path: string,
    readonly options: RootDatabaseOptions,
    public defaults: Settings,
    readonly encoderSettings: object,
  ) {
    super();
  }

  override close(): Promise<void> {
    return super.close(async () => {
      await this.store.writeSide?.queue.settled();
      while (this.background.size > 0) await Promise.allSettled(this.background);
      // Nothing may read once the store starts to close.
      this.end();
      await this.store.release();
    });
  }

  track<T>(work: Promise<T>): Promise<T> {
    this.background.add(work);
    return work.finally(() => this.background.delete(work));
  }
}

export function closed(): SluiceError {
  return new SluiceError('SLUICE_CLOSED', 'The database is closed');
}
