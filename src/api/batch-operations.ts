/* The array form of `batch` and `ifVersion`, which the chained form ends in too. */
import type { KeyArgument } from '../base/key.js';
import { findOption } from '../base/write-options.js';
import { allOf, type Condition, putCondition } from '../operations/conditions.js';
import { PUT_OPTIONS, readPutOptions, refuseOptions } from '../options/call-options.js';
import { invalidArgument, invalidOption } from '../options/checks.js';
import type { PutOptions } from '../options/types.js';
import type { TableHandle } from '../tables/table-handle.js';

/** One write in the array form of `batch`. If the condition of one fails, none of them happens. */
export type BatchOperation<V, K> =
  | ({ type: 'put'; key: KeyArgument<K>; value: V } & PutOptions)
  | { type: 'del' | 'remove'; key: KeyArgument<K>; value?: V; ifVersion?: number };

interface Writable {
  put(key: unknown, value: unknown, options?: PutOptions): unknown;
  remove(key: unknown, which?: unknown): unknown;
}

type Operation = { type?: unknown; key?: unknown; value?: unknown } & PutOptions;

const ONLY_FOR_PUTS = PUT_OPTIONS.filter((name) => name !== 'ifVersion');

/**
 * Makes the writes of a block, which are given as a function or as an array.
 * @param shared Options for every operation that does not have its own.
 */
export function writeBlock(
  database: Writable,
  handle: TableHandle,
  test: Condition | undefined,
  writes: unknown,
  shared: unknown,
): Promise<boolean> {
  const { queue } = handle;
  if (typeof writes === 'function') {
    refuseOptions('A batch that is given a function', shared, PUT_OPTIONS);
    return queue.callbackBlock(test, writes as () => unknown);
  }
  if (!Array.isArray(writes)) throw invalidArgument('The writes', 'a function or an array', writes);
  const operations = writes as Operation[];
  const defaults = findOption(shared, PUT_OPTIONS) ? readPutOptions(shared as object) : undefined;
  const options = Array.from(operations, (operation) => optionsOf(operation, defaults));
  // Only the batch has a result to report, so it is the batch that a failed condition must stop.
  const conditions = [test];
  options.forEach((given, i) => {
    if (!given) return;
    const { key, value } = operations[i];
    conditions.push(putCondition(handle.writing(queue.writableStage()), key, value, given));
  });
  return queue.block(allOf(conditions), () => {
    operations.forEach(({ type, key, value }, i) => {
      const given = options[i];
      if (type === 'put') database.put(key, value, given);
      else if (!given) database.remove(key, value);
      else if (value === undefined) database.remove(key, given.ifVersion);
      else throw invalidOption('A del operation takes a value or ifVersion, not both');
    });
  });
}

/** Undefined if there are none. */
function optionsOf(
  operation: Operation | undefined,
  defaults?: PutOptions,
): PutOptions | undefined {
  if (operation?.type === 'del' || operation?.type === 'remove') {
    refuseOptions('A del operation', operation, ONLY_FOR_PUTS);
    const ifVersion = operation.ifVersion ?? defaults?.ifVersion;
    return ifVersion === undefined ? undefined : { ifVersion };
  }
  if (operation?.type !== 'put') {
    throw invalidArgument('An operation', "of the type 'put' or 'del'", operation);
  }
  if (!defaults && hasNoOptions(operation)) return undefined;
  const own = readPutOptions(operation);
  const options: Record<string, unknown> = {};
  for (const name of PUT_OPTIONS) options[name] = own[name] ?? defaults?.[name];
  // The two are ways to say one thing, so either of them replaces both defaults.
  if ((own.ttl ?? own.expires) != null) [options.ttl, options.expires] = [own.ttl, own.expires];
  return options;
}

function hasNoOptions(operation: Operation): boolean {
  for (const name in operation) {
    if (name !== 'type' && name !== 'key' && name !== 'value') return false;
  }
  return true;
}
