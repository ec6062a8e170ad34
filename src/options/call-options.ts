/* The options and arguments of reads and writes. */
import { findOption, WRITE_OPTIONS } from '../base/write-options.js';
import {
  atLeast,
  type Check,
  check,
  flag,
  invalidArgument,
  invalidOption,
  isPlainObject,
  type Options,
} from './checks.js';
import { OptionNames } from './near-miss.js';
import type { PutOptions, RangeOptions, UpdateOptions } from './types.js';

const RANGE_CHECKS: Record<string, Check> = { limit: atLeast(0), offset: atLeast(0) };
const REMOVAL_CHECKS: Record<string, Check> = {
  reverse: flag,
  inclusiveEnd: flag,
  exclusiveStart: flag,
};

const RANGE_NAMES = new OptionNames(
  `start end prefix inclusiveEnd exclusiveStart reverse limit offset versions snapshot binaryKeys
    transaction exactMatch values valuesForKey onlyCount`.split(/\s+/),
  { gt: 'start', gte: 'start', from: 'start', lt: 'end', lte: 'end', to: 'end', skip: 'offset' },
);
export const PUT_OPTIONS = ['version', ...WRITE_OPTIONS] as const;
const WRITE_SYNONYMS = {
  expiry: 'expires',
  expiresAt: 'expires',
  expiresIn: 'ttl',
  ifNoExists: 'noOverwrite',
  ifNotExists: 'noOverwrite',
  ifExists: 'ifVersion',
};
const PUT_NAMES = new OptionNames(PUT_OPTIONS, WRITE_SYNONYMS);
const UPDATE_NAMES = new OptionNames(
  'version ifVersion noOverwrite ttl expires keepExpiry'.split(' '),
  { ...WRITE_SYNONYMS, keepTtl: 'keepExpiry' },
);
/** Options of other writes, which would otherwise pass for unknown ones and have no effect. */
const NOT_FOR_PUT = ['ifLessThan', 'keepExpiry'];
const NOT_FOR_UPDATE = ['ifLessThan', 'noDupData', 'append', 'appendDup'];
const VERSION_NAMES = new OptionNames(['ifLessThan', 'allowNotFound']);
const GET_NAMES = new OptionNames(['transaction'], { txn: 'transaction' });

export function checkRangeOptions(options: object): void {
  if (typeof options !== 'object') throw invalidArgument('The range', 'an object', options);
  const { limit = 0, offset = 0, onlyCount } = options as Options;
  const plain =
    typeof limit === 'number' && typeof offset === 'number' && limit >= 0 && offset >= 0;
  if (!plain) check(options as Options, RANGE_CHECKS);
  if (onlyCount) throw invalidOption('The option onlyCount is not supported: call getCount');
  RANGE_NAMES.warnOfNearMisses(options);
}

/** A range that is not understood must not be taken for a wider one. */
export function checkRemovalRange(call: string, range: RangeOptions<unknown> | undefined): void {
  if (range === undefined) return;
  if (!isPlainObject(range)) throw invalidArgument('The range', 'an object of options', range);
  for (const name in range) {
    if (RANGE_NAMES.has(name)) continue;
    const meant = RANGE_NAMES.nearest(name);
    throw invalidOption(`${call} has no option ${name}${meant ? `. Did you mean ${meant}?` : ''}`);
  }
  check(range as Options, REMOVAL_CHECKS);
  if (range.transaction) {
    throw invalidOption(`${call} works on the latest data, and takes no read transaction`);
  }
  if (range.start !== undefined || range.end !== undefined || range.prefix !== undefined) return;
  // The lower bound may be undefined: that is how a range includes null and symbols.
  const suspects = [range.reverse ? 'start' : 'end', 'prefix', 'limit'] as const;
  const missing = suspects.find((name) => name in range && range[name] == null);
  if (!missing) return;
  throw invalidOption(
    `${call} was given no value for ${missing}. Leave it out to cover every entry`,
  );
}

