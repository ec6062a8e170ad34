import { EVERYTHING } from '../byte-range.js';
import { IF_EXISTS } from '../constants.js';
import { SluiceError } from '../errors.js';
import type { Stage } from '../write-queue/stage.js';
import type { Binding } from './binding.js';
import { findEntry, findValue, firstValue, keepProbe, keyOf, storedValue } from './entries.js';
import { invalidArgument, invalidOption } from './options.js';
import { isListed } from './range-plan.js';
import type { PutOptions } from './types.js';

/** Asked under the writer lock, of the committed data and the earlier writes of the commit. */
export type Condition = (stage: Stage) => boolean;

/** That the entry has this version, any version (IF_EXISTS), or does not exist (null). */
export function versionCondition(binding: Binding, key: unknown, expected: unknown): Condition {
  if (expected !== null && typeof expected !== 'number') {
    throw invalidArgument('ifVersion', 'a number', expected);
  }
  if (expected !== null && expected !== IF_EXISTS && !binding.settings.useVersions) {
    const message = `A version is expected, but ${binding.table.title} does not have useVersions`;
    throw new SluiceError('SLUICE_INVALID_ARGUMENT', message);
  }
  const probe = keepProbe(binding.probe(key));
  return (stage) => {
    const found = findEntry(binding, stage.snapshot(), probe);
    if (!found || expected === null) return !found && expected === null;
    return expected === IF_EXISTS || binding.versionOf(found) === expected;
  };
}

/** All that the options ask of a put, or undefined if they ask nothing. */
export function putCondition(
  binding: Binding,
  key: unknown,
  value: unknown,
  options: PutOptions,
): Condition | undefined {
  const conditions: Condition[] = [];
  if (options.ifVersion !== undefined) {
    conditions.push(versionCondition(binding, key, options.ifVersion));
  }
  if (options.noOverwrite) conditions.push(versionCondition(binding, key, null));
  if (options.append) conditions.push(appendCondition(binding, keyOf(binding.probe(key))));
  if (options.noDupData || options.appendDup) {
    conditions.push(duplicateCondition(binding, key, value, Boolean(options.appendDup)));
  }
  if (conditions.length <= 1) return conditions[0];
  return (stage) => conditions.every((holds) => holds(stage));
}

function appendCondition(binding: Binding, start: Buffer): Condition {
  return (stage) => {
    const cursor = stage.snapshot().cursor(binding.table, { ...EVERYTHING, start });
    try {
      while (cursor.next()) if (isListed(binding, cursor)) return false;
      return true;
    } finally {
      cursor.close();
    }
  };
}

function duplicateCondition(
  binding: Binding,
  userKey: unknown,
  value: unknown,
  last: boolean,
): Condition {
  if (!binding.settings.dupSort) {
    // A key has one value here, so lmdb-js takes noDupData as noOverwrite.
    if (!last) return versionCondition(binding, userKey, null);
    throw invalidOption('appendDup needs a database with dupSort');
  }
  const key = keyOf(binding.probe(userKey));
  const stored = storedValue(binding, binding.encode(value));
  return last
    ? (stage) => !firstValue(binding, stage.snapshot(), { ...EVERYTHING, key, start: stored })
    : (stage) => !findValue(binding, stage.snapshot(), key, stored);
}
