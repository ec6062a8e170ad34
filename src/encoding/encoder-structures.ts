/* Keeps the structures that msgpackr and cbor-x hold in memory equal to those that are stored. */
import type { RecordEncoder } from './libraries.js';

/** The tag with which a CBOR value defines a structure of its own. */
const CBOR_DEFINITION = Buffer.of(0xd9, 0xdf, 0xff);

type CborEncoder = RecordEncoder & { structures: unknown[]; sharedVersion?: number };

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
