import type { Key, RangeOptions, Settings } from '../index.js';
import type { Flags } from './flags.js';
import { parseKey } from './notation.js';

export function rangeFromFlags(flags: Flags, settings: Settings): RangeOptions {
  const keyOf = (text: string | undefined): Key | undefined =>
    text === undefined ? undefined : parseKey(text, settings, flags.string);
  return {
    // An end that is given as undefined takes in null and symbols too.
    start: keyOf(flags.start),
    end: keyOf(flags.end),
    prefix: keyOf(flags.prefix),
    exclusiveStart: flags['exclusive-start'],
    inclusiveEnd: flags['inclusive-end'],
    reverse: flags.reverse,
    offset: flags.offset,
    limit: flags.limit,
  };
}
