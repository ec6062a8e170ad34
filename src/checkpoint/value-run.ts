import { copyBytes, NO_BYTES } from '../base/bytes.js';
import { KiB, MiB } from '../base/limits.js';
import { poison } from '../base/poison.js';
import type { TreeBatch } from '../tree/tree-batch.js';

const CAPACITY = 3 * MiB;
const MAX_COPIED = KiB;

/**
 * Small values of one commit, side by side. In key order they lie all over a checkpoint's input,
 * and the engine's thread, which bounds the checkpoint, would miss the caches for each of them.
 */
export class ValueRun {
  private bytes = NO_BYTES;
  private length = 0;

  /** Completes the batch's last `put`, with a copy of the value if that pays and there is room. */
  complete(batch: TreeBatch, source: Buffer, start: number, end: number): void {
    const at = this.length;
    const size = end - start;
    if (size > MAX_COPIED || at + size > CAPACITY) return batch.withValue(source, start, end);
    if (this.bytes === NO_BYTES) this.bytes = Buffer.allocUnsafeSlow(CAPACITY);
    copyBytes(source, start, end, this.bytes, at);
    batch.withValue(this.bytes, at, (this.length += size));
  }

  /** The commit that used it must be done. */
  reset(): void {
    poison(this.bytes, this.length);
    this.length = 0;
  }
}
