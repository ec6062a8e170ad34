/** A view of some bytes that costs no allocation. Its owner says how long it stays valid. */
export interface Slice {
  bytes: Buffer;
  start: number;
  end: number;
}

export type ViewedBuffer = Buffer & { dataView: DataView };

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Below this length a loop beats the set-up cost of a native copy. */
const SHORT_COPY = 40;

export function copyBytes(
  source: Uint8Array,
  start: number,
  end: number,
  target: Uint8Array,
  at: number,
): void {
  if (end - start < SHORT_COPY) {
    while (start < end) target[at++] = source[start++];
  } else {
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
  }
}

export function withDataView(bytes: Buffer & { dataView?: DataView }): ViewedBuffer {
  bytes.dataView ??= new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  return bytes as ViewedBuffer;
}

/** A copy that is independent of `source`. Small ones come from Node's shared pool. */
export function cloneBytes(source: Uint8Array, start: number, end: number): Buffer {
  const clone = Buffer.allocUnsafe(end - start);
  copyBytes(source, start, end, clone, 0);
  return clone;
}

export function cloneSlice({ bytes, start, end }: Slice): Buffer {
  return cloneBytes(bytes, start, end);
}

/** Orders as `memcmp` does, with the shorter first on a tie: the order of the tree. */
export function compareBytes(
  a: Uint8Array,
  aStart: number,
  aEnd: number,
  b: Uint8Array,
  bStart: number,
  bEnd: number,
): number {
  while (aStart < aEnd && bStart < bEnd) {
    const difference = a[aStart++] - b[bStart++];
    if (difference !== 0) return difference;
  }
  return aEnd - aStart - (bEnd - bStart);
}

export function sliceOf(bytes: Buffer): Slice {
  return { bytes, start: 0, end: bytes.length };
}
