/* All that this layer offers to users. */
import * as iterables from '@harperfast/extended-iterable';

export type { CacheOptions } from '../cache/object-cache.js';
export { ABORT, IF_EXISTS } from '../constants.js';
export { asBinary, type Binary } from '../encoding/binary.js';
export type { Key } from '../encoding/ordered.js';
export { type ErrorCode, SluiceError } from '../errors.js';
export type { Settings } from '../settings.js';
export type { BatchOperation, ChainedBatch } from './chained-batch.js';
export type { Database, RootDatabase } from './database.js';
export {
  bufferToKeyValue,
  compareKeys,
  compareKeys as compareKey,
  keyValueToBuffer,
} from './key-helpers.js';
export { levelup } from './levelup.js';
export { type DatabaseClass, open, openAsClass } from './open.js';
export type { Transaction } from './read-transaction.js';
export { getLastVersion } from './reads.js';
export type * from './types.js';
export { TransactionFlags } from './types.js';
export { v8AccelerationEnabled } from '../tree/engine.js';

/** Return this from the callback of a range's `map` to leave the entry out. */
export const { SKIP } = iterables as unknown as { SKIP: symbol };
