import { cloneBytes, cloneSlice, type Slice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { KiB, MiB } from '../base/limits.js';
import { isPlainObject } from '../base/realm.js';
import type { ValueEncoding } from '../base/settings.js';
import { type BaseType, withBaseTypes } from './base-types.js';
import {
  protectCborStructures,
  takeOwnStructures,
  unloadStructures,
} from './encoder-structures.js';
import { Instances } from './instances.js';
import { ownCopy } from './keys.js';
import {
  msgpackEncoder,
  type RecordEncoder,
  type RecordEncoderClass,
  REUSE_AND_RESET,
} from './libraries.js';
import { guarded, lostSubclass, met } from './msgpack.js';
import { decodeApart } from './msgpack-source.js';
import { PlainCodec } from './plain/codec.js';
import { surveyRecord } from './survey.js';
import { encodeBytesOrText, encodedSlice, type ValueCodec } from './values.js';

/** Where one database's shared structures are kept. They only ever grow. */
export interface StructureStore {
  /** The committed structures, in a buffer of their own. */
  load(): Buffer | undefined;
  /**
   * Calls `change` under the writer lock, and journals what it returns, if anything. Returns
   * false if that cannot be done without waiting.
   */
  update(change: () => Buffer | undefined): boolean;
}

type Compatibility = number | ((existing: unknown) => boolean);

/** msgpackr would keep a buffer of up to 1 GiB for good. */
const MAX_KEPT_BUFFER = 16 * MiB;
const STORE_IS_BUSY = new Error('The structures cannot be saved right now');
/** Both libraries write -0 as the integer 0, and read it back whole from a 64-bit float. */
const NEGATIVE_ZERO: Partial<Record<ValueEncoding, Buffer>> = {
  msgpack: Buffer.from('cb8000000000000000', 'hex'),
  cbor: Buffer.from('fb8000000000000000', 'hex'),
};

/** The settings that the libraries read for each value, so that a program can change them later. */
const LIVE_SETTINGS = [
  ...['structuredClone', 'bundleStrings', 'useFloat32', 'useTimestamp32', 'onInvalidDate'],
  ...['encodeUndefinedAsNil', 'largeBigIntToFloat', 'largeBigIntToString', 'int64AsType'],
  ...['mapsAsObjects', 'mapAsEmptyObject', 'setAsEmptyObject', 'writeFunction', 'useToJSON'],
  ...['useTag259ForMaps', 'tagUint8Array', 'alwaysUseFloat', 'int64AsNumber'],
];

/** The libraries keep their position in module variables, so one call would write into another. */
let busy = false;

/** MessagePack or CBOR, with shared structures if there is a store for them. */
export class RecordCodec implements ValueCodec {
  readonly canonical: ValueCodec['canonical'];
  readonly encodeCanonical: ValueCodec['encodeCanonical'];
  /** Made when it is first needed, which for plain data is never. */
  private madeLibrary: RecordEncoder | undefined;
  /** Follows the structures of `library`, and is missing until that has loaded them. */
  private plain: PlainCodec | undefined;
  /** Whether `library` is msgpackr with its default options. */
  private standard: boolean;
  /** Whether the program holds `library`. */
  private exposed = false;
  private inline: RecordEncoder | undefined;
  /** Missing for a class of the program's own, of whose format nothing is known. */
  private readonly format: 'msgpack' | 'cbor' | undefined;
  private instances: Instances | undefined;
  /** Whether the encoder is known to work on parts of buffers, which avoids a copy each way. */
  private readonly inPlace: boolean;
  private readonly options: object;
  /** What the program gave as structures. They count until the store has any. */
  private readonly ownStructures: (() => unknown) | undefined;
  private saves = 0;

  /** @param givenEncoder By default msgpackr's, which is then loaded only if it is needed. */
  constructor(
    private readonly encoding: ValueEncoding,
    private readonly givenEncoder: RecordEncoderClass | undefined,
    options: { randomAccessStructure?: unknown },
    private readonly structures: StructureStore | undefined,
  ) {
    this.format = encoding === 'msgpack' || encoding === 'cbor' ? encoding : undefined;
    this.options = { ...options, copyBuffers: true };
    if (structures && encoding !== 'custom')
      this.ownStructures = takeOwnStructures(this.options, encoding);
    const isMsgpackr = !givenEncoder || givenEncoder === msgpackEncoder();
    this.inPlace = isMsgpackr && !options.randomAccessStructure;
    this.standard = this.inPlace && Object.keys(options).length === 0;
    if (this.standard && !structures) this.plain = new PlainCodec();
    else this.madeLibrary = this.createEncoder();
    if (!structures) return;
    this.canonical = (bytes, start, end) =>
      this.reencode(cloneBytes(bytes, start, end), (own) => this.decode(own, 0, own.length));
    this.encodeCanonical = (value) =>
      this.reencode(cloneSlice(this.encode(value, true)), (own) =>
        this.inlineEncoder().decode(own, own.length),
      );
  }

  /** Whoever holds it may change its options, so from here on it handles every value itself. */
  get encoder(): RecordEncoder {
    if (!this.exposed && this.structures && this.format) this.guardDirectCalls();
    this.exposed = true;
    this.standard = false;
    this.plain = undefined;
    return this.library;
  }

  get decoder(): RecordEncoder {
    return this.encoder;
  }

  /** @param inline Neither use nor save a shared structure. */
  encode(value: unknown, inline = false): Slice {
    if (typeof value === 'function') throw new TypeError('a function cannot be stored');
    const zero = Object.is(value, -0) && NEGATIVE_ZERO[this.encoding];
    if (zero) return encodeBytesOrText(zero);
    if (busy)
      throw new TypeError('a getter or toJSON cannot store one value in the middle of another');
    busy = true;
    try {
      return (inline ? undefined : this.plain?.encode(value)) ?? this.encodeWhole(value, inline);
    } finally {
      busy = false;
    }
  }

  decode(bytes: Buffer, start: number, end: number): unknown {
    if (start === end) throw new RangeError('it is empty');
    const value = this.plain?.decode(bytes, start, end);
    if (value !== undefined) return value;
    if (this.inPlace) return decodeApart(this.library, bytes, start, end);
    return this.library.decode(ownCopy(bytes, start, end));
  }

  private get library(): RecordEncoder {
    return (this.madeLibrary ??= this.createEncoder());
  }

  private newEncoder(options: object): RecordEncoder {
    const Given = this.givenEncoder ?? msgpackEncoder();
    const Encoder = this.encoding === 'msgpack' ? guarded(Given) : Given;
    return new Encoder({ ...this.options, ...options });
  }

  /** Bytes that do not decode, or whose value cannot be written again, equal only themselves. */
  private reencode(bytes: Buffer, decode: (bytes: Buffer) => unknown): Buffer {
    try {
      return cloneSlice(this.encode(decode(Buffer.from(bytes)), true));
    } catch (error) {
      if (error instanceof SluiceError) throw error;
      return bytes;
    }
  }

  private encodeWhole(given: unknown, inline: boolean): Slice {
    if (this.format) this.instances ??= new Instances(this.format, this.library);
    const value = this.instances ? surveyRecord(given, this.instances) : given;
    met.anything = met.mapSubclass = false;
    let encoded = this.encodeAsItIs(value, inline);
    if (!met.anything || !lostSubclass(this.library, encoded)) return encoded;
    encoded = this.encodeAsItIs(withBaseTypes(value, 'msgpack', mayHavePrivateState), inline);
    if (!lostSubclass(this.library, encoded)) return encoded;
    throw new TypeError('an instance of a class holds a subclass of Map or of a typed array');
  }

  private encodeAsItIs(value: unknown, inline: boolean): Slice {
    try {
      if (!inline) return this.encodeWith(this.library, value);
    } catch (error) {
      if (!this.structures) throw error;
      this.forgetStructures();
      if (error !== STORE_IS_BUSY) throw error;
    }
    return this.encodeWith(this.inlineEncoder(), value);
  }

  private encodeWith(encoder: RecordEncoder, value: unknown): Slice {
    if (!this.inPlace) {
      // cbor-x swallows an error, and returns half a value, from a call that saves a structure.
      const { saves } = this;
      const whole = encoder.encode(value);
      return encodeBytesOrText(saves === this.saves ? whole : encoder.encode(value));
    }
    const bytes = encoder.encode(value, REUSE_AND_RESET);
    if (bytes.length > MAX_KEPT_BUFFER) encoder.useBuffer?.(Buffer.allocUnsafeSlow(64 * KiB));
    return encodedSlice(bytes, bytes.start ?? 0, bytes.end ?? bytes.length);
  }

  /** An encoder whose values carry their structures with them. */
  private inlineEncoder(): RecordEncoder {
    this.inline ??= this.newEncoder({ maxSharedStructures: 0, randomAccessStructure: false });
    if (this.exposed && this.format) {
      for (const name of LIVE_SETTINGS) {
        Reflect.set(this.inline, name, Reflect.get(this.library, name));
      }
    }
    return this.inline;
  }

  /** After a failure the encoder may count on a structure that was never saved. */
  private forgetStructures(): void {
    if (!this.format) {
      this.madeLibrary = this.createEncoder();
      return;
    }
    // The program may hold the encoder, so it is not replaced.
    this.plain = undefined;
    unloadStructures(this.library);
  }

  /** A program's own call of `db.encoder.encode` can fail to save a structure as well. */
  private guardDirectCalls(): void {
    const { library } = this;
    const unguarded = library.encode.bind(library);
    library.encode = (value, mode) => {
      try {
        return unguarded(value, mode);
      } catch (error) {
        this.forgetStructures();
        if (error !== STORE_IS_BUSY) throw error;
        return this.inlineEncoder().encode(value, mode);
      }
    };
    if (this.encoding === 'msgpack') Reflect.set(library, 'pack', Reflect.get(library, 'encode'));
  }

  private createEncoder(): RecordEncoder {
    const { structures } = this;
    if (!structures) return this.newEncoder({});
    this.plain = undefined;
    const follow = (list: unknown): void => {
      if (this.standard) this.plain = PlainCodec.sharing(list);
    };
    const getStructures = (): unknown => {
      const bytes = structures.load();
      const list = bytes ? encoder.decode(bytes) : this.ownStructures?.();
      follow(list);
      return list;
    };
    const saveStructures = (list: unknown, compatibility: Compatibility): boolean => {
      let saved = false;
      const ran = structures.update(() => {
        saved = isCompatible(getStructures(), compatibility);
        const bytes = saved ? encoder.encode(list) : undefined;
        return bytes && cloneBytes(bytes, 0, bytes.length);
      });
      if (!ran) throw STORE_IS_BUSY;
      this.saves++;
      if (saved) follow(list);
      // On false, the encoder loads what another opener has saved and starts again.
      return saved;
    };
    const encoder = this.newEncoder({ getStructures, saveStructures });
    if (this.encoding === 'cbor') protectCborStructures(encoder);
    return encoder;
  }
}

/** Whether a copy of this instance could lack something that the encoder would have written. */
function mayHavePrivateState(instance: object, type: BaseType): boolean {
  if (type === 'Map' || type === 'TypedArray' || instance.constructor === Set) return false;
  return !isPlainObject(instance);
}

function isCompatible(existing: unknown, compatibility: Compatibility): boolean {
  if (typeof compatibility === 'function') return compatibility(existing);
  return !existing || (existing as unknown[]).length === compatibility;
}
