import { copyBytes } from '../../base/bytes.js';
import { KiB } from '../../base/limits.js';
import { isPlainArray, isPlainObject } from '../../base/realm.js';
import {
  FIRST_ID,
  ID_COUNT,
  MAX_DEPTH,
  RECORD,
  SHARED_ID_COUNT,
  type Structures,
  Tag,
  UNDEFINED,
} from './format.js';
import { encodeLeaf } from './leaves.js';
import { type Shape, Shapes } from './shapes.js';

/** In place of a position: the value is not plain, or does not fit. */
export const DECLINED = -1;

const CAPACITY = 256 * KiB;
/** Beyond the capacity, for whatever has a fixed size. */
const SLACK = 16;
/** For a longer Buffer, one more copy would cost more than the shortcut saves. */
const MAX_LEAF = 8 * KiB;
/** From this length on, the runtime copies a string faster than a loop does. */
const LONG_STRING = 48;

/** Where every plain writer writes. */
export const output: Buffer = Buffer.allocUnsafeSlow(CAPACITY + SLACK);
const view = new DataView(output.buffer, output.byteOffset, output.length);

/** Writes plain data as the very bytes that msgpackr gives it with its default options. */
export class PlainWriter {
  private shapes = new Shapes();
  private readonly firstOwnId: number;
  /** How many ids a value may define for itself. None while msgpackr would share a new shape. */
  private readonly ownIdCount: number;
  /** How many definitions were written so far, and before the current value. */
  private defined = 0;
  private definedBefore = 0;

  /** @param shared Undefined for a database without shared structures. */
  constructor(private readonly shared: Structures | undefined) {
    this.firstOwnId = FIRST_ID + (shared ? SHARED_ID_COUNT : 0);
    this.ownIdCount = FIRST_ID + ID_COUNT - this.firstOwnId;
    if (shared && shared.length < SHARED_ID_COUNT) this.ownIdCount = 0;
    this.addSharedShapes();
  }

  /** Returns the length of the value in {@link output}, or DECLINED. */
  write(value: unknown): number {
    if (this.shapes.isFull) {
      this.shapes = new Shapes();
      this.addSharedShapes();
    }
    this.definedBefore = this.defined;
    return this.writeValue(value, 0, 0);
  }

  private addSharedShapes(): void {
    const { shapes } = this;
    this.shared?.forEach((names, index) => {
      let shape: Shape | undefined = shapes.root;
      for (const name of names) shape &&= shapes.extend(shape, name);
      if (shape) shape.sharedId = FIRST_ID + index;
    });
  }

  private writeValue(value: unknown, at: number, depth: number): number {
    if (at > CAPACITY) return DECLINED;
    if (typeof value === 'string') return writeString(value, at);
    if (typeof value === 'number') return writeNumber(value, at);
    if (typeof value === 'boolean') return writeTag(value ? Tag.True : Tag.False, at);
    if (value === null) return writeTag(Tag.Null, at);
    if (value === undefined) return writeTagged16(Tag.FixExt1, UNDEFINED << 8, at);
    if (typeof value !== 'object' || depth === MAX_DEPTH) return DECLINED;
    const { constructor } = value;
    if (constructor === Object) return this.writeRecord(value, at, depth + 1);
    if (constructor === Array ? Array.isArray(value) : isPlainArray(value)) {
      return this.writeArray(value as unknown[], at, depth + 1);
    }
    if (constructor === Date || constructor === Buffer) return writeLeaf(value, at);
    return isLiteralOfAnotherRealm(value) ? this.writeRecord(value, at, depth + 1) : DECLINED;
  }

  private writeArray(array: unknown[], at: number, depth: number): number {
    const { length } = array;
    if (length > 0xffff) return DECLINED;
    if (length < 16) at = writeTag(Tag.FixArray | length, at);
    else at = writeTagged16(Tag.Array16, length, at);
    for (let i = 0; i < length && at !== DECLINED; i++) at = this.writeValue(array[i], at, depth);
    return at;
  }

  private writeRecord(object: object, at: number, depth: number): number {
    const { shapes } = this;
    let shape: Shape | undefined = shapes.root;
    const names = Object.keys(object);
    for (let i = 0; i < names.length; i++) {
      shape = shapes.extend(shape, names[i]);
      if (shape === undefined) return DECLINED;
    }
    at = shape.sharedId ? writeTag(shape.sharedId, at) : this.writeOwnId(shape, names, at);
    let count = 0;
    // Unlike a lookup by name, this loop knows where each property is.
    for (const name in object) {
      // It also lists inherited properties, and leaves out those that a getter deletes.
      if (at === DECLINED || name !== names[count++]) return DECLINED;
      at = this.writeValue((object as Record<string, unknown>)[name], at, depth);
    }
    return count === names.length ? at : DECLINED;
  }

