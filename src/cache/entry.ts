/** One key of a database. Keys that are encoded alike have the same id. */
export type CacheId = string | number | bigint;

/** A decoded entry. */
export interface Cached {
  value: unknown;
  version: number | undefined;
  /** In milliseconds since the epoch, or 0 for never. */
  expires: number;
}

/** An entry or a pending write that answers reads with an object. */
export interface Holder {
  /** The object may no longer equal the stored bytes. */
  disown(): void;
}

const holders = new WeakMap<object, Holder>();

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/**
 * An object stands for one entry at a time, over all caches. A program that puts it again, under
 * any key, may have changed it in between, and the earlier entry must not show that change.
 */
export function hold(value: unknown, holder: Holder): void {
  if (!isObject(value)) return;
  holders.get(value)?.disown();
  holders.set(value, holder);
}
