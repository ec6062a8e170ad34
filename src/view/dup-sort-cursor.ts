import { type ByteRange, EVERYTHING } from '../base/byte-range.js';
import { cloneSlice, NO_BYTES, type Slice, sliceOf } from '../base/bytes.js';
import { LastBytes } from '../base/last-bytes.js';
import type { GapFinder } from './gap.js';
import type { MergeCursor, SnapshotCursor } from './merge-cursor.js';

/** Starting a cursor costs about as much as stepping over this many values. */
const MAX_STEPS = 32;

/** The cursors that a {@link DupSortCursor} is made of, all on one snapshot of one table. */
export interface DupSortSource {
  /** Even if only keys are wanted, it gives a key once for each value that the overlay adds. */
  open(range: ByteRange, gap?: GapFinder): MergeCursor;
  findGap(range: ByteRange): GapFinder;
  newestLayerHas(key: Buffer): boolean;
}

/**
 * A range of keys of a dupSort table under an overlay. A merge has to compare the overlay's values, so this
 * starts new merges to get past those of one key: the removed ones at the start of the range, and
 * all but the first if only keys are wanted.
 */
export class DupSortCursor implements SnapshotCursor {
  key: Slice = sliceOf(NO_BYTES);
  value: Slice = this.key;
  private cursor: MergeCursor;
  /** Set while `cursor` covers only the values of the key at which a gap ends. */
  private gap: GapFinder | undefined;
  /** It stays empty if values are wanted. */
  private readonly lastKey = new LastBytes();
  private started = false;

  constructor(
    private readonly source: DupSortSource,
    private readonly range: ByteRange,
  ) {
    const gap = source.findGap(range);
    const key = gap.rest.start;
    if (key && gap.hasSkipped) {
      const values = source.findGap({ ...EVERYTHING, key, reverse: range.reverse });
      this.cursor = source.open(values.rest, values);
      this.gap = gap;
    } else {
      this.cursor = source.open(gap.rest, gap);
    }
  }

  next(): boolean {
    for (let steps = 1; this.step(); steps++) {
      const { key, value } = this.cursor;
      const { lastKey } = this;
      if (lastKey.equals(key)) {
        if (steps === MAX_STEPS) this.restartAfter(cloneSlice(key));
        continue;
      }
      if (!this.range.values) lastKey.keep(key);
      this.key = key;
      this.value = value;
      return (this.started = true);
    }
    return false;
  }

  /** dupSort values are compressed before they are journalled, never by a checkpoint. */
  inflatedValue(): Slice {
    return this.value;
  }

  close(): void {
    this.gap = undefined;
    this.cursor.close();
  }

  private step(): boolean {
    if (this.cursor.next()) return true;
    const { gap } = this;
    if (!gap) return false;
    const key = gap.rest.start as Buffer;
    // If the key had no value left, the gap goes on.
    if (!this.started) gap.passStart(this.source.newestLayerHas(key));
    this.restartAfter(key, this.started ? undefined : gap);
    return this.cursor.next();
  }

  private restartAfter(start: Buffer, gap?: GapFinder): void {
    // Opened first, so that the reader stays pinned.
    const next = this.source.open({ ...this.range, start, exclusiveStart: true }, gap);
    this.close();
    this.cursor = next;
  }
}
