/* All that this layer offers to users. */
import * as iterables from '@harperfast/extended-iterable';
import { ABORT as ABORT_NUMBER } from '../base/constants.js';

export { IF_EXISTS } from '../base/constants.js';
export { asBinary, type Binary } from '../encoding/binary.js';
export type { Key } from '../base/key.js';
export { type ErrorCode, SluiceError } from '../base/errors.js';
export type { IndexSettings, Settings } from '../base/settings.js';
export type { BatchOperation, ChainedBatch } from './chained-batch.js';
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

/** As in lmdb-js's declarations, so that any result can be compared with one of these. */
type Marker = NonNullable<unknown>;

/** Return this from a transaction or batch callback to roll back its writes. */
export const ABORT: Marker = ABORT_NUMBER;

/** Return this from the callback of a range's `map` to leave the entry out. */
export const { SKIP } = iterables as unknown as { SKIP: Marker };
