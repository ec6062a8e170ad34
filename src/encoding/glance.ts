/*
 * Most values are small, shallow and made of ordinary parts. These functions find that out in a
 * fraction of the time that encoding takes, and leave every other value to the full walk. Each
 * returns what is left of `room`, which is negative if the value needs that walk.
 */
import { MiB } from '../base/limits.js';

/** A unit of room is a few bytes at most, so whatever fits is far from the limit of a value. */
const ROOM = MiB;
const DEPTH = 24;

export function isSmallJson(value: object): boolean {
  return glance(value, ROOM, DEPTH, true) >= 0;
}

/** Also false for an object that msgpackr or cbor-x might not take for what it is. */
export function isSmallRecord(value: object): boolean {
  return glance(value, ROOM, DEPTH, false) >= 0;
}

function glance(value: object, room: number, depth: number, isJson: boolean): number {
  const { constructor } = value;
  if (constructor !== Object && constructor !== Array) {
    if (constructor === Date && value instanceof Date) return room;
    if (constructor === Buffer && value instanceof Uint8Array) return room - value.length;
    // To JSON, an instance of any other class is its properties.
    if (!isJson || ArrayBuffer.isView(value)) return -1;
  }
  if (isJson && typeof (value as { toJSON?: unknown }).toJSON === 'function') return room;
  if (depth === 0) return -1;
  // The two loops repeat their test, since a call for each part would double the time.
  if (Array.isArray(value)) {
    room -= value.length;
    for (let i = 0; i < value.length && room >= 0; i++) {
      const part: unknown = value[i];
      if (typeof part === 'string') room -= part.length;
      else if (typeof part === 'object' && part) room = glance(part, room, depth - 1, isJson);
    }
    return room;
  }
  for (const name in value) {
    if (!Object.prototype.hasOwnProperty.call(value, name)) continue;
    if (name === '__keys__' || (room -= 1 + name.length) < 0) return -1;
    const part = (value as Record<string, unknown>)[name];
    if (typeof part === 'string') room -= part.length;
    else if (typeof part === 'object' && part) room = glance(part, room, depth - 1, isJson);
  }
  return room;
}
