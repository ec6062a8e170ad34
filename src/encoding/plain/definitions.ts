/* eslint-disable @typescript-eslint/no-unsafe-enum-comparison -- tags are read from bytes */
/* What the plain reader knows of each list of property names. */
import { copyBytes } from '../../base/bytes.js';
import { KiB, MiB } from '../../base/limits.js';
import { Tag } from './format.js';

/** Compiled code is slower than the loop until the runtime has optimised it. */
const COMPILE_AFTER = 1000;
const MAX_COMPILED_NAMES = 128;
const MEMORY_SIZE = MiB;
const MAX_KNOWN_SIZE = 4 * KiB;
/** Bounds the number of definitions that are known, however short they are. */
const MIN_CHARGE = 64;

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

interface Known {
  /** Where its bytes are in the finder's memory. */
  start: number;
  size: number;
  definition: Definition;
}

/** Finds the definitions that values carry with them, by their bytes, without decoding each anew. */
export class DefinitionFinder {
  /** Where the last one that was found ends. */
  end = 0;
  /** By hash. All are forgotten at once when their memory is full. */
  private readonly known = new Map<number, Known>();
  private readonly memory = Buffer.allocUnsafeSlow(MEMORY_SIZE);
  private readonly memoryView = new DataView(this.memory.buffer);
  private used = 0;

  /** @param start Where the array of names is. Returns undefined unless that is plainly one. */
  find(bytes: Buffer, view: DataView, start: number, limit: number): Definition | undefined {
    const hash = this.walk(bytes, start, limit, undefined);
    if (hash < 0) return undefined;
    const size = this.end - start;
    const known = this.known.get(hash);
    if (known?.size === size && areEqual(view, start, this.memoryView, known.start, size)) {
      return known.definition;
    }
    const names: string[] = [];
    this.walk(bytes, start, limit, names);
    const definition = new Definition(names);
    if (size > MAX_KNOWN_SIZE) return definition;
    if (this.used + size > MEMORY_SIZE) {
      this.known.clear();
      this.used = 0;
    }
    copyBytes(bytes, start, start + size, this.memory, this.used);
    this.known.set(hash, { start: this.used, size, definition });
    this.used += Math.max(size, MIN_CHARGE);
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

function areEqual(a: DataView, aStart: number, b: DataView, bStart: number, size: number): boolean {
  let i = 0;
  for (; i + 4 <= size; i += 4) {
    if (a.getInt32(aStart + i, true) !== b.getInt32(bStart + i, true)) return false;
  }
  for (; i < size; i++) if (a.getUint8(aStart + i) !== b.getUint8(bStart + i)) return false;
  return true;
}
