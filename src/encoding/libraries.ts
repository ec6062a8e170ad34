/* Finds msgpackr and cbor-x. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Encoder as ImportedEncoder } from 'msgpackr';
import { SluiceError } from '../base/errors.js';

/** What msgpackr and cbor-x have in common. */
export interface RecordEncoder {
  encode(value: unknown, mode?: number): Buffer & { start?: number; end?: number };
  decode(bytes: Buffer, range?: number | { start: number; end: number }): unknown;
  useBuffer?(buffer: Buffer): void;
}

export type RecordEncoderClass = new (options: object) => RecordEncoder;

let chosen: RecordEncoderClass | undefined;

/**
 * msgpackr has one list of extensions for `import` and another for `require`. A program that has
 * required both that package and this one means the second, as it does with lmdb-js.
 */
export function msgpackEncoder(): RecordEncoderClass {
  if (chosen) return chosen;
  const require = createRequire(import.meta.url);
  const wasRequired = fileURLToPath(import.meta.url) in require.cache;
  const required = wasRequired ? require.cache[require.resolve('msgpackr')] : undefined;
  const library = required?.exports as { Encoder: unknown } | undefined;
  return (chosen = (library?.Encoder ?? ImportedEncoder) as RecordEncoderClass);
}

export function cborEncoder(): RecordEncoderClass {
  try {
    return (createRequire(import.meta.url)('cbor-x') as { Encoder: RecordEncoderClass }).Encoder;
  } catch (cause) {
    const message = "encoding 'cbor' needs the cbor-x package: npm install cbor-x";
    throw new SluiceError('SLUICE_INVALID_OPTION', message, { cause });
  }
}
