import { NO_BYTES } from '../base/bytes.js';
import { poison } from '../base/poison.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import { RecordBuffer } from '../journal/record.js';
import { Layer } from './layer.js';
import type { RecordIndex } from './record-index.js';

/** After this many milliseconds without a new one, they are left to the garbage collector. */
const LIFETIME = 3000;

/**
 * The memory of checkpointed layers, for the segments to come. Fresh memory costs a page fault
 * every 4 KiB, and the garbage collector frees the old too late to keep the total bounded.
 */
export class SpareBuffers {
  private readonly size: number;
  private spares: { bytes: Buffer; index: RecordIndex }[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(segmentSize: number) {
    // A segment passes its nominal size by its last frame.
    this.size = Math.ceil(segmentSize * 1.125);
  }

  take(): Layer {
    const spare = this.spares.pop();
    const records = new RecordBuffer(undefined, this.size);
    records.bytes = spare?.bytes ?? NO_BYTES;
    return new Layer(records, spare?.index.clear());
  }

  /** Nothing may read this layer any more. */
  give({ records, index }: Layer): void {
    const { bytes, length } = records;
    poison(bytes, length);
    if (bytes.length !== this.size) {
      records.free();
      return index.free();
    }
    this.spares.push({ bytes, index });
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.clear(), LIFETIME).unref();
  }

  clear(): void {
    clearTimeout(this.timer);
    this.spares = [];
  }
}
