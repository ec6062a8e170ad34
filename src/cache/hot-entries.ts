import type { CacheId, Cached } from './object-cache.js';

/** After this many milliseconds the entries go back through the LRU, which then learns of their use. */
const LIFETIME = 2000;

/**
 * Entries that were hit lately, in a plain map. A hit here avoids the LRU's bookkeeping, which
 * costs more than the lookup does. It holds its values strongly, so it is small and short-lived.
 */
export class HotEntries {
  /** Keys that are no CacheId simply miss. */
  readonly entries = new Map<unknown, Cached>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly capacity: number) {}

  add(id: CacheId, { value, version, expires }: Cached): void {
    // A bigint id stands for bytes, not for the key that is that bigint.
    if (typeof id === 'bigint' || expires !== 0 || this.entries.size >= this.capacity) return;
    this.entries.set(id, { value, version, expires });
    this.timer ??= setTimeout(() => this.clear(), LIFETIME).unref();
  }

  delete(id: CacheId): void {
    if (this.entries.size > 0) this.entries.delete(id);
  }

  clear(): void {
    this.entries.clear();
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
