import { Readable, type ReadableOptions } from 'node:stream';
import { setImmediate } from '../base/timers.js';
import { type Key, SluiceError, type Transaction } from '../index.js';
import { type BlobTables, type Head, partKey } from './blob-tables.js';
import { checkedBody } from './checksum.js';

/** The bytes of a blob from `start` up to, not including, `end`. */
export interface Extent {
  key: Key;
  head: Head;
  start: number;
  end: number;
}

export class BlobReadStream extends Readable {
  readonly #tables: BlobTables;
  readonly #extent: Extent;
  #position: number;
  /** The latest snapshot known to have the blob. It keeps the parts once the blob is replaced. */
  #snapshot: Transaction;

  /** Call it in the turn in which the head was read. */
  constructor(tables: BlobTables, extent: Extent, options: ReadableOptions) {
    super(options);
    this.#tables = tables;
    this.#extent = extent;
    this.#position = extent.start;
    this.#snapshot = tables.parts.useReadTransaction();
  }

  override _read(): void {
    // One part a turn: reads are synchronous, and a fast consumer would starve the event loop.
    setImmediate(() => {
      if (this.destroyed) return;
      let bytes: Buffer | null;
      try {
        bytes = this.#position < this.#extent.end ? this.#nextBytes() : null;
      } catch (error) {
        return void this.destroy(error as Error);
      }
      this.push(bytes);
    });
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#snapshot.done();
    done(error);
  }

  #nextBytes(): Buffer {
    const { key, head, end } = this.#extent;
    const index = Math.floor(this.#position / head.partSize);
    const offset = index * head.partSize;
    const storedKey = partKey(head.id, index);
    const stored = this.#findPart(storedKey);
    if (!stored) this.#checkStillKept();
    const part = stored && checkedBody(storedKey, stored);
    if (part?.length !== Math.min(head.size - offset, head.partSize)) {
      const fault = stored ? 'does not match its checksum' : 'is missing';
      throw this.#tables.damaged(key, `the part that starts at byte ${offset} ${fault}`);
    }
    const bytes = part.subarray(this.#position - offset, end - offset);
    this.#position += bytes.length;
    return bytes;
  }

  /** A blob that was read before its commit is in no snapshot, so it can go without any damage. */
  #checkStillKept(): void {
    const { key, head } = this.#extent;
    const views = [undefined, { transaction: this.#snapshot }];
    if (views.some((view) => this.#tables.head(key, view)?.id === head.id)) return;
    const message = `The ${this.#tables.titleOf(key)} was opened before its commit, and has gone since`;
    throw new SluiceError('SLUICE_SNAPSHOT_ENDED', message);
  }

  /** Moves on to a new snapshot while it can, since an old one keeps all freed pages from reuse. */
  #findPart(key: Buffer): Buffer | undefined {
    const { parts } = this.#tables;
    // Through the map, every part that was read would count as memory of the process.
    const partIn = (transaction?: Transaction): Buffer | undefined =>
      parts.getBinary(key, { transaction, mapped: false });
    let spare: Transaction = parts.useReadTransaction();
    try {
      const found = partIn(spare);
      if (found) [this.#snapshot, spare] = [spare, this.#snapshot];
      // No snapshot has a blob that the running transaction wrote.
      return found ?? partIn() ?? partIn(this.#snapshot);
    } finally {
      spare.done();
    }
  }
}
