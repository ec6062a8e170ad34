import type { ByteRange, Cursor } from '../base/byte-range.js';
import { isBytes } from '../base/realm.js';
import { KeyCodec, type KeyEncoder } from '../encoding/keys.js';
import { checkRangeOptions } from '../options/call-options.js';
import { hasMethods, invalidOption } from '../options/checks.js';
import type { RangeOptions, Transaction } from '../options/types.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { Snapshot } from '../view/snapshot.js';

/** As in lmdb-js, a range with no `start` leaves out the keys below this: null and symbols. */
const FIRST_LISTED = Buffer.of(5);
const NO_OPTIONS: RangeOptions<unknown> = {};
const TEXT: Pick<KeyEncoder, 'writeKey'> = {
  writeKey: (text: string, target, start) => start + target.write(text, start),
};

/** What lmdb-js's `getKeys` and `getValues` pass to its `getRange`, and programs do too. */
interface UndocumentedOptions {
  values?: boolean;
  valuesForKey?: boolean;
  key?: unknown;
}

/** What a range gives for each entry. */
export type Shape = 'entries' | 'keys' | 'values';

/** Range options, checked and turned into bytes. */
export interface RangePlan {
  range: ByteRange;
  shape: Shape;
  offset: number;
  limit: number;
  versions: boolean;
  binaryKeys: boolean;
  /** The range is empty unless its start exists. */
  exactMatch: boolean;
  /** It follows later commits. */
  live: boolean;
  transaction: Transaction | undefined;
}

/** Whether users see this entry of a cursor. */
export function isListed(
  codec: TableCodec,
  { key, value }: Pick<Cursor, 'key' | 'value'>,
): boolean {
  return !codec.isStructuresKey(key.bytes, key.start, key.end) && !codec.isExpired(value);
}

/** Whether the plan has `exactMatch`, and its start is not there. */
export function lacksStart(codec: TableCodec, snapshot: Snapshot, plan: RangePlan): boolean {
  if (!plan.exactMatch) return false;
  const only = { end: plan.range.start, exclusiveStart: false, inclusiveEnd: true, values: true };
  const cursor = snapshot.cursor(codec.table, { ...plan.range, ...only });
  try {
    return !(cursor.next() && isListed(codec, cursor));
  } finally {
    cursor.close();
  }
}

/** @param userKey With the shape 'values': the key whose values to give. */
export function planRange(
  codec: TableCodec,
  shape: Shape,
  given: RangeOptions<unknown> | undefined,
  userKey?: unknown,
): RangePlan {
  const options = given ?? NO_OPTIONS;
  if (options !== NO_OPTIONS) checkRangeOptions(options);
  const { values, valuesForKey, key } = options as UndocumentedOptions;
  if (valuesForKey && shape === 'entries') {
    shape = 'values';
    userKey = key;
  }
  if (values === false) {
    if (shape === 'values') throw invalidOption('The values of a key cannot have values: false');
    shape = 'keys';
  }
  const { settings } = codec;
  const versions = Boolean(options.versions);
  const range: ByteRange = {
    start: undefined,
    end: undefined,
    exclusiveStart: Boolean(options.exclusiveStart),
    inclusiveEnd: Boolean(options.inclusiveEnd),
    reverse: Boolean(options.reverse),
    key: undefined,
    values: shape !== 'keys' || settings.expiry || (versions && settings.useVersions),
  };
  if (shape === 'values') boundValues(codec, range, options, codec.keys.encode(userKey));
  else boundKeys(codec, range, options);
  const exactMatch = Boolean(options.exactMatch) && !range.reverse;
  if (exactMatch && options.start === undefined && shape !== 'values') {
    throw invalidOption('exactMatch needs a start');
  }
  return {
    range,
    shape,
    offset: options.offset ?? 0,
    limit: options.limit ?? Infinity,
    versions,
    exactMatch: exactMatch && options.start !== undefined,
    binaryKeys: Boolean(options.binaryKeys) && settings.keyEncoding !== 'uint32',
    live: options.snapshot === false,
    transaction: options.transaction,
  };
}

function boundKeys({ keys }: TableCodec, range: ByteRange, options: RangeOptions<unknown>): void {
  range.start = keys.bound(options.start);
  range.end = keys.bound(options.end);
  if (options.prefix !== undefined) {
    narrow(range, keys.prefixBounds(options.prefix));
  } else if (
    keys.encoding === 'ordered-binary' &&
    !((range.reverse ? 'end' : 'start') in options)
  ) {
    narrow(range, [FIRST_LISTED, undefined]);
  }
}

function boundValues(
  codec: TableCodec,
  range: ByteRange,
  options: RangeOptions<unknown>,
  key: Buffer,
): void {
  const { start, end, prefix } = options;
  const { dupSort } = codec.settings;
  if (dupSort) range.key = key;
  else Object.assign(range, { start: key, end: key, exclusiveStart: false, inclusiveEnd: true });
  if (start === undefined && end === undefined && prefix === undefined) return;
  if (!dupSort) throw invalidOption('Only a database with dupSort has ranges of values');
  range.start = start === undefined ? undefined : valueOrder(codec, start).bound(start);
  range.end = end === undefined ? undefined : valueOrder(codec, end).bound(end);
  if (prefix !== undefined) narrow(range, valueOrder(codec, prefix).prefixBounds(prefix));
}

/** Encodes a bound of a range of values, as the values themselves are encoded. */
function valueOrder({ settings, values, keys }: TableCodec, bound: unknown): KeyCodec {
  const { encoding } = settings;
  if (encoding === 'ordered-binary') return new KeyCodec(encoding, undefined, keys.maxSize);
  if (isBytes(bound)) return new KeyCodec('binary', undefined, keys.maxSize);
  if (encoding !== 'msgpack' && encoding !== 'cbor') {
    const encoder = encoding === 'string' || encoding === 'binary' ? TEXT : values.encoder;
    if (hasMethods(encoder, 'writeKey')) {
      return new KeyCodec('custom', encoder as KeyEncoder, keys.maxSize);
    }
  }
  throw invalidOption(
    `The encoding '${encoding}' does not keep values in order, so it has no bounds`,
  );
}

/** Cuts the range down to the keys from `low` and below `high`. */
export function narrow(
  range: ByteRange,
  [low, high]: [Buffer | undefined, Buffer | undefined],
): void {
  const { start, end } = range;
  if (range.reverse) {
    if (low && (!end || low.compare(end) > 0)) [range.end, range.inclusiveEnd] = [low, true];
    if (high && (!start || high.compare(start) <= 0))
      [range.start, range.exclusiveStart] = [high, true];
  } else {
    if (low && (!start || low.compare(start) > 0))
      [range.start, range.exclusiveStart] = [low, false];
    if (high && (!end || high.compare(end) <= 0)) [range.end, range.inclusiveEnd] = [high, false];
  }
}
