import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { RocksDatabase } from '@harperfast/rocksdb-js';

export function openStore(directory) {
  const db = RocksDatabase.open(join(directory, 'rocks'), {
    sharedStructuresKey: Symbol.for('structures'),
  });
  let running;
  let next;
  /** The callers of one turn share a `syncWal`. Only one runs at a time, as its manual advises. */
  const durable = () =>
    (next ??= Promise.all([running, nextTurn()]).then(() => {
      next = undefined;
      return (running = db.syncWal());
    }));
  return {
    put(key, value) {
      db.putSync(key, value);
      return durable();
    },
    batch(fill) {
      db.transactionSync((transaction) => fill((key, value) => transaction.putSync(key, value)));
      return durable();
    },
    get: (key) => db.getSync(key),
    close: () => db.close(),
  };
}
