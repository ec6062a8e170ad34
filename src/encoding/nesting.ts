/*
 * How much of a decoder's stack a level of nesting takes. An optimised encoder writes deeper values
 * than the decoder of a new process can follow, so the limit is the decoder's and not the encoder's.
 */
import type { BaseType, RecordFormat } from './base-types.js';

/**
 * How many levels of one kind a decoder follows on Node's default stack before it is optimised, less
 * a twentieth for its caller. `short` is an array or Map of under 16 parts, and `long` any other.
 */
const LEVELS = {
  msgpack: { short: 4000, long: 2650, oldShape: 2950, newShape: 1700, set: 1600, error: 1500 },
  cbor: { short: 2100, long: 2100, oldShape: 1350, newShape: 2100, set: 1050, error: 1500 },
};
/** With `structuredClone`, an object that occurs again takes this share on top of its own. */
const REPEAT_SHARE = { msgpack: 1 / 1200, cbor: 1 / 1450 };
const MAX_SHORT_LENGTH = 15;

/** So many levels fit whatever their kinds are, so shallower values need not be weighed. */
export const SAFE_DEPTH = 500;

/** Weighs the levels of one value. The whole stack is 1. */
export class NestingScale {
  private readonly levels: (typeof LEVELS)[RecordFormat];
  private readonly shapes = new Set<string>();

  /** @param repeated The objects that are written once and referred to afterwards. */
  constructor(
    private readonly format: RecordFormat,
    private readonly repeated: ReadonlySet<object>,
  ) {
    this.levels = LEVELS[format];
  }

  shareOf(level: object, type: BaseType): number {
    const extra = this.repeated.has(level) ? REPEAT_SHARE[this.format] : 0;
    return 1 / this.levelsOf(level, type) + extra;
  }

  private levelsOf(level: object, type: BaseType): number {
    const { levels, shapes } = this;
    if (type === 'Set') return levels.set;
    if (type === 'Error') return levels.error;
    if (type === 'Object') {
      const known = shapes.size;
      return shapes.add(Object.keys(level).join()).size > known ? levels.newShape : levels.oldShape;
    }
    const length = Array.isArray(level) ? level.length : (level as Map<unknown, unknown>).size;
    return length > MAX_SHORT_LENGTH ? levels.long : levels.short;
  }
}
