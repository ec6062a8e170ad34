import { LRFUExpirer, WeakLRUCache } from 'weak-lru-cache';
import type { CacheOptions } from '../options/types.js';
import { HotEntries } from './hot-entries.js';

/** One key of a database. Keys that are encoded alike have the same id. */
export type CacheId = string | number | bigint;

/** A decoded entry. */
export interface Cached {
  value: unknown;
  version: number | undefined;
  /** In milliseconds since the epoch, or 0 for never. */
  expires: number;
}

/** A write that is queued or in an open transaction, with the object that was put. */
export class PendingWrite implements Cached {
  /** Where its record is. */
  offset = 0;
  finished = false;
  /** The same object was put again, and may have been changed in between. */
  outdated = false;
  /** The pending write of the same key and visibility before this one. */
  earlier: PendingWrite | undefined;

  /**
   * @param value Undefined for a removal.
   * @param visible Whether reads outside transactions see it before its commit.
   */
  constructor(
    readonly cache: ObjectCache,
    readonly id: CacheId,
    readonly value: unknown,
    readonly version: number | undefined,
    readonly expires: number,
    readonly visible: boolean,
  ) {}

  outdateIfHolds(value: unknown): void {
    if (value === this.value) this.outdated = true;
  }

  finish(): void {
    this.finished = true;
    this.cache.forget(this);
  }
}

/** Larger values leave the cache sooner, in steps of this many bits of their size. */
const PRIORITY_SHIFT = 10;
/** That of weak-lru-cache. */
const DEFAULT_SIZE = 32_768;
const MAX_HOT_SIZE = 4096;

interface Stored extends Cached {
  small: boolean;
}

/** Decoded objects by key: those that are committed, and those on their way. */
export class ObjectCache {
  hits = 0;
  misses = 0;
  /** Only committed entries of keys that have no queued write. */
  readonly hot: HotEntries;
  private readonly committed: WeakLRUCache<CacheId, unknown>;
  /** The newest pending write of each key. The hidden ones are apart, so that no read walks them. */
  private readonly visible = new Map<CacheId, PendingWrite>();
  private readonly hidden = new Map<CacheId, PendingWrite>();
  /** Nothing is held strongly, so only objects are worth an entry. */
  private readonly weakOnly: boolean;

  constructor(options: CacheOptions, clearKeptObjects: (() => void) | undefined) {
    const { cacheSize, clearKeptInterval } = options;
    // The library would apply a size only to the first cache of the thread.
    const sized = cacheSize ? new LRFUExpirer({ lruSize: Math.ceil(cacheSize / 4) }) : undefined;
    const expirer = options.expirer ?? (cacheSize === 0 ? false : sized);
    this.weakOnly = expirer === false;
    this.hot = new HotEntries(options.expirer === undefined ? (cacheSize ?? DEFAULT_SIZE) / 2 : 0);
    const settings = { expirer, clearKeptInterval, clearKeptObjects };
    this.committed = new WeakLRUCache(settings);
  }

  get(id: CacheId): Cached | undefined {
    const entry = this.committed.get(id) as Stored | undefined;
    if (entry) this.hits++;
    else this.misses++;
    if (entry?.small && !this.queued(id)) this.hot.add(id, entry);
    if (!entry || !this.weakOnly) return entry;
    // Without an expirer, the library leaves a placeholder in `value` even on a hit.
    const value: unknown = (entry as unknown as WeakRef<object>).deref();
    return { value, version: entry.version, expires: entry.expires };
  }

  set(id: CacheId, { value, version, expires }: Cached, size: number): void {
    const worthKeeping = this.weakOnly ? typeof value === 'object' && value : value !== undefined;
    if (!worthKeeping) return this.delete(id);
    this.hot.delete(id);
    const entry = this.committed.setValue(id, value, size >> PRIORITY_SHIFT) as unknown as Stored;
    entry.version = version;
    entry.expires = expires;
    entry.small = size <= MAX_HOT_SIZE;
  }

  delete(id: CacheId): void {
    this.hot.delete(id);
    this.committed.delete(id);
  }

  clear(): void {
    this.hot.clear();
    this.committed.clear();
  }

  get size(): number {
    return this.committed.size;
  }

  /** The queued write that a read outside a transaction should see, if any. */
  queued(id: CacheId): PendingWrite | undefined {
    return this.visible.size === 0 ? undefined : this.visible.get(id);
  }

  /**
   * The committed object goes at once: the caller may have changed it in order to put it back,
   * and the write may yet be rolled back.
   */
  add(write: PendingWrite): void {
    const { id, value } = write;
    const own = write.visible ? this.visible : this.hidden;
    const other = write.visible ? this.hidden : this.visible;
    this.delete(id);
    write.earlier = own.get(id);
    own.set(id, write);
    if (typeof value !== 'object') return;
    write.earlier?.outdateIfHolds(value);
    if (other.size > 0) other.get(id)?.outdateIfHolds(value);
  }

  /** Keeps the head of the key's chain unfinished. */
  forget(finished: PendingWrite): void {
    const { id } = finished;
    const pending = finished.visible ? this.visible : this.hidden;
    const newest = pending.get(id);
    let write = newest;
    while (write?.finished) write = write.earlier;
    while (finished.earlier?.finished) finished.earlier = finished.earlier.earlier;
    if (!write) pending.delete(id);
    else if (write !== newest) pending.set(id, write);
  }
}
