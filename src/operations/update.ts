import { ABORT } from '../base/constants.js';
import { invalidOption } from '../options/checks.js';
import type { UpdateOptions } from '../options/types.js';
import type { TableHandle } from '../tables/table-handle.js';
import { isThenable } from '../write-queue/settled.js';
import type { Stage } from '../write-queue/stage.js';
import { putCondition } from './conditions.js';
import { readEntry } from './reads.js';
import type { Entry } from './results.js';
import { expiryOf, type Stamps, stampsOf } from './stamps.js';
import { remove, replace } from './writes.js';

/** Returns the body of a transaction that reads, changes and writes one entry. */
export function updater(
  handle: TableHandle,
  userKey: unknown,
  change: (value: unknown) => unknown,
  options: UpdateOptions,
): () => unknown {
  // Unlike a transaction, an update is refused in code that a failed callback started.
  handle.queue.writableStage();
  const codec = handle.reading();
  const { keys, settings } = codec;
  // Only to throw for bad options now. A ttl counts from the moment of the write.
  stampsOf(codec, options);
  if (settings.dupSort) throw invalidOption('update needs a database without dupSort');
  const bytes = keys.encode(userKey);
  // The caller may change an array or a buffer before the transaction runs.
  const key = typeof userKey === 'object' && keys.encoding !== 'custom' ? bytes : userKey;
  const condition = putCondition(codec, userKey, undefined, options);
  return () => {
    if (condition && !condition(handle.stage as Stage)) return false;
    const entry = readEntry(handle, key, undefined, true);
    const store = (value: unknown): unknown => {
      if (value === ABORT) {
        handle.queue.refuseLateWrites(ABORT);
        return entry?.value;
      }
      if (value === undefined) void remove(handle, key, undefined);
      else replace(handle, key, value, nextStamps(handle, entry, options));
      return value;
    };
    const result = change(entry?.value);
    return isThenable(result) ? result.then(store) : store(result);
  };
}

function nextStamps(
  handle: TableHandle,
  entry: Entry<unknown> | undefined,
  options: UpdateOptions,
): Stamps {
  const [before, given] = [entry?.expires, expiryOf(handle.codec, options)];
  const expires = options.keepExpiry ? (before ?? given) : (given ?? before);
  return { version: options.version ?? (entry?.version ?? 0) + 1, expires: expires ?? 0 };
}
