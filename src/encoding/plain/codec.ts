import type { Slice } from '../../base/bytes.js';
import { encodedSlice } from '../values.js';
import { SHARED_ID_COUNT, type Structures } from './format.js';
import { PlainReader } from './reader.js';
import { DECLINED, output, PlainWriter } from './writer.js';

const MAX_PAUSE = 255;

/** A declined value is handled twice, so each one in a row doubles the pause before the next try. */
class Backoff {
  private pause = 0;
  private left = 0;

  isDue(): boolean {
    if (this.left === 0) return true;
    this.left--;
    return false;
  }

  record(succeeded: boolean): void {
    this.left = succeeded ? 0 : this.pause;
    this.pause = succeeded ? 0 : Math.min(2 * this.pause + 1, MAX_PAUSE);
  }
}

/**
 * A shortcut past msgpackr for plain data: objects, arrays, primitives, Dates and small Buffers.
 * It gives the same bytes and values, and declines all else. It never makes a shared structure.
 */
export class PlainCodec {
  private readonly writer: PlainWriter;
  private readonly reader: PlainReader;
  private readonly writes = new Backoff();
  private readonly reads = new Backoff();

  /** @param shared Undefined for a database without shared structures. */
  constructor(shared?: Structures) {
    this.writer = new PlainWriter(shared);
    this.reader = new PlainReader(shared);
  }

  /** @param stored A database's shared structures, as msgpackr has loaded or saved them. */
  static sharing(stored: unknown = []): PlainCodec | undefined {
    if (!Array.isArray(stored) || stored.length > SHARED_ID_COUNT) return undefined;
    // msgpackr goes on to change its own list.
    const copy = Array.from(stored, (names: unknown) => isNameList(names) && [...names]);
    return copy.includes(false) ? undefined : new PlainCodec(copy as Structures);
  }

  encode(value: unknown): Slice | undefined {
    if (!this.writes.isDue()) return undefined;
    const length = this.writer.write(value);
    this.writes.record(length !== DECLINED);
    return length === DECLINED ? undefined : encodedSlice(output, 0, length);
  }

  decode(bytes: Buffer, start: number, end: number): unknown {
    if (!this.reads.isDue()) return undefined;
    const value = this.reader.read(bytes, start, end);
    this.reads.record(value !== undefined);
    return value;
  }
}

function isNameList(names: unknown): names is string[] {
  return Array.isArray(names) && names.every((name) => typeof name === 'string');
}
