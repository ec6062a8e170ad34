import { types } from 'node:util';
import { ExtendedIterable } from '@harperfast/extended-iterable';

type Callback = (entry: unknown, index?: number) => unknown;

/** The part of the library's class that is built on here. Its other methods all call `map`. */
interface Lazy extends Iterable<unknown> {
  iterate(): Iterator<unknown>;
  map(callback: Callback): Lazy;
  flatMap(callback: Callback): Lazy;
  concat(next: Iterable<unknown>): Lazy;
  onDone?: () => void;
}

const Lazy = ExtendedIterable as unknown as new () => Lazy;

/** lmdb-js's lazy iterable, except that leaving a loop early always closes the cursor. */
export class Range extends Lazy {
  override map(callback: Callback): Range {
    return adopt(super.map(callback));
  }

  override concat(next: Iterable<unknown>): Range {
    return adopt(super.concat(next));
  }

  override flatMap(callback: Callback): Range {
    return adopt(super.flatMap((entry) => closable(callback(entry))));
  }

  forEach(callback: Callback): void {
    for (const entry of this) callback(entry);
  }
}

/* eslint-disable @typescript-eslint/unbound-method -- they become methods of `range` */
/** Giving it another prototype would add a quarter to the time of a short range. */
function adopt(derived: Lazy): Range {
  const range = derived as Range;
  range.map = Range.prototype.map;
  range.concat = Range.prototype.concat;
  range.flatMap = Range.prototype.flatMap;
  range.forEach = Range.prototype.forEach;
  return range;
}
/* eslint-enable @typescript-eslint/unbound-method */

/** The library calls `return` on the iterator of a callback's array, which has no such method. */
function closable(result: unknown): unknown {
  if (types.isPromise(result)) return result.then(closable);
  if (!Array.isArray(result)) return result;
  const entries = new Lazy();
  entries.iterate = function* () {
    yield* result;
  };
  return entries;
}
