/*
 * A database that is used as a queue loses its first entry again and again, and each range from its
 * start would step over every removal so far. So a range that had to skip many leaves a note of
 * where it got to, and the next one with the same start begins there.
 */
import { type ByteRange, rangeIncludes } from '../base/byte-range.js';
import { cloneSlice, type Slice } from '../base/bytes.js';
import {
  isControl,
  isRemoval,
  keyEnd,
  RECORD_HEADER_SIZE,
  recordEnd,
  tableOf,
} from '../journal/record.js';
import type { Gap, Layer } from './layer.js';
import type { LayerCursor } from './layer-cursor.js';
import { NONE } from './record-index.js';

const MIN_SKIPS = 16;
const MAX_GAPS = 64;

/** Finds the gap at the start of one range of keys, from what is noted and what its cursor skips. */
export class GapFinder {
  /** The part of the range that is left to walk. */
  readonly rest: ByteRange;
  /** How much the range sees of the newest layer, and of the one below. */
  private readonly topLength: number;
  private readonly lowerLength: number;
  /** The index of the layer whose note was used. */
  private source = NONE;
  private skips = 0;
  private lastLayer: Layer | undefined;
  private lastRecord = NONE;
  /** The first removal skipped in the newest layer. Up to there the gap does not depend on that. */
  private firstOnTop = NONE;

  /** @param layers Newest first, and at least one. */
  constructor(
    private readonly layers: readonly Layer[],
    limit: number,
    private readonly table: number,
    private readonly range: ByteRange,
  ) {
    this.topLength = Math.min(layers[0].records.length, limit);
    this.lowerLength = layers.length > 1 ? layers[1].records.length : 0;
    const start = this.findNoted();
    this.rest = start ? { ...range, start, exclusiveStart: false } : range;
  }

  /** The cursor passes a removal before its first entry. */
  skip({ layer, record }: LayerCursor): void {
    this.skips++;
    this.lastLayer = layer;
    this.lastRecord = record;
    if (layer === this.layers[0] && this.firstOnTop === NONE) this.firstOnTop = record;
  }

  /** The cursor has reached its first entry, or its end. */
  finish(): void {
    if (this.source === NONE && this.skips < MIN_SKIPS) return;
    const { layers, lastLayer, firstOnTop, topLength } = this;
    const [top, lower] = layers;
    const end = lastLayer
      ? cloneSlice(keyAt(lastLayer, this.lastRecord))
      : (this.rest.start as Buffer);
    this.note(top, topLength, end);
    // The newest layer may be that of a commit, whose notes go with it.
    if (!lower || this.source === 0 || top.clearedAt(this.table, topLength) !== NONE) return;
    this.note(
      lower,
      this.lowerLength,
      firstOnTop === NONE ? end : cloneSlice(keyAt(top, firstOnTop)),
    );
  }

  /** The end of the newest gap that is noted, less whatever has been put into it since. */
  private findNoted(): Buffer | undefined {
    const { layers } = this;
    for (let i = 0; i < layers.length; i++) {
      const gap = layers[i].gaps.length > 0 && layers[i].gaps.find((each) => this.matches(each));
      if (!gap || (i === 0 && gap.length > this.topLength)) continue;
      this.source = i;
      const empty = { ...this.range, end: gap.end, inclusiveEnd: false };
      for (let newer = i; newer >= 0; newer--) {
        const length = newer === 0 ? this.topLength : layers[newer].records.length;
        this.narrow(empty, layers[newer], newer === i ? gap.length : 0, length);
      }
      return empty.end;
    }
    return undefined;
  }

  private narrow(empty: ByteRange, layer: Layer, from: number, to: number): void {
    const { bytes } = layer.records;
    for (let at = from; at < to; at = recordEnd(bytes, at)) {
      if (isRemoval(bytes[at]) || isControl(bytes[at]) || tableOf(bytes, at) !== this.table)
        continue;
      const key = keyAt(layer, at);
      if (rangeIncludes(empty, key)) empty.end = cloneSlice(key);
    }
  }

  private matches({ table, range: { start, exclusiveStart, reverse } }: Gap): boolean {
    const { range } = this;
    return (
      table === this.table &&
      reverse === range.reverse &&
      exclusiveStart === range.exclusiveStart &&
      (start && range.start ? start.equals(range.start) : start === range.start)
    );
  }

  private note(layer: Layer, length: number, end: Buffer): void {
    const others = layer.gaps.filter((gap) => !this.matches(gap)).slice(0, MAX_GAPS - 1);
    layer.gaps = [{ table: this.table, range: this.range, end, length }, ...others];
  }
}

function keyAt({ records: { bytes } }: Layer, record: number): Slice {
  return { bytes, start: record + RECORD_HEADER_SIZE, end: keyEnd(bytes, record) };
}
