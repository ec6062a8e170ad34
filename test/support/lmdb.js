import * as lmdb from 'lmdb';
import * as sluicedb from '../../dist/index.js';

export { lmdb, sluicedb };

/**
 * Opens a store with either library, calls `use`, and closes it again. With `name` among the
 * options, `use` gets that database of a plain root. lmdb-js changes the options it is given.
 */
export async function withStore(library, path, { name, ...options }, use) {
  const { encryptionKey, pageSize } = options;
  const store = { noSync: true, ...(pageSize && { pageSize }) };
  if (encryptionKey) store.encryptionKey = encryptionKey;
  const root = library.open(path, name ? store : { ...store, ...options });
  try {
    return await use(name ? root.openDB(name, options) : root, root);
  } finally {
    await root.close();
  }
}

/** Puts `[key, value, version]` entries in one commit. */
export const putAll = (db, entries) => Promise.all(entries.map((entry) => db.put(...entry)));
