/* Finds msgpackr and cbor-x. */
import { dirname, join } from 'node:path';
import { Encoder as ImportedEncoder } from 'msgpackr';
import { SluiceError } from '../base/errors.js';
import { installation } from '../base/module-formats.js';
import { ownRequire } from '../base/own-files.js';

/** What msgpackr and cbor-x have in common. */
export interface RecordEncoder {
  encode(value: unknown, mode?: number): Buffer & { start?: number; end?: number };
  decode(bytes: Buffer, range?: number | { start: number; end: number }): unknown;
  useBuffer?(buffer: Buffer): void;
}

/** A mode of `encode`: msgpackr returns its own buffer, and writes the next value over this one. */
export const REUSE_AND_RESET: number = 512 | 1024;

export type RecordEncoderClass = new (options: object) => RecordEncoder;

interface Library {
  Encoder: RecordEncoderClass;
}

/** Given by the CommonJS entry point. scripts/relocation.js says when it has a value. */
declare const relocation: { msgpackr(): Library } | undefined;

// Under the CommonJS entry point, `ImportedEncoder` is undefined.
installation.importedEncoder ??= ImportedEncoder;

let chosen: RecordEncoderClass | undefined;

/**
 * msgpackr has one list of extensions for `import` and another for `require`. A program means the
 * one that goes with how it loaded this package, as with lmdb-js. If it loaded this package in both
 * ways, it means the second provided that it has required msgpackr.
 */
export function msgpackEncoder(): RecordEncoderClass {
  if (chosen) return chosen;
  if (typeof relocation !== 'undefined') return (chosen = relocation.msgpackr().Encoder);
  const imported = installation.importedEncoder as RecordEncoderClass | undefined;
  const wasRequired = installation.entries.index?.require !== undefined;
  if (imported && !(wasRequired && requiredMsgpackr() in ownRequire.cache))
    return (chosen = imported);
  return (chosen = (ownRequire(requiredMsgpackr()) as Library).Encoder);
}

/** What `require('msgpackr')` loads. Under Jest's jsdom that call finds an ES module, and fails. */
function requiredMsgpackr(): string {
  return join(dirname(ownRequire.resolve('msgpackr/index-no-eval')), 'node.cjs');
}

export function cborEncoder(): RecordEncoderClass {
  try {
    return (ownRequire('cbor-x') as Library).Encoder;
  } catch (cause) {
    const message = "encoding 'cbor' needs the cbor-x package: npm install cbor-x";
    throw new SluiceError('SLUICE_INVALID_OPTION', message, { cause });
  }
}
