import type { CacheOptions } from '../options/types.js';
import { CommittedEntries } from './committed-entries.js';
import type { Cached, CacheId } from './entry.js';
import { PendingWrite, PendingWrites } from './pending-writes.js';

/**
 * Decoded objects by key: those that are committed, and those on their way. The cache checks
 * nothing against the store. Its owner calls `invalidate` for every committed change, and looks
 * nothing up before it has learnt of those that the read has to show.
 */
export class ObjectCache {
  hits = 0;
  misses = 0;
  private readonly committed: CommittedEntries;
  private readonly pending = new PendingWrites();

  constructor(options: CacheOptions, clearKeptObjects: (() => void) | undefined) {
    this.committed = new CommittedEntries(options, clearKeptObjects);
  }

  /** The number of committed entries. */
  get size(): number {
    return this.committed.size;
  }

  /**
   * The value that `lookup` would give, if the key was hit lately, or else undefined. This is the
   * hot path: it takes the user's key as it is, and allocates nothing.
   */
  lookupHot(key: unknown, onVersion: (version: number | undefined) => void): unknown {
    const value = this.committed.hot.get(key, onVersion);
    if (value !== undefined) this.hits++;
    return value;
  }

  /** What a read outside a transaction sees: a queued write, or else the committed entry. */
  lookup(id: CacheId): Cached | undefined {
    return this.pending.get(id) ?? this.count(this.committed.get(id, true));
  }

  lookupQueued(id: CacheId): Cached | undefined {
    return this.pending.get(id);
  }

  lookupCommitted(id: CacheId): Cached | undefined {
    return this.count(this.committed.get(id, false));
  }

  /** The object of a write, if that was made through this cache and still stands for its bytes. */
  lookupWrite(tag: unknown): PendingWrite | undefined {
    const isOwn = tag instanceof PendingWrite && tag.owner === this.pending;
    return isOwn && !tag.outdated ? tag : undefined;
  }

  /** Keeps a committed entry, whose stored form has `size` bytes. */
  insert(id: CacheId, entry: Cached, size: number): void {
    this.committed.set(id, entry, size);
  }

  /**
   * Returns the tag for the write's record. The committed object goes at once: the caller may have
   * changed it in order to put it back, and the write may yet be rolled back.
   *
   * @param visible Whether reads outside transactions see the write before its commit.
   */
  beginWrite(id: CacheId, { value, version, expires }: Cached, visible: boolean): PendingWrite {
    this.committed.delete(id);
    const write = new PendingWrite(this.pending, id, value, version, expires);
    if (visible) this.pending.show(write);
    return write;
  }

  invalidate(id: CacheId): void {
    this.committed.delete(id);
  }

  invalidateAll(): void {
    this.committed.clear();
  }

  private count(entry: Cached | undefined): Cached | undefined {
    if (entry) this.hits++;
    else this.misses++;
    return entry;
  }
}
