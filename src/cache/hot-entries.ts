import { clearTimeout, setTimeout } from '../base/timers.js';
import type { CacheId, Cached } from './entry.js';

/** After this many milliseconds the entries go back through the LRU, which then learns of their use. */
const LIFETIME = 2000;

/**
 * Entries that were hit lately, in a plain map. A hit here avoids the LRU's bookkeeping, which
 * costs more than the lookup does. It holds its values strongly, so it is small and short-lived.
 */
export class HotEntries {
  /** Keys that are no CacheId simply miss. A value is held bare, which saves a hit one cache miss. */
  private readonly values = new Map<unknown, unknown>();
  /** In a database with versions, the entries are here instead. */
  private readonly versioned = new Map<unknown, Cached>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly capacity: number) {}

  /** The value, or undefined. `onVersion` is told its version, if it has one. */
  get(key: unknown, onVersion: (version: number | undefined) => void): unknown {
    if (this.versioned.size === 0) return this.values.get(key);
    const entry = this.versioned.get(key);
    onVersion(entry?.version);
    return entry?.value;
  }

  add(id: CacheId, { value, version, expires }: Cached): void {
    // A bigint id stands for bytes, not for the key that is that bigint.
    if (typeof id === 'bigint' || expires !== 0) return;
    if (this.values.size + this.versioned.size >= this.capacity) return;
    if (version === undefined) this.values.set(id, value);
    else this.versioned.set(id, { value, version, expires });
    this.timer ??= setTimeout(() => this.clear(), LIFETIME).unref();
  }

  delete(id: CacheId): void {
    if (this.values.size > 0) this.values.delete(id);
    if (this.versioned.size > 0) this.versioned.delete(id);
  }

  clear(): void {
    this.values.clear();
    this.versioned.clear();
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
