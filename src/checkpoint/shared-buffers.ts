/*
 * Memory through which a thread passes records to its worker. V8 counts a buffer that is transferred
 * as new memory each time, and a run of large commits would cause a full collection for each.
 */
import { isSharedArrayBuffer } from 'node:util/types';
import { MiB } from '../base/limits.js';

/** Pages that are never touched cost no memory. */
export const SHARED_BUFFER_SIZE: number = 12 * MiB;

/** The garbage collector frees those that are not in use. */
const spares: WeakRef<SharedArrayBuffer>[] = [];

export function takeSharedBuffer(): SharedArrayBuffer {
  for (let spare; (spare = spares.pop());) {
    const buffer = spare.deref();
    if (buffer) return buffer;
  }
  return new SharedArrayBuffer(SHARED_BUFFER_SIZE);
}

/** The worker must have finished with it. */
export function returnSharedBuffer(buffer: SharedArrayBuffer): void {
  spares.push(new WeakRef(buffer));
}

/** What has to be transferred with these records. */
export function movedWith(records: ArrayBufferLike | undefined): ArrayBuffer[] {
  return records && !isSharedArrayBuffer(records) ? [records] : [];
}

/** `fill` is a plain `memcpy`, whereas `set` and `copy` may go through shared memory byte by byte. */
export function copyToShared(source: Buffer, target: SharedArrayBuffer): void {
  if (source.length > 0) Buffer.from(target, 0, source.length).fill(source);
}
