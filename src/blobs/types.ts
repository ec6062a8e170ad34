import type { Readable, Writable } from 'node:stream';
import type { KeyArgument } from '../base/key.js';
import type { GetOptions, Key, RangeIterable, RangeOptions, ReadonlyKey } from '../index.js';

/** What is known of a blob without reading it. */
export interface BlobInfo<M = unknown, K extends ReadonlyKey = Key> {
  key: K;
  /** In bytes. */
  size: number;
  /** When its upload finished, in milliseconds since the epoch. */
  modified: number;
  /** As it was given to `createWriteStream`. */
  metadata: M | undefined;
}

export interface BlobWriteOptions<M = unknown> {
  /** Any value, which `stat` and `list` give back. It is encoded at the call. */
  metadata?: M;
  /** Destroys the stream when it aborts. */
  signal?: AbortSignal;
}

export interface BlobReadOptions {
  /** The offset of the first byte. */
  start?: number;
  /** The offset of the last byte, which is included, as in `fs.createReadStream` and HTTP. */
  end?: number;
  /** Gives strings instead of Buffers. */
  encoding?: BufferEncoding;
  /** Destroys the stream when it aborts. */
  signal?: AbortSignal;
}

/** Values of any size, written and read as streams. `M` is the type of their metadata. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as loose as a database's values
export interface Blobs<M = any, K extends ReadonlyKey = Key> {
  /** The blob appears, whole and durable, when the stream finishes. It replaces any with that key. */
  createWriteStream(key: KeyArgument<K>, options?: BlobWriteOptions<M>): Writable;
  /** Reads the blob as it is at this call. The stream fails with `SLUICE_NOT_FOUND` if there is none. */
  createReadStream(key: KeyArgument<K>, options?: BlobReadOptions): Readable;
  /** Describes a blob, or gives undefined if there is none. */
  stat(key: KeyArgument<K>, options?: GetOptions): BlobInfo<M, K> | undefined;
  /** Resolves, once that is durable, to whether there was such a blob. */
  remove(key: KeyArgument<K>): Promise<boolean>;
  /** Describes the blobs of a range, in key order. */
  list(range?: RangeOptions<ReadonlyKey>): RangeIterable<BlobInfo<M, K>>;
}
