import { AsyncResource } from 'node:async_hooks';
import { Writable } from 'node:stream';
import { KiB } from '../base/limits.js';
import type { Upload } from './upload.js';
import type { UploadKeeper } from './upload-keeper.js';

type Callback = (error?: Error | null) => void;

export class BlobWriteStream extends Writable {
  /** Set if it was made inside a transaction, to which its writes then belong whoever calls it. */
  readonly #transaction: AsyncResource | undefined;
  readonly #upload: Upload;
  readonly #keeper: UploadKeeper;
  readonly #isDestroyed = (): boolean => this.destroyed;

  constructor(upload: Upload, keeper: UploadKeeper, inTransaction: boolean) {
    super({ highWaterMark: 256 * KiB });
    this.#transaction = inTransaction ? new AsyncResource('sluicedb.blob') : undefined;
    this.#upload = upload;
    this.#keeper = keeper;
    keeper.hold(upload.id, this);
  }

  override _write(chunk: Buffer, _encoding: string, done: Callback): void {
    this.#run(() => this.#upload.append(chunk, this.#isDestroyed), done);
  }

  override _final(done: Callback): void {
    this.#run(async () => {
      await this.#upload.publish(this.#isDestroyed);
      if (!this.destroyed) this.#keeper.release(this.#upload.id);
    }, done);
  }

  override _destroy(error: Error | null, done: Callback): void {
    this.#run(
      () => this.#keeper.discard(this.#upload.id),
      () => done(error),
    );
  }

  #run(step: () => Promise<void>, done: Callback): void {
    const running = this.#transaction ? this.#transaction.runInAsyncScope(step) : step();
    running.then(() => done(), done);
  }
}
