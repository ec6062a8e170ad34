import { open } from 'lmdb';
import { openLmdbApi } from './lmdb-api.js';

export { open };

/** By default, lmdb-js resolves a write when it is visible, before it is flushed. */
async function durable(db, write) {
  const result = await write;
  await db.flushed;
  return result;
}

export function openStore(directory, options) {
  return openLmdbApi(open, durable, directory, options);
}
