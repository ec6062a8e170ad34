/* eslint-disable @typescript-eslint/no-unsafe-enum-comparison -- tags are read from bytes */
/*
 * Reads plain data as msgpackr does with its default options. No other code runs during a read, so
 * its state is in variables of this module, where compiled definitions reach it without arguments.
 */
import { NO_BYTES, withDataView } from '../../base/bytes.js';
import { KiB } from '../../base/limits.js';
import { ownCopy } from '../keys.js';
import { decodeText } from '../text.js';
import { Definition, DefinitionFinder } from './definitions.js';
import {
  FIRST_ID,
  ID_COUNT,
  MAX_DEPTH,
  RECORD,
  type Structures,
  Tag,
  TIMESTAMP,
  UNDEFINED,
} from './format.js';
import { readsLeavesAsUsual } from './leaves.js';

/** Strings are cut from one decoded run of bytes, which each of them may keep in memory. */
const WINDOW_SIZE = 4 * KiB;
/** msgpackr does not tell when a program replaces an extension, so it is asked after this many reads. */
const CHECK_INTERVAL = 4096;
const HIGH_BITS = 0x80808080 | 0;
const NO_VIEW: DataView = new DataView(NO_BYTES.buffer, 0, 0);

/** What `toString` calls once it has checked its arguments, which is a tenth of a small read. */
type SlicedBuffer = Buffer & { latin1Slice(start: number, end: number): string };

const finder = new DefinitionFinder();
/** By id: what a value has defined, and the number of that value. */
const own = new Array<Definition | undefined>(ID_COUNT).fill(undefined);
const ownedBy = new Float64Array(ID_COUNT);

let bytes = NO_BYTES;
let view = NO_VIEW;
let shared: readonly Definition[] = [];
/** Undefined while msgpackr has to be asked, which is done only for a value that has a leaf. */
let readsLeaves: boolean | undefined;
let metLeaf = false;
let at = 0;
let end = 0;
let depth = 0;
let valueNumber = 0;
let window = '';
let windowStart = 0;
let windowEnd = 0;

export class PlainReader {
  private readonly shared: readonly Definition[];
  private readsLeaves = false;
  /** The number of the value from which that is in doubt. */
  private checkAt = 0;

  constructor(structures: Structures = []) {
    this.shared = structures.map((names) => new Definition(names));
  }

  /** Returns undefined unless the bytes are exactly one plain value. */
  read(source: Buffer, start: number, limit: number): unknown {
    // A value that is one short string needs none of the state below.
    const size = source[start] - Tag.FixString;
    if (size === limit - start - 1 && size < Tag.Null - Tag.FixString) {
      return decodeText(source, start + 1, limit);
    }
    readsLeaves = valueNumber < this.checkAt ? this.readsLeaves : undefined;
    metLeaf = false;
    bytes = source;
    view = withDataView(source).dataView;
    shared = this.shared;
    at = start;
    end = limit;
    depth = windowEnd = 0;
    valueNumber++;
    const value = readValue();
    bytes = NO_BYTES;
    view = NO_VIEW;
    if (at === end) return value;
    if (!metLeaf || readsLeaves !== undefined) return undefined;
    this.readsLeaves = readsLeavesAsUsual();
    this.checkAt = valueNumber + CHECK_INTERVAL;
    return this.read(source, start, limit);
  }
}

/** Every later read then declines too, so that no caller has to check. */
function decline(): undefined {
  at = end + 1;
  return undefined;
}

function readValue(): unknown {
  if (at >= end) return decline();
  const tag = bytes[at++];
  if (tag < FIRST_ID) return tag;
  if (tag < Tag.FixMap) {
    const id = tag - FIRST_ID;
    if (ownedBy[id] === valueNumber) return readRecord(own[id]);
    return id < shared.length ? readRecord(shared[id]) : decline();
  }
  if (tag < Tag.FixString) return tag < Tag.FixArray ? decline() : readArray(tag - Tag.FixArray);
  if (tag < Tag.Null) return readString(tag - Tag.FixString);
  if (tag >= Tag.NegativeFixInt) return tag - 0x100;
  return readTagged(tag);
}

