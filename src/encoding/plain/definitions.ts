/* eslint-disable @typescript-eslint/no-unsafe-enum-comparison -- tags are read from bytes */
/* What the plain reader knows of each list of property names. */
import { Tag } from './format.js';

/** Compiling costs as much as reading a few hundred records the slow way saves. */
const COMPILE_AFTER = 200;
const MAX_COMPILED_NAMES = 128;
const MAX_CACHED_BYTES = 1024;
const CACHE_SLOTS = 2048;

type ReadValue = () => unknown;

/** A list of property names, and the way to make an object that has them. */
export class Definition {
  private readonly names: readonly string[];
  private compiled: (() => object) | undefined = undefined;
  private uses = 0;

  constructor(names: readonly string[]) {
    // As in msgpackr, stored data never sets a prototype.
    this.names = names.map((name) => (name === '__proto__' ? '__proto_' : name));
  }

  /** Takes each property from `next`, which must be the same function every time. */
  build(next: ReadValue): object {
    if (this.compiled !== undefined) return this.compiled();
    const { names } = this;
    if (++this.uses === COMPILE_AFTER && names.length <= MAX_COMPILED_NAMES) this.compile(next);
    const object: Record<string, unknown> = {};
    for (let i = 0; i < names.length; i++) object[names[i]] = next();
    return object;
  }

  /** A literal makes its object in one step. The names enter the source only as quoted strings. */
  private compile(next: ReadValue): void {
    const properties = this.names.map((name) => `${JSON.stringify(name)}: next()`).join();
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- see above
    const bind = new Function('next', `return () => ({${properties}})`);
    this.compiled = (bind as (next: ReadValue) => () => object)(next);
  }
}

interface Cached {
  encoded: DataView;
  definition: Definition;
}

const cache = new Array<Cached | undefined>(CACHE_SLOTS).fill(undefined);

/** Finds the definitions that values carry with them, by their bytes, without decoding each anew. */
export class DefinitionFinder {
  /** Where the last one that was found ends. */
  end = 0;

  /** @param start Where the array of names is. Returns undefined unless that is plainly one. */
  find(bytes: Buffer, view: DataView, start: number, limit: number): Definition | undefined {
    const hash = this.walk(bytes, start, limit, undefined);
    if (hash < 0) return undefined;
    const slot = hash % CACHE_SLOTS;
    const size = this.end - start;
    const known = cache[slot];
    if (known && startsWith(view, start, size, known.encoded)) return known.definition;
    const names: string[] = [];
    this.walk(bytes, start, limit, names);
    const definition = new Definition(names);
    if (size <= MAX_CACHED_BYTES) {
      const encoded = new DataView(Uint8Array.from(bytes.subarray(start, this.end)).buffer);
      cache[slot] = { encoded, definition };
    }
    return definition;
  }

  /** Returns a hash of the names, or -1. With `names` it decodes them too. */
  private walk(bytes: Buffer, at: number, limit: number, names: string[] | undefined): number {
    const tag = bytes[at++];
    let count = tag - Tag.FixArray;
    if (tag === Tag.Array16) count = (bytes[at++] << 8) | bytes[at++];
    else if (!(count >= 0 && count < 16)) return -1;
    let hash = count;
    for (; count > 0 && at < limit; count--) {
      const head = bytes[at++];
      const size = head === Tag.String8 ? bytes[at++] : head - Tag.FixString;
      if (head !== Tag.String8 && !(size >= 0 && size < 32)) return -1;
      names?.push(bytes.toString('utf8', at, at + size));
      const sample = size | (bytes[at + (size >> 1) - 1] << 8) | (bytes[at + size - 1] << 16);
      hash = Math.imul(hash ^ sample, 0x9e3779b1);
      hash ^= hash >>> 15;
      at += size;
    }
    this.end = at;
    return count === 0 && at <= limit ? hash >>> 2 : -1;
  }
}

function startsWith(view: DataView, start: number, size: number, encoded: DataView): boolean {
  if (encoded.byteLength !== size) return false;
  let i = 0;
  for (; i + 4 <= size; i += 4) {
    if (view.getInt32(start + i, true) !== encoded.getInt32(i, true)) return false;
  }
  for (; i < size; i++) if (view.getUint8(start + i) !== encoded.getUint8(i)) return false;
  return true;
}
