import { cloneBytes, cloneSlice, type Slice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { KiB, MiB } from '../base/limits.js';
import type { ValueEncoding } from '../base/settings.js';
import { withBaseTypes } from './base-types.js';
import { ownCopy } from './keys.js';
import { msgpackEncoder, type RecordEncoder, type RecordEncoderClass } from './libraries.js';
import { guarded, lostSubclass, met } from './msgpack.js';
import { PlainCodec } from './plain/codec.js';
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

/** msgpackr returns its own buffer, and writes the next value over this one. */
const REUSE_AND_RESET = 512 | 1024;
/** msgpackr would keep a buffer of up to 1 GiB for good. */
const MAX_KEPT_BUFFER = 16 * MiB;
const STORE_IS_BUSY = new Error('The structures cannot be saved right now');
/** Both libraries write -0 as the integer 0, and read it back whole from a 64-bit float. */
const NEGATIVE_ZERO: Partial<Record<ValueEncoding, Buffer>> = {
  msgpack: Buffer.from('cb8000000000000000', 'hex'),
  cbor: Buffer.from('fb8000000000000000', 'hex'),
};

/** The libraries keep their position in module variables, so one call would write into another. */
let busy = false;

/** MessagePack or CBOR, with shared structures if there is a store for them. */
export class RecordCodec implements ValueCodec {
  readonly canonical: ValueCodec['canonical'];
  readonly encodeCanonical: ValueCodec['encodeCanonical'];
  private library: RecordEncoder;
  /** Follows the structures of `library`, and is missing until that has loaded them. */
  private plain: PlainCodec | undefined;
  /** Whether `library` is msgpackr with its default options. */
  private standard: boolean;
  private readonly Encoder: RecordEncoderClass;
  private inline: RecordEncoder | undefined;
  /** Whether the encoder is known to work on parts of buffers, which avoids a copy each way. */
  private readonly inPlace: boolean;
  private readonly options: object;
  private saves = 0;
  private readonly range = { start: 0, end: 0 };

  constructor(
    private readonly encoding: ValueEncoding,
    Encoder: RecordEncoderClass,
    options: { randomAccessStructure?: unknown },
    private readonly structures: StructureStore | undefined,
  ) {
    this.Encoder = encoding === 'msgpack' ? guarded(Encoder) : Encoder;
    this.options = { ...options, copyBuffers: true };
    this.inPlace = Encoder === msgpackEncoder() && !options.randomAccessStructure;
    this.standard = this.inPlace && Object.keys(options).length === 0;
    this.library = this.createEncoder();
    if (!structures) return;
    this.canonical = (bytes, start, end) => this.reencode(cloneBytes(bytes, start, end));
    this.encodeCanonical = (value) => this.reencode(cloneSlice(this.encode(value, true)));
  }

  /** Whoever holds it may change its options, so from here on it handles every value itself. */
  get encoder(): RecordEncoder {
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
    if (!this.inPlace) return this.library.decode(ownCopy(bytes, start, end));
    if (start === 0) return this.library.decode(bytes, end);
    this.range.start = start;
    this.range.end = end;
    return this.library.decode(bytes, this.range);
  }

  /** Bytes that do not decode, or whose value cannot be written again, equal only themselves. */
  private reencode(bytes: Buffer): Buffer {
    try {
      return cloneSlice(this.encode(this.decode(bytes, 0, bytes.length), true));
    } catch (error) {
      if (error instanceof SluiceError) throw error;
      return bytes;
    }
  }

  private encodeWhole(value: unknown, inline: boolean): Slice {
    met.anything = met.mapSubclass = false;
    let encoded = this.encodeAsItIs(value, inline);
    if (!met.anything || !lostSubclass(this.library, encoded)) return encoded;
    encoded = this.encodeAsItIs(withBaseTypes(value), inline);
    if (!lostSubclass(this.library, encoded)) return encoded;
    throw new TypeError('an instance of a class holds a subclass of Map or of a typed array');
  }

  private encodeAsItIs(value: unknown, inline: boolean): Slice {
    try {
      if (!inline) return this.encodeWith(this.library, value);
    } catch (error) {
      if (!this.structures) throw error;
      // The encoder may now count on a structure that was never saved.
      this.library = this.createEncoder();
      if (error !== STORE_IS_BUSY) throw error;
    }
    this.inline ??= new this.Encoder({
      ...this.options,
      maxSharedStructures: 0,
      randomAccessStructure: false,
    });
    return this.encodeWith(this.inline, value);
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

  private createEncoder(): RecordEncoder {
    const { structures } = this;
    this.plain = this.standard && !structures ? new PlainCodec() : undefined;
    if (!structures) return new this.Encoder({ ...this.options });
    const follow = (list: unknown): void => {
      if (this.standard) this.plain = PlainCodec.sharing(list);
    };
    const getStructures = (): unknown => {
      const bytes = structures.load();
      const list = bytes && encoder.decode(bytes);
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
    const encoder = new this.Encoder({ ...this.options, getStructures, saveStructures });
    return encoder;
  }
}

function isCompatible(existing: unknown, compatibility: Compatibility): boolean {
  if (typeof compatibility === 'function') return compatibility(existing);
  return !existing || (existing as unknown[]).length === compatibility;
}
