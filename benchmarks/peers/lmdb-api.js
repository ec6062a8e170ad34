import { join } from 'node:path';

/** Adapts a store with the lmdb-js API. `durable(db, write)` settles once `write` is on disk. */
export function openLmdbApi(open, durable, directory, options) {
  const db = open(join(directory, 'store.mdb'), {
    sharedStructuresKey: Symbol.for('structures'),
    ...options,
  });
  let lastWrite;
  const enqueue = (key, value) => {
    lastWrite = db.put(key, value);
  };
  return {
    db,
    durable: (write) => durable(db, write),
    put: (key, value) => durable(db, db.put(key, value)),
    // The puts of one event turn are one commit.
    batch(fill) {
      fill(enqueue);
      return durable(db, lastWrite);
    },
    get: (key) => db.get(key),
    close: () => db.close(),
  };
}
