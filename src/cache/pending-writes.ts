import { type Cached, type CacheId, hold, type Holder } from './entry.js';

/** A write that is queued or in an open transaction, with the object that was put. */
export class PendingWrite implements Cached, Holder {
  /** Where its record is. */
  offset = 0;
  finished = false;
  /** The same object was put again, and may have been changed in between. */
  outdated = false;
  /** Whether reads outside transactions see it before its commit. */
  visible = false;
  /** The visible write of the same key before this one. */
  earlier: PendingWrite | undefined = undefined;

  /** @param value Undefined for a removal. */
  constructor(
    readonly owner: PendingWrites,
    readonly id: CacheId,
    readonly value: unknown,
    readonly version: number | undefined,
    readonly expires: number,
  ) {
    hold(value, this);
  }

  disown(): void {
    this.outdated = true;
  }

  /** It was committed, refused or rolled back. */
  finish(): void {
    this.finished = true;
    if (this.visible) this.owner.forget(this);
  }
}

/** The queued writes of one cache that reads see before their commit. */
export class PendingWrites {
  private readonly newest = new Map<CacheId, PendingWrite>();

  get(id: CacheId): PendingWrite | undefined {
    return this.newest.size === 0 ? undefined : this.newest.get(id);
  }

  show(write: PendingWrite): void {
    write.visible = true;
    write.earlier = this.newest.get(write.id);
    this.newest.set(write.id, write);
  }

  /** Keeps the head of the key's chain unfinished, and the chain no longer than its writes. */
  forget(finished: PendingWrite): void {
    const { id } = finished;
    const newest = this.newest.get(id);
    let write = newest;
    while (write?.finished) write = write.earlier;
    while (finished.earlier?.finished) finished.earlier = finished.earlier.earlier;
    if (!write) this.newest.delete(id);
    else if (write !== newest) this.newest.set(id, write);
  }
}
