import { addAbortSignal, Readable, type Stream, type Writable } from 'node:stream';
import {
  type Database,
  type ErrorCode,
  type GetOptions,
  type Key,
  keyValueToBuffer,
  type RangeIterable,
  type RangeOptions,
  SluiceError,
} from '../index.js';
import { BlobTables, type Head, titleOf } from './blob-tables.js';
import { checkReadOptions, checkWriteOptions, refuseConditions } from './options.js';
import { BlobReadStream } from './read-stream.js';
import type { BlobInfo, BlobReadOptions, Blobs, BlobWriteOptions } from './types.js';
import { Upload } from './upload.js';
import { UploadKeeper } from './upload-keeper.js';
import { BlobWriteStream } from './write-stream.js';

interface Opened {
  tables: BlobTables;
  keeper: UploadKeeper;
}

/** The blobs of one name, as one thread has them. */
export class BlobStore implements Blobs<unknown> {
  readonly #root: Database;
  readonly #name: string;
  #opened: Opened | undefined;

  constructor(root: Database, name: string) {
    this.#root = root;
    this.#name = name;
  }

  /** Opens the databases, anew if one has been dropped, and reclaims abandoned uploads. */
  start(): void {
    try {
      this.#opened?.tables.checkUsable();
    } catch (error) {
      if (!hasCode(error, 'SLUICE_DROPPED')) throw error;
      this.#opened = undefined;
    }
    this.#open()?.keeper.tend();
  }

  createWriteStream(key: Key, options: BlobWriteOptions = {}): Writable {
    checkWriteOptions(options);
    const { tables, keeper } = this.#openToWrite();
    keeper.tendUnlessRecent();
    const upload = new Upload(tables, key, options.metadata, () => this.#inTransaction);
    return abortable(new BlobWriteStream(upload, keeper), options.signal);
  }

  createReadStream(key: Key, options: BlobReadOptions = {}): Readable {
    checkReadOptions(options);
    const { start = 0, end = Infinity, encoding, signal } = options;
    const tables = this.#open()?.tables;
    let head: Head | undefined;
    try {
      head = tables?.head(key);
    } catch (error) {
      if (hasCode(error, 'SLUICE_DAMAGED')) return failing(error);
      throw error;
    }
    if (!tables || !head) {
      const message = `There is no ${titleOf(this.#name, key)}`;
      return failing(new SluiceError('SLUICE_NOT_FOUND', message));
    }
    const extent = { key, head, start, end: Math.min(end + 1, head.size) };
    return abortable(new BlobReadStream(tables, extent, { encoding }), signal);
  }

  stat(key: Key, options?: GetOptions): BlobInfo | undefined {
    const head = this.#open()?.tables.head(key, options);
    return head && infoOf(key, head);
  }

  remove(key: Key, unexpected?: unknown): Promise<boolean> {
    refuseConditions(unexpected);
    const { tables } = this.#openToWrite();
    tables.checkMayWrite();
    const storedKey = keyValueToBuffer(key);
    // Inside a synchronous transaction, `transaction` returns the result itself.
    return Promise.resolve(tables.heads.transaction(() => tables.removeBlob(storedKey)));
  }

  list(range?: RangeOptions): RangeIterable<BlobInfo> {
    const tables = this.#open()?.tables;
    if (!tables) return this.#root.getKeys({ limit: 0 }) as RangeIterable<never>;
    return tables.list(range).map(({ key, head }) => infoOf(key, head));
  }

  /** In a store that it cannot write, the databases appear when a writer has made them. */
  #open(): Opened | undefined {
    if (this.#opened) return this.#opened;
    const tables = BlobTables.open(this.#root, this.#name);
    return (this.#opened = tables && { tables, keeper: new UploadKeeper(tables) });
  }

  #openToWrite(): Opened {
    const opened = this.#open();
    if (opened) return opened;
    throw new SluiceError('SLUICE_READ_ONLY', 'The store is open only for reading');
  }

  get #inTransaction(): boolean {
    try {
      return this.#root.getWriteTxnId() >= 0;
    } catch (error) {
      // If the store refuses writes, the stream's next step says so.
      if (error instanceof SluiceError) return false;
      throw error;
    }
  }
}

function hasCode(error: unknown, code: ErrorCode): error is SluiceError {
  return error instanceof SluiceError && error.code === code;
}

function infoOf(key: Key, { size, modified, metadata }: Head): BlobInfo {
  return { key, size, modified, metadata };
}

/** Not through the stream's constructor, which would destroy it before its own fields are set. */
function abortable<S extends Stream>(stream: S, signal: AbortSignal | undefined): S {
  return signal ? addAbortSignal(signal, stream) : stream;
}

/** It fails at its first read, by when its consumer is listening. */
function failing(error: SluiceError): Readable {
  return new Readable({
    read() {
      this.destroy(error);
    },
  });
}
