/* msgpackr, watched for the values that it would damage without an error. */
import type { Slice } from '../base/bytes.js';
import { isError } from '../base/realm.js';
import type { RecordEncoder, RecordEncoderClass } from './libraries.js';

/** The extension for typed arrays, and the type code that msgpackr gives to a subclass of one. */
const UNKNOWN_TYPED_ARRAY = Buffer.of(0x74, 0xff);

/** What the encoders have met in the value that is being encoded. */
export const met = { anything: false, mapSubclass: false };

const guardedClasses = new WeakMap<RecordEncoderClass, RecordEncoderClass>();

/** A subclass whose hooks fill {@link met}. They also see what `toJSON` and extensions return. */
export function guarded(Encoder: RecordEncoderClass): RecordEncoderClass {
  const known = guardedClasses.get(Encoder);
  if (known) return known;
  class Guarded extends Encoder {
    constructor(options: { useRecords?: boolean | ((object: object) => boolean) }) {
      const { useRecords: given = true } = options;
      const useRecords =
        typeof given === 'function'
          ? (object: object) => checkObject(object) && given(object)
          : given && checkObject;
      super({ ...options, useRecords });
    }

    /** Without it, msgpackr stores most typed arrays as leftovers of earlier values. */
    get moreTypes(): boolean {
      return (met.anything = true);
    }

    set moreTypes(_ignored: boolean) {}
  }
  guardedClasses.set(Encoder, Guarded);
  return Guarded;
}

function checkObject(object: object): true {
  // msgpackr notes each shape under this name, in the very tree that it builds of property names.
  if ('__keys__' in object) {
    throw new TypeError('msgpackr cannot store a property named __keys__');
  }
  if (object.constructor !== Object && object instanceof Map) met.anything = met.mapSubclass = true;
  return true;
}

/** Whether the value just encoded held a subclass of Map, now empty, or of a typed array, now unreadable. */
export function lostSubclass(encoder: RecordEncoder, { bytes, start, end }: Slice): boolean {
  const { mapSubclass } = met;
  met.anything = met.mapSubclass = false;
  if (mapSubclass) return true;
  const encoded = bytes.subarray(start, end);
  if (!encoded.includes(UNKNOWN_TYPED_ARRAY)) return false;
  try {
    encoder.decode(Buffer.from(encoded));
    return false;
  } catch (error) {
    // Any other failure is that of an extension which this program can write and not read.
    return isError(error) && error.message.includes('typed array');
  }
}
