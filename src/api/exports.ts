/* All that this layer offers to users. */
import * as iterables from '@harperfast/extended-iterable';
import { ABORT as ABORT_NUMBER } from '../base/constants.js';

export { IF_EXISTS } from '../base/constants.js';
export { asBinary, type Binary } from '../encoding/binary.js';
export type { Key, ReadonlyKey } from '../base/key.js';
export { type ErrorCode, SluiceError } from '../base/errors.js';
export type { IndexSettings, Settings } from '../base/settings.js';
export type { BatchOperation } from './batch-operations.js';
export type { ChainedBatch } from './chained-batch.js';
export type { Database, RootDatabase } from './database.js';
export type { Index } from './database-index.js';
export {
  bufferToKeyValue,
  compareKeys,
  compareKeys as compareKey,
  keyValueToBuffer,
} from './key-helpers.js';
export { levelup, type LevelUpGet } from './levelup.js';
export { type DatabaseClass, open, openAsClass } from './open.js';
export type { ReadTransaction } from '../store/read-transaction.js';
export type { UserSharedBuffer } from '../operations/shared-memory.js';
export type { Estimate } from '../operations/estimate/estimate.js';
export type * from '../operations/results.js';
export { getLastVersion } from '../operations/reads.js';
export type * from '../options/types.js';
export { TransactionFlags } from '../options/types.js';
export { clearKeptObjects } from '../tree/tree.js';
export { v8AccelerationEnabled } from '../tree/engine.js';

// These two are declared `never`. It is the one type that adds nothing to the result of a callback,
// and that can still be compared with any result, as programs for lmdb-js do.

/**
 * Return this from a transaction or batch callback to roll back its writes. A transaction then
 * resolves to it, which its type does not show: compare the result with `ABORT` before using it.
 */
export const ABORT = ABORT_NUMBER as never;

/** Return this from the callback of a range's `map` to leave the entry out. */
export const { SKIP } = iterables as unknown as { SKIP: never };
