import { realDisk } from '../../build/journal/disk.js';

/** The options that either opener gives to `open`. A disk of its own keeps a store from its worker. */
export function storeOptions({ store, segmentSize, bulkSize, idleDelay, checkpoints }) {
  const disk = checkpoints === 'worker' ? undefined : realDisk;
  return {
    ...store,
    [Symbol.for('sluicedb.tuning')]: { segmentSize, bulkSize, idleDelay, disk },
  };
}
