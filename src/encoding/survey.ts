/*
 * A walk of a value before an encoder gets it. The encoders have no limits of their own: they fill
 * gigabytes, overflow the stack, or write a nesting that their decoder cannot follow.
 */
import { SluiceError } from '../base/errors.js';
import { MAX_VALUE_SIZE, MiB } from '../base/limits.js';
import { type BaseType, baseTypeOf, isRecognised, withBaseTypes } from './base-types.js';
import { isSmallJson, isSmallRecord } from './glance.js';
import type { Instances } from './instances.js';
import { NestingScale, SAFE_DEPTH } from './nesting.js';

/** Ends the walk of a cycle. What lies deeper is left to `JSON.stringify`. */
const MAX_JSON_DEPTH = 1500;

/** Most values are within these, and need neither a set of their objects nor a question to the encoder. */
const GLANCE_DEPTH = 24;
const GLANCE_SIZE = MiB;

/** The least that the formats need: for a fraction, and in JSON for `0,` and for `"0":0,`. */
const FRACTION_SIZE = 4;
const JSON_BYTE_SIZE = 2;
const JSON_ELEMENT_SIZE = 6;

/** Returns what msgpackr or cbor-x should be given for this value, or throws if it is beyond a limit. */
export function surveyRecord(value: unknown, instances: Instances): unknown {
  if (typeof value !== 'object' || value === null || isOrdinary(value, instances)) return value;
  const unextended = new Set<object>();
  let walk = new Walk(instances, MAX_VALUE_SIZE, SAFE_DEPTH, unextended);
  if (!walk.visit(value, 0)) {
    if (walk.isTooLarge || walk.metCycle) throw walk.failure();
    walk = weigh(value, instances, unextended, new Set());
    // An object is known to occur again only after its own level was weighed.
    if (walk.repeated?.size) weigh(value, instances, unextended, walk.repeated);
  }
  if (!walk.metStranger) return value;
  return withBaseTypes(value, instances.format, (instance, type) =>
    instances.isOpaque(instance, type, unextended),
  );
}

/** Throws if the value is too large for JSON. */
export function surveyJson(value: unknown): void {
  if (typeof value !== 'object' || value === null || isSmallJson(value)) return;
  const walk = new Walk(undefined, MAX_VALUE_SIZE, MAX_JSON_DEPTH, undefined);
  // `JSON.parse` follows any depth, and `JSON.stringify` says exactly where a cycle is.
  if (!walk.visit(value, 0) && walk.isTooLarge && !walk.metCycle) throw overTheLimit();
}

export function overTheLimit(limit = MAX_VALUE_SIZE): SluiceError {
  const message = `The value has over ${limit} bytes, and the limit is ${limit}`;
  return new SluiceError('SLUICE_VALUE_TOO_LARGE', message);
}

/** Walks a deep value, and throws unless its levels fit on a decoder's stack. */
function weigh(
  value: object,
  instances: Instances,
  unextended: Set<object>,
  repeated: Set<object>,
): Walk {
  const scale = new NestingScale(instances.format, repeated);
  const walk = new Walk(instances, MAX_VALUE_SIZE, 1, unextended, scale);
  if (!walk.visit(value, 0)) throw walk.failure();
  return walk;
}

function isOrdinary(value: object, instances: Instances): boolean {
  try {
    if (isSmallRecord(value)) return true;
    const glance = new Walk(instances, GLANCE_SIZE, GLANCE_DEPTH, undefined);
    return glance.visit(value, 0) && !glance.metStranger;
  } catch {
    // It may be a getter that an extension never calls. If not, the full walk meets it again.
    return false;
  }
}

/** Adds up the least that a value can take. Each `visit` returns false once a limit is passed. */
class Walk {
  /** Whether the value holds an object that the library would mistake for something else. */
  metStranger = false;
  /** The objects that occur twice. Only if references are kept. */
  repeated: Set<object> | undefined = undefined;
  private size = 0;
  /** From the place where a limit was passed, out to the whole value. */
  private path: object[] | undefined = undefined;
  private readonly seen: Set<object> | undefined;
  private readonly countsStrings: boolean;

  /**
   * @param instances Undefined for JSON.
   * @param scale With it, a depth is a share of a decoder's stack, and without it a number of levels.
   */
  constructor(
    private readonly instances: Instances | undefined,
    private readonly maxSize: number,
    private readonly maxDepth: number,
    private readonly unextended: Set<object> | undefined,
    private readonly scale?: NestingScale,
  ) {
    this.seen = unextended && instances?.keepsReferences ? new Set() : undefined;
    this.countsStrings = !instances?.writesStringsOnce;
  }

  get isTooLarge(): boolean {
    return this.size > this.maxSize;
  }

