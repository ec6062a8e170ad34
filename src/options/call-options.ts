/* The options and arguments of reads and writes. */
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
const PUT_NAMES = new OptionNames(
  'version ifVersion noOverwrite noDupData append appendDup ttl expires'.split(' '),
  { expiry: 'expires', expiresAt: 'expires', expiresIn: 'ttl' },
);
const UPDATE_NAMES = new OptionNames(['ttl', 'expires', 'keepExpiry'], {
  expiry: 'expires',
  keepTtl: 'keepExpiry',
});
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

/** A copy, with the `ifVersion` that was given beside the options if they have none. */
export function readPutOptions(options: PutOptions, ifVersion: number | undefined): PutOptions {
  if ((options as Options).instructedWrite) {
    throw invalidOption('The option instructedWrite is not supported');
  }
  PUT_NAMES.warnOfNearMisses(options);
  return { ...options, ifVersion: options.ifVersion ?? ifVersion };
}

export function readUpdateOptions(options: UpdateOptions | undefined): UpdateOptions {
  if (options == null) return {};
  if (typeof options !== 'object') throw invalidArgument('The options', 'an object', options);
  check(options as Options, { keepExpiry: flag });
  UPDATE_NAMES.warnOfNearMisses(options);
  return { ...options };
}