  /** The ids go round, so only the latest definitions of this value still hold. */
  private writeOwnId(shape: Shape, keys: string[], at: number): number {
    const { defined, definedBefore, ownIdCount } = this;
    if (ownIdCount === 0) return DECLINED;
    const holds = shape.definedAt >= definedBefore && shape.definedAt >= defined - ownIdCount;
    if (!holds) shape.definedAt = this.defined++;
    const id = this.firstOwnId + ((shape.definedAt - definedBefore) & (ownIdCount - 1));
    if (holds) return writeTag(id, at);
    at = writeTagged16(Tag.FixExt1, (RECORD << 8) | id, at);
    const names = shape.encodedNames;
    if (!names) {
      const end = this.writeArray(keys, at, 0);
      if (end !== DECLINED) this.shapes.keepNames(shape, output, at, end);
      return end;
    }
    if (at + names.length > CAPACITY) return DECLINED;
    output.set(names, at);
    return at + names.length;
  }
}

/** msgpackr writes such an object as it does one of this realm, unless it has a `toJSON`. */
function isLiteralOfAnotherRealm(value: object): boolean {
  if (!isPlainObject(value) || 'toJSON' in value) return false;
  return typeof value.constructor === 'function' && !Object.hasOwn(value, 'constructor');
}

function writeLeaf(value: object, at: number): number {
  const fits = Buffer.isBuffer(value) ? value.length <= MAX_LEAF : value instanceof Date;
  const leaf = fits ? encodeLeaf(value as Buffer | Date) : undefined;
  if (!leaf || at + leaf.end - leaf.start > CAPACITY) return DECLINED;
  copyBytes(leaf.bytes, leaf.start, leaf.end, output, at);
  return at + leaf.end - leaf.start;
}

function writeTag(tag: number, at: number): number {
  output[at] = tag;
  return at + 1;
}

function writeTagged8(tag: Tag, number: number, at: number): number {
  output[at] = tag;
  output[at + 1] = number;
  return at + 2;
}

function writeTagged16(tag: Tag, number: number, at: number): number {
  output[at] = tag;
  view.setUint16(at + 1, number);
  return at + 3;
}

function writeTagged32(tag: Tag, number: number, at: number): number {
  output[at] = tag;
  view.setUint32(at + 1, number);
  return at + 5;
}

function writeNumber(number: number, at: number): number {
  if (number >>> 0 === number) {
    if (number < FIRST_ID) return writeTag(number, at);
    if (number <= 0xff) return writeTagged8(Tag.Uint8, number, at);
    if (number <= 0xffff) return writeTagged16(Tag.Uint16, number, at);
    return writeTagged32(Tag.Uint32, number, at);
  }
  if ((number | 0) === number) {
    if (number >= -0x20) return writeTag(number, at);
    if (number >= -0x80) return writeTagged8(Tag.Int8, number, at);
    if (number >= -0x8000) return writeTagged16(Tag.Int16, number, at);
    return writeTagged32(Tag.Int32, number, at);
  }
  output[at] = Tag.Float64;
  view.setFloat64(at + 1, number);
  return at + 9;
}

function writeStringHeader(size: number, at: number): number {
  if (size < 32) return writeTag(Tag.FixString | size, at);
  if (size <= 0xff) return writeTagged8(Tag.String8, size, at);
  if (size <= 0xffff) return writeTagged16(Tag.String16, size, at);
  return writeTagged32(Tag.String32, size, at);
}

function writeString(text: string, at: number): number {
  const { length } = text;
  // A UTF-16 unit takes at most three bytes.
  if (at + 3 * length > CAPACITY) return DECLINED;
  const start = writeStringHeader(length, at);
  if (length >= LONG_STRING) return writeUtf8(text, at, start);
  let units = 0;
  let i = 0;
  // One store for four characters.
  for (; i + 4 <= length; i += 4) {
    const a = text.charCodeAt(i);
    const b = text.charCodeAt(i + 1);
    const c = text.charCodeAt(i + 2);
    const d = text.charCodeAt(i + 3);
    view.setInt32(start + i, a | (b << 8) | (c << 16) | (d << 24), true);
    units |= a | b | c | d;
  }
  for (; i < length; i++) {
    const unit = text.charCodeAt(i);
    output[start + i] = unit;
    units |= unit;
  }
  return units < 0x80 ? start + length : writeUtf8(text, at, start);
}

/** @param guess Where the header ends if the text is ASCII. */
function writeUtf8(text: string, at: number, guess: number): number {
  const size = output.write(text, guess);
  if (size === text.length) return guess + size;
  // What msgpackr makes of a lone surrogate depends on the length of the string.
  if (!text.isWellFormed()) return DECLINED;
  const start = writeStringHeader(size, at);
  return start + (start === guess ? size : output.write(text, start));
}
