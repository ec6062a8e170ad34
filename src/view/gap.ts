/*
 * A database that is used as a queue loses its first entry again and again, and each range from its
 * start would step over every removal so far. So a range that had to skip many leaves a note of
 * where it got to, and the next one with the same start begins there. In a range of the values of
 * one dupSort key, the values take the place of the keys.
 */
import { type ByteRange, rangeIncludes } from '../base/byte-range.js';
import { cloneSlice, type Slice, sliceOf } from '../base/bytes.js';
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
  private endWithoutTop: Buffer | undefined;

  /** @param layers Newest first, and at least one. */
  constructor(
    private readonly layers: readonly Layer[],
    limit: number,
    private readonly epoch: number,
    private readonly table: number,
    private readonly range: ByteRange,
  ) {
    this.topLength = Math.min(layers[0].records.length, limit);
    this.lowerLength = layers.length > 1 ? layers[1].records.length : 0;
    const start = this.findNoted();
    this.rest = start ? { ...range, start, exclusiveStart: false } : range;
  }

  /** Whether a note has moved the start, and not beyond the end. */
  get hasSkipped(): boolean {
    return this.source !== NONE && rangeIncludes(this.range, sliceOf(this.rest.start as Buffer));
  }

  /** The key at the start of `rest` was found to have no value left, without calls of `skip`. */
  passStart(dependsOnTop: boolean): void {
    if (dependsOnTop) this.endWithoutTop = this.rest.start;
  }

  /** The cursor passes a removal before its first entry. */
  skip({ layer, record }: LayerCursor): void {
    this.skips++;
    this.lastLayer = layer;
    this.lastRecord = record;
    if (layer === this.layers[0]) this.endWithoutTop ??= cloneSlice(this.positionOf(layer, record));
  }

  /** The cursor has reached its first entry, or its end. */
  finish(): void {
    if (this.source === NONE && this.skips < MIN_SKIPS) return;
    const { layers, lastLayer, topLength } = this;
    const [top, lower] = layers;
    const end = lastLayer
      ? cloneSlice(this.positionOf(lastLayer, this.lastRecord))
      : (this.rest.start as Buffer);
    this.note(top, topLength, end);
    // The newest layer may be that of a commit, whose notes go with it.
    if (!lower || this.source === 0 || top.clearedAt(this.table, topLength) !== NONE) return;
    this.note(lower, this.lowerLength, this.endWithoutTop ?? end);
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
    const bytes = layer.load();
    const { key } = this.range;
    for (let at = from; at < to; at = recordEnd(bytes, at)) {
      if (isRemoval(bytes[at]) || isControl(bytes[at]) || tableOf(bytes, at) !== this.table)
        continue;
      if (key && key.compare(bytes, at + RECORD_HEADER_SIZE, keyEnd(bytes, at)) !== 0) continue;
      const position = this.positionOf(layer, at);
      if (rangeIncludes(empty, position)) empty.end = cloneSlice(position);
    }
  }

  private matches({ table, epoch, range: { start, exclusiveStart, reverse, key } }: Gap): boolean {
    const { range } = this;
    return (
      table === this.table &&
      epoch === this.epoch &&
      reverse === range.reverse &&
      exclusiveStart === range.exclusiveStart &&
      isSame(start, range.start) &&
      isSame(key, range.key)
    );
  }

  /** The part of a record that the range's bounds apply to. */
  private positionOf({ records: { bytes } }: Layer, record: number): Slice {
    const valueStart = keyEnd(bytes, record);
    return this.range.key
      ? { bytes, start: valueStart, end: recordEnd(bytes, record) }
      : { bytes, start: record + RECORD_HEADER_SIZE, end: valueStart };
  }

  private note(layer: Layer, length: number, end: Buffer): void {
    const others = layer.gaps.filter((gap) => !this.matches(gap)).slice(0, MAX_GAPS - 1);
    layer.gaps = [
      { table: this.table, range: this.range, end, length, epoch: this.epoch },
      ...others,
    ];
  }
}

function isSame(a: Buffer | undefined, b: Buffer | undefined): boolean {
  return a && b ? a.equals(b) : a === b;
}
