import { type BaseType, baseTypeOf, isRecognised, type RecordFormat } from './base-types.js';
import type { RecordEncoder } from './libraries.js';

/** The settings of msgpackr and cbor-x that decide which parts of a value are written. */
interface Settings {
  structuredClone?: boolean;
  useToJSON?: boolean;
  pack?: unknown;
  useRecords?: unknown;
  mapsAsObjects?: boolean;
  allowArraysInMapKeys?: boolean;
}

const STOP = new Error('The encoder was only asked how it would store this object');

/**
 * Tells which instances of classes an encoder stores by their contents. The others go through
 * `toJSON`, an iterator or an extension, so what they hold says nothing of what will be written.
 */
export class Instances {
  /** Prototypes. An extension can be added at any time, but never taken back. */
  private readonly extended = new WeakSet<object>();

  constructor(
    readonly format: RecordFormat,
    private readonly encoder: RecordEncoder & Settings,
  ) {}

  get keepsReferences(): boolean {
    return Boolean(this.encoder.structuredClone);
  }

  get writesStringsOnce(): boolean {
    return this.format === 'cbor' && Boolean(this.encoder.pack);
  }

  /** cbor-x notes each shape under this name, in the very tree that it builds of property names. */
  refuseKeysProperty(): void {
    if (this.format !== 'cbor' || this.encoder.useRecords === false) return;
    throw new TypeError('cbor-x cannot store a property named __keys__');
  }

  /** msgpackr writes any key of a Map, but when it reads maps as objects it fails on these. */
  checkMapKeys(map: Map<unknown, unknown>): void {
    const { mapsAsObjects, allowArraysInMapKeys } = this.encoder;
    if (this.format !== 'msgpack' || !mapsAsObjects) return;
    for (const key of map.keys()) {
      if (typeof key !== 'object' || key === null) continue;
      const type = baseTypeOf(key);
      if (type === 'Array' ? allowArraysInMapKeys : type === 'Object' && 'toJSON' in key) continue;
      throw new TypeError(
        'with mapsAsObjects or without useRecords, a Map cannot have object keys',
      );
    }
  }

  /**
   * @param unextended The prototypes that the encoder was asked about for the value at hand. Without
   * it the encoder is not asked, and false only means that no extension is known.
   */
  isOpaque(instance: object, type: BaseType, unextended: Set<object> | undefined): boolean {
    if (type === 'Object' && this.replacesItself(instance)) return true;
    const prototype = Object.getPrototypeOf(instance) as object | null;
    if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
    if (this.hasBuiltInExtension(instance, type)) return false;
    if (this.extended.has(prototype)) return true;
    if (!unextended || unextended.has(prototype)) return false;
    const found = this.hasExtension(instance);
    (found ? this.extended : unextended).add(prototype);
    return found;
  }

  private replacesItself(instance: Partial<Iterable<unknown>> & { toJSON?: unknown }): boolean {
    if (this.format === 'msgpack') return Boolean(instance.toJSON);
    return Boolean(instance[Symbol.iterator] ?? (this.encoder.useToJSON && instance.toJSON));
  }

  private hasBuiltInExtension(instance: object, type: BaseType): boolean {
    if (type === 'Map' || type === 'DataView') return instance.constructor === globalThis[type];
    return type !== 'Object' && type !== 'Array' && isRecognised(instance, type, this.format);
  }

  /**
   * Neither library lists its extensions. So the encoder is given a stand-in that stops it at the
   * first property which it reads. Without an extension, that is the one for its own fallback.
   */
  private hasExtension(instance: object): boolean {
    const forMsgpack = Array.isArray(instance) ? 'length' : 'toJSON';
    const fallback = this.format === 'msgpack' ? forMsgpack : Symbol.iterator;
    let first: PropertyKey | undefined;
    const standIn = new Proxy(instance, {
      get(target, name) {
        if (name === 'constructor') return target.constructor;
        first ??= name;
        throw STOP;
      },
    });
    try {
      // In an array, so that no setting for the outermost object applies.
      this.encoder.encode([standIn]);
    } catch {
      // STOP, or what an extension made of the stand-in. A real failure recurs with the real value.
    }
    return first !== fallback;
  }
}