/** A clear or a drop acts on a whole database, so a range or a name must not be passed over. */
export function checkClearArgument(given: unknown): void {
  if (given == null || typeof given === 'function') return;
  if (isPlainObject(given) && Object.keys(given).length === 0) return;
  throw invalidArgument(
    'The argument of a clear or drop, which acts on the whole database,',
    'a callback or nothing',
    given,
  );
}

export function checkGetOptions(options: object): void {
  if ((options as Options).ifNotTxnId)
    throw invalidOption('The option ifNotTxnId is not supported');
  if (typeof options === 'object') GET_NAMES.warnOfNearMisses(options);
}

export function checkVersionOptions(options: object | undefined): void {
  if (!options || typeof options !== 'object') return;
  // lmdb-js takes it for ifLessThan, so no program can be relying on what its name says.
  if ((options as Options).allowNotFound)
    throw invalidOption('The option allowNotFound is not supported');
  VERSION_NAMES.warnOfNearMisses(options);
}

/** Throws if a call that cannot honour a condition or an expiry is given one. */
export function refuseOptions(call: string, options: unknown, names?: readonly string[]): void {
  const name = findOption(options, names);
  if (name !== undefined) throw invalidOption(`${call} takes no option ${name}`);
}

/** The options that the third and fourth arguments of a put stand for. */
export function putOptionsOf(third: unknown, fourth: unknown): PutOptions | undefined {
  const ifVersion = (typeof fourth === 'function' ? undefined : fourth) as number | undefined;
  if (third == null || typeof third === 'function') {
    return ifVersion === undefined ? undefined : { ifVersion };
  }
  if (typeof third === 'number') return { version: third, ifVersion };
  if (typeof third !== 'object') throw invalidArgument('The version', 'a number or options', third);
  return readPutOptions(third, ifVersion);
}

/** A copy, with the `ifVersion` that was given beside the options if they have none. */
export function readPutOptions(options: PutOptions, beside?: number): PutOptions {
  const { instructedWrite, ifLessThan, keepExpiry } = options as Options;
  if (instructedWrite) throw invalidOption('The option instructedWrite is not supported');
  if (ifLessThan || keepExpiry) refuseOptions('A put', options, NOT_FOR_PUT);
  PUT_NAMES.warnOfNearMisses(options);
  // They are read by name, because a spread would miss those that are inherited.
  const { version, noOverwrite, noDupData, append, appendDup, ttl, expires } = options;
  const ifVersion = options.ifVersion ?? beside;
  if (beside != null && beside !== ifVersion) {
    throw invalidOption('Give ifVersion in the options or beside them, not both');
  }
  return { version, ifVersion, noOverwrite, noDupData, append, appendDup, ttl, expires };
}

/**
 * A removal takes a version or a value, and no options. An object is taken for options if it has
 * nothing but options of a put, since any other may well be the value that is to be removed.
 */
export function checkRemovalArguments(which: unknown, third: unknown, dupSort: boolean): void {
  if (typeof third === 'number') throw invalidArgument('The callback', 'a function', third);
  refuseOptions('A removal', third, PUT_OPTIONS);
  if (!isPlainObject(which)) return;
  const options: readonly string[] = dupSort ? ['ifVersion'] : PUT_OPTIONS;
  const hasOnlyOptions = Object.keys(which).every((name) => options.includes(name));
  const hasCondition = !dupSort && (which as Options).ifVersion !== undefined;
  if (hasCondition || (hasOnlyOptions && findOption(which, options))) {
    throw invalidArgument('The condition of remove', 'a version, with useVersions', which);
  }
}

export function readUpdateOptions(options: UpdateOptions | undefined): UpdateOptions {
  if (options == null) return {};
  if (typeof options !== 'object') throw invalidArgument('The options', 'an object', options);
  check(options as Options, { keepExpiry: flag });
  refuseOptions('update', options, NOT_FOR_UPDATE);
  UPDATE_NAMES.warnOfNearMisses(options);
  const { version, ifVersion, noOverwrite, ttl, expires, keepExpiry } = options;
  return { version, ifVersion: ifVersion ?? undefined, noOverwrite, ttl, expires, keepExpiry };
}
