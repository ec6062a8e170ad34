import { Writable } from 'node:stream';
import { KiB } from '../base/limits.js';
import type { Upload } from './upload.js';
import type { UploadKeeper } from './upload-keeper.js';

type Callback = (error?: Error | null) => void;

export class BlobWriteStream extends Writable {
  readonly #upload: Upload;
  readonly #keeper: UploadKeeper;
  readonly #isDestroyed = (): boolean => this.destroyed;

  constructor(upload: Upload, keeper: UploadKeeper) {
    super({ highWaterMark: 256 * KiB });
    this.#upload = upload;
    this.#upload.joinTransaction();
    this.#keeper = keeper;
    keeper.hold(upload.id, this);
  }

  /** Node may call `_final` later, from the callback of a write that was made outside. */
  override end(...args: unknown[]): this {
    if (!this.writableEnded) this.#upload.joinTransaction();
    return super.end(...(args as Parameters<Writable['end']>));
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
    this.#upload.inItsTransaction(step).then(() => done(), done);
  }
}