  get metCycle(): boolean {
    return new Set(this.path).size < (this.path?.length ?? 0);
  }

  failure(): Error {
    if (this.metCycle) {
      return new TypeError('it has a cycle, which needs encoder: { structuredClone: true }');
    }
    if (this.isTooLarge) return overTheLimit();
    const levels = (this.path?.length ?? 1) - 1;
    return new RangeError(`it is nested too deeply: the limit is ${levels} such levels`);
  }

  visit(value: unknown, depth: number): boolean {
    if (typeof value === 'string') return this.add(this.sizeOfText(value));
    if (typeof value === 'number') return this.add((value | 0) === value ? 1 : FRACTION_SIZE);
    if (typeof value !== 'object' || value === null) return this.add(1);
    if (this.seen) {
      if (this.seen.has(value)) {
        (this.repeated ??= new Set()).add(value);
        return true;
      }
      this.seen.add(value);
    }
    const { instances } = this;
    let fits: boolean;
    if (!instances) fits = this.visitAsJson(value, depth);
    else if (value.constructor === Object) fits = this.visitProperties(value, depth);
    else if (value.constructor === Array) fits = this.visitItems(value as unknown[], depth);
    else fits = this.visitInstance(value, depth, instances);
    if (!fits) (this.path ??= []).push(value);
    return fits;
  }

  private add(size: number): boolean {
    return (this.size += size) <= this.maxSize;
  }

  private sizeOfText(text: string): number {
    const { length } = text;
    if (!this.countsStrings && length <= this.maxSize) return 1;
    // Counting bytes reads the text, and joins one that is in pieces. A unit takes at most three.
    const room = this.maxSize - this.size;
    const decides = length > GLANCE_SIZE && length <= room && 3 * length > room;
    return 1 + (decides ? Buffer.byteLength(text) : length);
  }

  private visitProperties(object: object, depth: number): boolean {
    depth += this.scale?.shareOf(object, 'Object') ?? 1;
    if (depth > this.maxDepth || !this.add(1)) return false;
    for (const name in object) {
      if (!Object.prototype.hasOwnProperty.call(object, name)) continue;
      if (name === '__keys__') this.instances?.refuseKeysProperty();
      const part = (object as Record<string, unknown>)[name];
      // The other formats write the names once for all objects that have them.
      if (!this.instances && part !== undefined) this.size += name.length;
      if (!this.visit(part, depth)) return false;
    }
    return true;
  }

  private visitItems(items: unknown[], depth: number): boolean {
    const { length } = items;
    depth += this.scale?.shareOf(items, 'Array') ?? 1;
    if (depth > this.maxDepth || !this.add(length > this.maxSize ? length : 1)) return false;
    for (let i = 0; i < length; i++) if (!this.visit(items[i], depth)) return false;
    return true;
  }

  private visitEach(parts: Iterable<unknown>, depth: number): boolean {
    if (depth > this.maxDepth) return false;
    for (const part of parts) if (!this.visit(part, depth)) return false;
    return true;
  }

  private visitAsJson(value: object, depth: number): boolean {
    if (typeof (value as { toJSON?: unknown }).toJSON === 'function') {
      return this.add(Buffer.isBuffer(value) ? JSON_BYTE_SIZE * value.length : 1);
    }
    if (Array.isArray(value)) return this.visitItems(value, depth);
    if (!ArrayBuffer.isView(value)) return this.visitProperties(value, depth);
    return this.add(JSON_ELEMENT_SIZE * ((value as Partial<Uint8Array>).length ?? 0));
  }

  private visitInstance(value: object, depth: number, instances: Instances): boolean {
    if (!this.add(1)) return false;
    if (value instanceof Date) return true;
    const type: BaseType = baseTypeOf(value);
    if (instances.isOpaque(value, type, this.unextended)) return true;
    this.metStranger ||= !isRecognised(value, type, instances.format);
    switch (type) {
      case 'Object':
        return this.visitProperties(value, depth);
      case 'Array':
        return this.visitItems(value as unknown[], depth);
      case 'Map': {
        const map = value as Map<unknown, unknown>;
        instances.checkMapKeys(map);
        depth += this.scale?.shareOf(value, type) ?? 1;
        return this.visitEach(map.keys(), depth) && this.visitEach(map.values(), depth);
      }
      case 'Set':
        return this.visitEach(
          value as Set<unknown>,
          depth + (this.scale?.shareOf(value, type) ?? 1),
        );
      case 'Error': {
        const { message, cause } = value as Error;
        const parts = instances.format === 'cbor' ? [message] : [message, cause];
        return this.visitEach(parts, depth + (this.scale?.shareOf(value, type) ?? 1));
      }
      case 'Date':
      case 'RegExp':
        return true;
      default:
        return this.add((value as ArrayBuffer).byteLength);
    }
  }
}
