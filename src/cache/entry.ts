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

/** Makes `new` act on the given object, so that a subclass can add a private field to it. */
class Adopter {
  constructor(object: object) {
    return object;
  }
}

/** A note on an object that no other code can see. A WeakMap would double the cost of a miss. */
class HeldObject extends Adopter {
  #holder: Holder | undefined;

  /** Returns the holder before this one. */
  static swap(object: object, holder: Holder): Holder | undefined {
    const held = #holder in object ? object : new HeldObject(object);
    const before = held.#holder;
    held.#holder = holder;
    return before;
  }

  static holderOf(object: object): Holder | undefined {
    return #holder in object ? object.#holder : undefined;
  }
}

/** A runtime may refuse a private field to an object that cannot be extended. */
const holdersOfSealed = new WeakMap<object, Holder>();

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/**
 * An object stands for one entry at a time, over all caches. A program that puts it again, under
 * any key, may have changed it in between, and the earlier entry must not show that change.
 */
export function hold(value: unknown, holder: Holder): void {
  if (!isObject(value)) return;
  if (Object.isExtensible(value)) return HeldObject.swap(value, holder)?.disown();
  (holdersOfSealed.get(value) ?? HeldObject.holderOf(value))?.disown();
  holdersOfSealed.set(value, holder);
}
