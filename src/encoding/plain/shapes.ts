import { MiB } from '../../base/limits.js';
import { ownCopy } from '../keys.js';

/** Beyond this all shapes are forgotten at once, so that objects used as maps do not fill memory. */
const MAX_MEMORY = 4 * MiB;
/** About what a shape or a buffer takes, besides the names. */
const OVERHEAD = 192;
const MAX_NAME_LENGTH = 255;
/** msgpackr gives these a meaning of their own. */
const SPECIAL_NAMES = new Set(['__keys__', 'hasOwnProperty']);

/** A list of property names, as a node in the tree of all such lists. */
export class Shape {
  /** Its id as a shared structure, or 0. */
  sharedId = 0;
  /** How many definitions the writer had written before it last defined this one. */
  definedAt = -1;
  /** The encoded array of its names. */
  encodedNames: Buffer | undefined = undefined;
  /** The child that was asked for last. Most objects are like the one before, and skip the map. */
  lastName: string | undefined = undefined;
  lastChild: Shape | undefined = undefined;
  children: Map<string, Shape> | undefined = undefined;
}

/** The shapes that one writer has met. */
export class Shapes {
  readonly root = new Shape();
  private memory = 0;

  get isFull(): boolean {
    return this.memory >= MAX_MEMORY;
  }

  /** The shape that has one more name, or undefined if that is not for the plain writer. */
  extend(shape: Shape, name: string): Shape | undefined {
    if (shape.lastName === name) return shape.lastChild;
    const child = shape.children?.get(name) ?? this.add(shape, name);
    if (child) {
      shape.lastName = name;
      shape.lastChild = child;
    }
    return child;
  }

  keepNames(shape: Shape, bytes: Buffer, start: number, end: number): void {
    shape.encodedNames = ownCopy(bytes, start, end);
    this.memory += OVERHEAD + end - start;
  }

  private add(shape: Shape, name: string): Shape | undefined {
    if (this.isFull || name.length > MAX_NAME_LENGTH || SPECIAL_NAMES.has(name)) return undefined;
    this.memory += OVERHEAD + name.length;
    const child = new Shape();
    const { lastName, lastChild } = shape;
    if (lastChild) (shape.children ??= new Map([[lastName as string, lastChild]])).set(name, child);
    return child;
  }
}
