import { EVERYTHING } from '../base/byte-range.js';
import { IF_EXISTS } from '../base/constants.js';
import { SluiceError } from '../base/errors.js';
import { keyOf } from '../journal/record.js';
import { invalidArgument, invalidOption } from '../options/checks.js';
import type { PutOptions, VersionOptions } from '../options/types.js';
import { findEntry, findValue, firstValue, keepLookupKey } from '../tables/entries.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { Stage } from '../write-queue/stage.js';
import { isListed } from './range-plan.js';

/** Asked under the writer lock, of the committed data and the earlier writes of the commit. */
export type Condition = (stage: Stage) => boolean;

/** That the entry has this version, any version (IF_EXISTS), or does not exist (null). */
export function versionCondition(
  codec: TableCodec,
  key: unknown,
  expected: unknown,
  options?: VersionOptions,
): Condition {
  if (expected !== null && typeof expected !== 'number') {
    throw invalidArgument('ifVersion', 'a number', expected);
  }
  if (expected !== null && expected !== IF_EXISTS && !codec.settings.useVersions) {
    const message = `A version is expected, but ${codec.table.title} does not have useVersions`;
    throw new SluiceError('SLUICE_INVALID_ARGUMENT', message);
  }
  const ifLessThan = Boolean(options?.ifLessThan);
  const lookupKey = keepLookupKey(codec.lookupKey(key));
  return (stage) => {
    const found = findEntry(codec, stage.snapshot(), lookupKey);
    if (!found) return expected === null;
    if (expected === null || expected === IF_EXISTS) return expected === IF_EXISTS;
    const version = codec.versionOf(found) as number;
    return ifLessThan ? version <= expected : version === expected;
  };
}

/** All that the options ask of a put, or undefined if they ask nothing. */
export function putCondition(
  codec: TableCodec,
  key: unknown,
  value: unknown,
  options: PutOptions,
): Condition | undefined {
  const conditions: Condition[] = [];
  if (options.ifVersion !== undefined) {
    conditions.push(versionCondition(codec, key, options.ifVersion));
  }
  if (options.noOverwrite) conditions.push(versionCondition(codec, key, null));
  if (options.append) conditions.push(appendCondition(codec, keyOf(codec.lookupKey(key))));
  if (options.noDupData || options.appendDup) {
    conditions.push(duplicateCondition(codec, key, value, Boolean(options.appendDup)));
  }
  return allOf(conditions);
}

/** Undefined if there is no condition among them. */
export function allOf(given: (Condition | undefined)[]): Condition | undefined {
  const conditions = given.filter((condition) => condition !== undefined);
  if (conditions.length <= 1) return conditions[0];
  return (stage) => conditions.every((holds) => holds(stage));
}

function appendCondition(codec: TableCodec, start: Buffer): Condition {
  return (stage) => {
    const cursor = stage.snapshot().cursor(codec.table, { ...EVERYTHING, start });
    try {
      while (cursor.next()) if (isListed(codec, cursor)) return false;
      return true;
    } finally {
      cursor.close();
    }
  };
}

function duplicateCondition(
  codec: TableCodec,
  userKey: unknown,
  value: unknown,
  last: boolean,
): Condition {
  if (!codec.settings.dupSort) {
    // A key has one value here, so lmdb-js takes noDupData as noOverwrite.
    if (!last) return versionCondition(codec, userKey, null);
    throw invalidOption('appendDup needs a database with dupSort');
  }
  const forms = codec.storedForms(value);
  const key = keyOf(codec.lookupKey(userKey));
  return last
    ? (stage) => !firstValue(codec, stage.snapshot(), { ...EVERYTHING, key, start: forms[0] })
    : (stage) => !findValue(codec, stage.snapshot(), key, forms);
}
