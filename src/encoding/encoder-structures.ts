/* Keeps the structures that msgpackr and cbor-x hold in memory equal to those that are stored. */
import { types } from 'node:util';
import type { ValueEncoding } from '../base/settings.js';
import type { RecordEncoder } from './libraries.js';

/** The tag with which a CBOR value defines a structure of its own. */
const CBOR_DEFINITION = Buffer.of(0xd9, 0xdf, 0xff);

type CborEncoder = RecordEncoder & { structures: unknown[]; sharedVersion?: number };

interface StructureSettings {
  structures?: readonly (readonly string[])[];
  getStructures?: () => unknown;
  saveStructures?: unknown;
}

/**
 * Removes the settings with which a program keeps structures itself, for a table that has a place
 * for them. Returns what gives those structures, since values that lmdb-js wrote depend on them.
 */
export function takeOwnStructures(
  settings: StructureSettings,
  encoding: ValueEncoding,
): (() => unknown) | undefined {
  const { structures, getStructures } = settings;
  delete settings.structures;
  delete settings.getStructures;
  delete settings.saveStructures;
  if (!structures?.length) return getStructures && (() => copyOf(getStructures()));
  return () => copyOf(encoding === 'cbor' ? { structures } : structures);
}

/** An encoder adds to the list that it is given, and the program may give that to other tables too. */
function copyOf(part: unknown): unknown {
  if (Array.isArray(part)) return part.map(copyOf);
  if (typeof part !== 'object' || part === null) return part;
  const isMap = types.isMap(part);
  const entries = isMap ? [...(part as Map<string, unknown>)] : Object.entries(part);
  const copies = entries.map(([name, value]) => [name, copyOf(value)] as const);
  return isMap ? new Map(copies) : Object.fromEntries(copies);
}

/** Leaves the encoder as its constructor made it, so that it loads the structures when it needs them. */
export function unloadStructures(encoder: RecordEncoder): void {
  Object.assign(encoder, {
    structures: Object.assign([], { uninitialized: true, sharedLength: 0 }),
    typedStructs: undefined,
    lastNamedStructuresLength: 0,
    lastTypedStructuresLength: 0,
  });
}

/**
 * When cbor-x reads a value that defines its own structures, it puts those in the place of shared
 * ones and leaves them there. Later values would be read, and written, with the wrong names.
 */
export function protectCborStructures(library: RecordEncoder): void {
  const encoder = library as CborEncoder;
  const decode = encoder.decode.bind(encoder);
  encoder.decode = (bytes, end) => {
    // A program's own call may pass a Uint8Array that is no Buffer.
    const searchable = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes as Uint8Array);
    if (!searchable.includes(CBOR_DEFINITION)) return decode(bytes, end);
    const { structures, sharedVersion } = encoder;
    const before = structures.slice();
    try {
      return decode(bytes, end);
    } finally {
      const hasLoaded =
        encoder.structures !== structures || encoder.sharedVersion !== sharedVersion;
      if (hasLoaded) unloadStructures(encoder);
      else structures.splice(0, structures.length, ...before);
    }
  };
}
