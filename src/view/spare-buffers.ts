import { NO_BYTES } from '../base/bytes.js';
import { poison } from '../base/poison.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import { RecordBuffer } from '../journal/record.js';

/** After this many milliseconds without a new one, they are left to the garbage collector. */
const LIFETIME = 3000;

/**
 * The memory of checkpointed segments, for the segments to come. Fresh memory costs a page fault
 * every 4 KiB, and the garbage collector frees the old too late to keep the total bounded.
 */
export class SpareBuffers {
  private readonly size: number;
  private spares: Buffer[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(segmentSize: number) {
    // A segment passes its nominal size by its last frame.
    this.size = Math.ceil(segmentSize * 1.125);
  }

  take(): RecordBuffer {
    const records = new RecordBuffer(undefined, this.size);
    records.bytes = this.spares.pop() ?? NO_BYTES;
    return records;
  }

  /** Nothing may read these records any more. */
  give({ bytes, length }: RecordBuffer): void {
    poison(bytes, length);
    if (bytes.length !== this.size) return;
    this.spares.push(bytes);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.clear(), LIFETIME).unref();
  }

  clear(): void {
    clearTimeout(this.timer);
    this.spares = [];
  }
}
