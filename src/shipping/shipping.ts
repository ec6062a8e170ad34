/* Hands the store's side of replication to `sluicedb/nats`, without making it part of the public API. */
import { existsSync } from 'node:fs';
import { locate } from '../api/locate.js';
import { open } from '../api/open.js';
import { HANDLE, ReadableDatabase } from '../api/readable-database.js';
import { wrapError } from '../base/errors.js';
import { dataFileOf } from '../base/location.js';
import { invalidArgument } from '../options/checks.js';
import { readEncryptionKey, readStoreOptions } from '../options/open-options.js';
import { createReplica } from './create-replica.js';
import { StorePort } from './port.js';
import { unpackSnapshot } from './snapshots.js';
import type { Shipping } from './types.js';

const shipping: Shipping = {
  portOf(database) {
    if (database instanceof ReadableDatabase) return new StorePort(database[HANDLE]);
    throw invalidArgument('The database', 'the result of open', database);
  },

  exists: (path, { noSubdir }) => existsSync(dataFileOf(locate(path, noSubdir))),

  async create(path, given, chunks, lineage, onMade) {
    const options = readStoreOptions(given);
    const encryptionKey = readEncryptionKey(options);
    const location = locate(path, options.noSubdir);
    const engine = { encryptionKey, permissionsMode: options.permissionsMode };
    const snapshot = await unpackSnapshot(chunks, encryptionKey);
    try {
      await createReplica({ location, engine }, snapshot, lineage);
      onMade?.();
    } catch (cause) {
      // What the source of the bytes throws is its owner's to report.
      const isOwn = typeof (cause as NodeJS.ErrnoException).syscall === 'string';
      throw isOwn ? wrapError('SLUICE_IO', `Cannot create ${path}`, cause) : cause;
    } finally {
      await snapshot.close();
    }
    return open(path, given);
  },
};

Object.defineProperty(open, Symbol.for('sluicedb.shipping'), { value: shipping });
