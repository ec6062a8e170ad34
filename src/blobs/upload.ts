import { AsyncResource } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { KiB } from '../base/limits.js';
import { type Key, keyValueToBuffer, SluiceError } from '../index.js';
import { type BlobTables, partKey, type UploadRecord } from './blob-tables.js';
import { CHECKSUM_SIZE, writeChecksum } from './checksum.js';
import { UploadKeeper } from './upload-keeper.js';

/** With its checksum and the header of its first page, a part fills whole pages of any size. */
const PART_SIZE = 256 * KiB - 32;
const SLOT_SIZE = PART_SIZE + CHECKSUM_SIZE;
/** Enough for a commit to go straight to the tree, so that its bytes are written only once. */
const PARTS_PER_COMMIT = 16;

/** Cuts the bytes of one blob into parts, stores them, and at the end publishes its head. */
export class Upload {
  /** It starts with the time, so that new parts are appended to the tree. */
  readonly id = Date.now().toString(36) + randomBytes(9).toString('base64url');
  private readonly storedKey: Buffer;
  private size = 0;
  /** How many parts were handed to the store. */
  private sent = 0;
  /** The parts that follow those, each with room for its checksum. They are used again. */
  private slots: Buffer[] = [];
  /** Those of the last write, which stay as they are until the next. */
  private sentSlots: Buffer[] = [];
  /** Makes the last write again, for as long as it is not durable. */
  private resend: (() => unknown) | undefined;
  /** The last write. Nothing more is sent until it is durable, which bounds the memory. */
  private lastWrite: Promise<unknown>;
  /** Why a write has failed, if one has. */
  private failure: Error | undefined;
  /** The transaction to which its further writes belong, whoever causes them. */
  private transaction: AsyncResource | undefined;
  private stopWaiting: (() => void) | undefined;

  /** Throws for a key or metadata that cannot be stored, and if the store cannot be written. */
  constructor(
    private readonly tables: BlobTables,
    private readonly key: Key,
    metadata: unknown,
    private readonly isInTransaction: () => boolean,
  ) {
    // The head is put last, and a key that is too long must not wait until then.
    tables.heads.doesExist(key);
    this.storedKey = keyValueToBuffer(key);
    this.lastWrite = this.send(UploadKeeper.record(this.storedKey, metadata), []);
  }

  /** Makes its further writes part of the running transaction, if there is one. */
  joinTransaction(): void {
    if (!this.isInTransaction()) return;
    this.transaction = new AsyncResource('sluicedb.blob');
    // The last write may be queued behind the transaction. Its record then outlives it, and is reclaimed.
    this.resend?.();
    this.stopWaiting?.();
  }

  inItsTransaction<T>(work: () => T): T {
    return this.transaction ? this.transaction.runInAsyncScope(work) : work();
  }

  /** Resolves once the bytes are copied. `stop` says that the upload has been given up. */
  async append(bytes: Buffer, stop: () => boolean): Promise<void> {
    for (let at = 0; at < bytes.length && !stop();) {
      if (this.size - this.sent * PART_SIZE < PARTS_PER_COMMIT * PART_SIZE) {
        at += this.copy(bytes, at);
      } else {
        await this.roomToSend();
        if (stop()) return;
        this.inItsTransaction(() => {
          const record = UploadKeeper.record(this.storedKey, this.record().metadata);
          this.lastWrite = this.send(record, this.takeParts());
          [this.slots, this.sentSlots] = [this.sentSlots, this.slots];
        });
      }
    }
  }

  /** Resolves once the blob is durable. It stores nothing if `stop` says so when its turn comes. */
  async publish(stop: () => boolean): Promise<void> {
    const { tables, id, size } = this;
    tables.checkMayWrite();
    // It does not wait for the last write, which may be in the commit of the caller's transaction.
    // The count shows whether the earlier writes happened.
    await tables.heads.transaction(() => {
      if (stop()) return;
      if (this.failure) throw this.failure;
      const { metadata } = this.record();
      if (tables.countParts(id) !== this.sent) throw this.reclaimed();
      for (const [key, part] of this.takeParts()) void tables.parts.put(key, part);
      const head = { id, size, partSize: PART_SIZE, modified: Date.now(), metadata };
      tables.replaceHead(this.storedKey, head);
      void tables.uploads.remove(id);
    });
    this.slots.length = this.sentSlots.length = 0;
  }

  /** A transaction must not wait for the last write, which may be in its own commit. */
  private roomToSend(): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.stopWaiting = () => resolve(undefined);
      if (this.transaction?.runInAsyncScope(this.isInTransaction)) this.stopWaiting();
      else this.lastWrite.then(resolve, reject);
    });
  }

  /** Copies as much as fits into the current part, and returns how much that was. */
  private copy(bytes: Buffer, start: number): number {
    const index = Math.floor(this.size / PART_SIZE) - this.sent;
    const offset = this.size % PART_SIZE;
    const count = Math.min(bytes.length - start, PART_SIZE - offset);
    const needed = offset + count + CHECKSUM_SIZE;
    const slot = this.slots[index] as Buffer | undefined;
    if (!slot || slot.length < needed) {
      // Only the first part grows in steps, so that many small uploads take little memory.
      const size = this.size < PART_SIZE ? Math.min(2 * needed, SLOT_SIZE) : SLOT_SIZE;
      this.slots[index] = Buffer.allocUnsafe(size);
      slot?.copy(this.slots[index], 0, 0, offset);
    }
    bytes.copy(this.slots[index], offset, start, start + count);
    this.size += count;
    return count;
  }

  /** The parts that were not sent yet, with their keys. They are valid until the next `copy`. */
  private takeParts(): [key: Buffer, part: Buffer][] {
    const parts: [Buffer, Buffer][] = [];
    for (; this.sent * PART_SIZE < this.size; this.sent++) {
      const key = partKey(this.id, this.sent);
      const length = Math.min(this.size - this.sent * PART_SIZE, PART_SIZE) + CHECKSUM_SIZE;
      parts.push([key, writeChecksum(key, this.slots[parts.length].subarray(0, length))]);
    }
    return parts;
  }

  /**
   * The record goes with every commit of parts, so no part is ever without one. A condition would
   * do that too, but would send the bytes through the journal.
   */
  private send(record: UploadRecord, parts: [Buffer, Buffer][]): Promise<unknown> {
    const { tables } = this;
    const writes = [tables.uploads.put(this.id, record)];
    for (const [key, part] of parts) writes.push(tables.parts.put(key, part));
    const written = Promise.all(writes);
    const resend = (this.resend = () => this.send(record, parts));
    written.then(
      () => {
        if (this.resend === resend) this.resend = undefined;
      },
      // The next step of the upload reports it.
      (error: Error) => (this.failure = error),
    );
    return written;
  }

  private record(): UploadRecord {
    const record = this.tables.uploads.get(this.id);
    if (record) return record;
    throw this.reclaimed();
  }

  private reclaimed(): SluiceError {
    const message =
      `The upload of the ${this.tables.titleOf(this.key)} has lost earlier bytes: they were ` +
      'rolled back, or reclaimed after an hour without a sign of life';
    return new SluiceError('SLUICE_WRITE_FAILED', message);
  }
}
