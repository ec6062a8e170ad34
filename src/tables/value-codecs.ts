import type { KeyEncoding, Settings, ValueEncoding } from '../base/settings.js';
import type { KeyEncoder } from '../encoding/keys.js';
import { cborEncoder, type RecordEncoderClass } from '../encoding/libraries.js';
import { actsAsOrderedBinary, orderedEncoder } from '../encoding/ordered.js';
import { RecordCodec, type StructureStore } from '../encoding/record-codec.js';
import {
  binaryCodec,
  customCodec,
  type CustomDecoder,
  type CustomEncoder,
  jsonCodec,
  keyLikeCodec,
  stringCodec,
  type ValueCodec,
} from '../encoding/values.js';
import { hasMethods, invalidOption } from '../options/checks.js';
import type { DatabaseOptions } from '../options/types.js';

/** Settings of msgpackr and cbor-x that lmdb-js also takes beside its own options. */
const ENCODER_SETTINGS = [
  'encodeUndefinedAsNil',
  'freezeData',
  'getStructures',
  'int64AsNumber',
  'largeBigIntToFloat',
  'mapsAsObjects',
  'maxSharedStructures',
  'onInvalidDate',
  'pack',
  'randomAccessStructure',
  'saveStructures',
  'shouldShareStructure',
  'structuredClone',
  'useBigIntExtension',
  'useFloat32',
  'useRecords',
  'useTag259ForMaps',
  'useTimestamp32',
  'variableMapSize',
];

/** The part of `options` that a root database hands down to the encoders of its named ones. */
export function encoderSettingsOf(options: object): object {
  const settings = Object.entries(options).filter(([name]) => ENCODER_SETTINGS.includes(name));
  return Object.fromEntries(settings);
}

function encoderClassOf({ encoder }: DatabaseOptions): RecordEncoderClass | undefined {
  return hasMethods(encoder, 'Encoder')
    ? (encoder as { Encoder: RecordEncoderClass }).Encoder
    : undefined;
}

/**
 * The library of another installation or module format has other functions, so its conduct counts.
 *
 * @param isRecorded The table was written in ordered-binary. Earlier versions did that for any encoder of
 * the library's shape and never called it, so calling it now would hide those entries.
 */
function isOrderedBinary(encoder: unknown, isRecorded: boolean): boolean {
  const { writeKey, readKey = orderedEncoder.readKey } = encoder as typeof orderedEncoder;
  if (writeKey === orderedEncoder.writeKey && readKey === orderedEncoder.readKey) return true;
  const looksLikeIt =
    writeKey === orderedEncoder.writeKey ||
    (hasMethods(encoder, 'enableNullTermination') &&
      writeKey.length === orderedEncoder.writeKey.length);
  return looksLikeIt && (isRecorded || actsAsOrderedBinary({ writeKey, readKey }));
}

/** The encoding that the options ask for, if any. As in lmdb-js, an `encoder` beats most names. */
export function givenEncoding(
  options: DatabaseOptions,
  recorded?: Settings | null,
): ValueEncoding | undefined {
  const { encoding } = options;
  const encoder: unknown = options.encoder;
  if (encoding === 'json' || encoding === 'ordered-binary') return encoding;
  const instance: unknown = encoderClassOf(options)?.prototype ?? encoder;
  if (hasMethods(instance, 'unpack', 'unpackMultiple')) return 'msgpack';
  if (hasMethods(instance, 'decodeMultiple', 'findCommonStringsToPack')) return 'cbor';
  if (instance !== encoder || hasMethods(encoder, 'encode')) return 'custom';
  // Under any other encoding, lmdb-js takes such an object as settings for msgpackr or cbor-x.
  if (hasMethods(encoder, 'writeKey') && (encoding === 'binary' || encoding === 'string')) {
    const isRecorded = recorded?.encoding === 'ordered-binary';
    return isOrderedBinary(encoder, isRecorded) ? 'ordered-binary' : 'custom';
  }
  if (options.decoder) throw invalidOption('A decoder needs an encoder that has an encode method');
  return encoding;
}

export function givenKeyEncoding(
  options: DatabaseOptions,
  recorded?: Settings | null,
): KeyEncoding | undefined {
  const { keyEncoding } = options;
  if (keyEncoding === 'uint32' || keyEncoding === 'binary' || !options.keyEncoder)
    return keyEncoding;
  const isRecorded = recorded?.keyEncoding === 'ordered-binary';
  return isOrderedBinary(options.keyEncoder, isRecorded) ? 'ordered-binary' : 'custom';
}

/** Whether the codec for these options can keep shared structures. */
export function sharesStructures(encoding: ValueEncoding, options: DatabaseOptions): boolean {
  if (encoding === 'custom') return encoderClassOf(options) !== undefined;
  return encoding === 'msgpack' || encoding === 'cbor';
}

/** @param inherited What {@link encoderSettingsOf} gave for the root's options. */
export function createValueCodec(
  encoding: ValueEncoding,
  options: DatabaseOptions,
  inherited: object,
  structures: StructureStore | undefined,
): ValueCodec {
  if (encoding === 'json') return jsonCodec(options.decoder ? decoderOf(options) : undefined);
  if (encoding === 'string') return stringCodec;
  if (encoding === 'binary') return binaryCodec;
  if (encoding === 'ordered-binary') return keyLikeCodec();
  const encoder = options.encoder as object | undefined;
  const Encoder = encoderClassOf(options);
  if (!Encoder && hasMethods(encoder, 'encode')) {
    const decoder = hasMethods(encoder, 'decode') ? (encoder as CustomDecoder) : decoderOf(options);
    const format = encoding === 'custom' ? undefined : encoding;
    return customCodec(encoder as CustomEncoder, decoder, format);
  }
  if (!Encoder && encoding === 'custom') {
    if (hasMethods(encoder, 'readKey')) return keyLikeCodec(encoder as KeyEncoder);
    throw invalidOption('An encoder with writeKey needs readKey too');
  }
  const settings = { ...inherited, ...encoderSettingsOf(options), ...(Encoder ? {} : encoder) };
  if (encoding === 'msgpack' && 'moreTypes' in settings && settings.moreTypes === false) {
    throw invalidOption(
      'encoder.moreTypes cannot be false: typed arrays would be stored as bytes of earlier values',
    );
  }
  const library = Encoder ?? (encoding === 'cbor' ? cborEncoder() : undefined);
  return new RecordCodec(encoding, library, settings, structures);
}

function decoderOf({ decoder, encoding }: DatabaseOptions): CustomDecoder {
  if (hasMethods(decoder, 'decode')) return decoder as CustomDecoder;
  if (encoding === 'json') throw invalidOption('A decoder needs a decode method');
  throw invalidOption('An encoder with encode needs decode too, or a decoder that has it');
}
