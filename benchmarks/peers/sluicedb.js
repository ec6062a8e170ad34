import { open } from '../../dist/index.js';
import { openLmdbApi } from './lmdb-api.js';

export { open };

export function openStore(directory, options) {
  return openLmdbApi(open, (db, write) => write, directory, options);
}