function readTagged(tag: Tag): unknown {
  const start = at;
  switch (tag) {
    case Tag.Null:
      return null;
    case Tag.False:
      return false;
    case Tag.True:
      return true;
    case Tag.Float64:
      return (at += 8) > end ? undefined : view.getFloat64(start);
    case Tag.Uint8:
      return ++at > end ? undefined : bytes[start];
    case Tag.Uint16:
      return (at += 2) > end ? undefined : view.getUint16(start);
    case Tag.Uint32:
      return (at += 4) > end ? undefined : view.getUint32(start);
    case Tag.Int8:
      return ++at > end ? undefined : view.getInt8(start);
    case Tag.Int16:
      return (at += 2) > end ? undefined : view.getInt16(start);
    case Tag.Int32:
      return (at += 4) > end ? undefined : view.getInt32(start);
    case Tag.String8:
      return ++at > end ? undefined : readString(bytes[start]);
    case Tag.String16:
      return (at += 2) > end ? undefined : readString(view.getUint16(start));
    case Tag.String32:
      return (at += 4) > end ? undefined : readString(view.getUint32(start));
    case Tag.Array16:
      return (at += 2) > end ? undefined : readArray(view.getUint16(start));
    case Tag.FixExt1:
      if (bytes[start] !== RECORD) return readLeaf(tag, start, 1);
      return (at += 2) >= end ? decline() : define(bytes[start + 1]);
    case Tag.FixExt4:
      return readLeaf(tag, start, 4);
    case Tag.FixExt8:
      return readLeaf(tag, start, 8);
    case Tag.Bin8:
      return ++at > end ? undefined : readBytes(bytes[start]);
    case Tag.Bin16:
      return (at += 2) > end ? undefined : readBytes(view.getUint16(start));
    default:
      return decline();
  }
}

function readLeaf(tag: Tag, typeAt: number, size: number): Date | undefined {
  metLeaf = true;
  const type = tag === Tag.FixExt1 ? UNDEFINED : TIMESTAMP;
  if ((at += 1 + size) > end || bytes[typeAt] !== type || !readsLeaves) return decline();
  if (tag === Tag.FixExt1) return undefined;
  const first = view.getUint32(typeAt + 1);
  if (tag === Tag.FixExt4) return new Date(first * 1000);
  // 30 bits of nanoseconds, and 34 of seconds.
  const seconds = (first & 3) * 2 ** 32 + view.getUint32(typeAt + 5);
  return new Date((first >>> 2) / 1e6 + seconds * 1000);
}

function readBytes(size: number): Buffer | undefined {
  return size > end - at ? decline() : ownCopy(bytes, at, (at += size));
}

function define(tag: number): unknown {
  const id = tag & (ID_COUNT - 1);
  const definition = (own[id] = finder.find(bytes, view, at, end));
  ownedBy[id] = valueNumber;
  at = finder.end;
  return readRecord(definition);
}

function readRecord(definition: Definition | undefined): unknown {
  if (definition === undefined || depth === MAX_DEPTH) return decline();
  depth++;
  const object = definition.build(readValue);
  depth--;
  return object;
}

function readArray(length: number): unknown {
  if (length > end - at || depth === MAX_DEPTH) return decline();
  depth++;
  const array = new Array<unknown>(length);
  for (let i = 0; i < length && at <= end; i++) array[i] = readValue();
  depth--;
  return array;
}

function readString(size: number): unknown {
  if (size > end - at) return decline();
  const start = at;
  const stop = (at += size);
  if (size > WINDOW_SIZE / 4 || !isAscii(view, start, stop)) {
    return bytes.toString('utf8', start, stop);
  }
  if (stop > windowEnd) {
    windowStart = start;
    windowEnd = Math.min(start + WINDOW_SIZE, end);
    window = (bytes as SlicedBuffer).latin1Slice(start, windowEnd);
  }
  return window.substring(start - windowStart, stop - windowStart);
}

function isAscii(source: DataView, start: number, stop: number): boolean {
  let bits = 0;
  if (stop - start < 4) {
    while (start < stop) bits |= source.getUint8(start++);
  } else {
    for (bits = source.getInt32(stop - 4, true); start < stop - 4; start += 4) {
      bits |= source.getInt32(start, true);
    }
  }
  return (bits & HIGH_BITS) === 0;
}
