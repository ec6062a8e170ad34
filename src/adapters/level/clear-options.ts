/* abstract-level reads whatever it does not understand as "no bound", which for `clear` is everything. */
import { inspect } from 'node:util';
import { AbstractSublevel } from 'abstract-level';
import { isPlainObject } from '../../base/realm.js';
import { SluiceError } from '../../index.js';

const BOUNDS = ['gt', 'gte', 'lt', 'lte'];
const RANGE_OPTIONS = [...BOUNDS, 'limit', 'reverse'];
/** These choose no entries. Programs pass the options of an iterator or of a write to `clear` too. */
const OTHER_OPTIONS = [
  ...['keyEncoding', 'valueEncoding', 'snapshot', 'signal', 'sync', 'keys', 'values'],
  ...['fillCache', 'highWaterMarkBytes'],
];
/** What other stores call the parts of a range. */
const FOREIGN_RANGE_OPTION =
  /^(start|end|from|to|min|max|key|prefix|offset|range|after|before|eq|ge|le)$|^(start|end|exclusive|inclusive)./;

export function checkClearOptions(options: unknown): void {
  if (options === undefined || options === null) return;
  if (!isRecord(options)) throw refusal(`an object of options, not ${show(options)}`);
  const names = Object.keys(options);
  const bounds = BOUNDS.filter((name) => name in options);
  for (const name of bounds) {
    if (!names.includes(name)) throw refusal(`${name} as an own property of its options`);
    // Its encoding would make the key 'undefined' of it.
    if (options[name] == null) throw refusal(`a key as ${name}, not ${show(options[name])}`);
  }
  const { limit } = options;
  if (limit != null && limit !== Infinity && !Number.isInteger(limit)) {
    throw refusal(`an integer as limit, not ${show(limit)}`);
  }
  for (const name of names) {
    if (RANGE_OPTIONS.includes(name) || OTHER_OPTIONS.includes(name)) continue;
    // Level hands a program's own options on to its `clear` event, so beside a bound they may stay.
    if (bounds.length > 0 && !looksLikeRangeOption(name.toLowerCase())) continue;
    throw refusal(`no option ${name}: its range is given by ${RANGE_OPTIONS.join(', ')}`);
  }
}

/** A sublevel adds bounds and drops a bad limit before its database sees the options. */
export class CheckedSublevel extends AbstractSublevel<object, Buffer, unknown, unknown> {
  override async clear(options?: object): Promise<void> {
    checkClearOptions(options);
    return super.clear(options as object);
  }

  _sublevel(name: string, options: object): CheckedSublevel {
    return new CheckedSublevel(this, name, options);
  }
}

/** An instance of a class may hold options. An array, a Map, a key or a promise does not. */
function isRecord(value: unknown): value is Record<string, unknown> {
  return isPlainObject(value) || Object.prototype.toString.call(value) === '[object Object]';
}

function looksLikeRangeOption(name: string): boolean {
  return FOREIGN_RANGE_OPTION.test(name) || RANGE_OPTIONS.some((known) => isSlipOf(known, name));
}

/** Whether the two differ by no more than one letter, or two that changed places. */
function isSlipOf(known: string, name: string): boolean {
  let at = 0;
  while (at < known.length && known[at] === name[at]) at++;
  const [a, b] = [known.slice(at), name.slice(at)];
  const swapped = a[0] === b[1] && a[1] === b[0] && a.slice(2) === b.slice(2);
  return swapped || a.slice(1) === b.slice(1) || a.slice(1) === b || a === b.slice(1);
}

function show(value: unknown): string {
  return inspect(value, { depth: 0, maxStringLength: 40, breakLength: Infinity });
}

function refusal(expected: string): SluiceError {
  return new SluiceError('SLUICE_INVALID_OPTION', `clear takes ${expected}`);
}
