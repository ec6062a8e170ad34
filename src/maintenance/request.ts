import { locate } from '../api/locate.js';
import { folderOf } from '../base/location.js';
import { knownEnd } from '../journal/open-journals.js';
import { invalidOption } from '../options/checks.js';
import {
  readDatabaseOptions,
  readEncryptionKey,
  readStoreOptions,
} from '../options/open-options.js';
import type { DatabaseOptions } from '../options/types.js';
import { encoderSettingsOf, givenEncoding, givenKeyEncoding } from '../tables/value-codecs.js';
import type { PortableOptions, Request } from './messages.js';
import type { MaintenanceOptions } from './types.js';

/** The longest delay that a timer can have. */
const MAX_TIMEOUT = 2 ** 31 - 1;

/** Checks the arguments, and puts them in a form that can be sent. */
export function makeRequest(
  kind: Request['kind'],
  path: string,
  given: MaintenanceOptions | undefined,
  target?: string,
): Request {
  const options = readStoreOptions(given);
  const { databases = {}, onProgress, timeout = 1 } = options as MaintenanceOptions;
  if (typeof databases !== 'object') throw invalidOption('databases must be an object');
  if (onProgress !== undefined && typeof onProgress !== 'function') {
    throw invalidOption('onProgress must be a function');
  }
  if (typeof timeout !== 'number' || !(timeout > 0 && timeout <= MAX_TIMEOUT)) {
    throw invalidOption(`timeout must be a number of milliseconds from 1 to ${MAX_TIMEOUT}`);
  }
  const portable = new Map<string | null, PortableOptions>([[null, toPortable(options)]]);
  for (const [name, own] of Object.entries(databases)) {
    portable.set(name, toPortable(readDatabaseOptions(own)));
  }
  const location = locate(path, options.noSubdir);
  return {
    kind,
    location,
    knownEnd: kind === 'verify' ? knownEnd(folderOf(location)) : undefined,
    target: kind === 'repair' ? locate(target, options.noSubdir) : undefined,
    encryptionKey: readEncryptionKey(options),
    lockTimeout: options.lockTimeout,
    databases: portable,
  };
}

function toPortable(options: DatabaseOptions): PortableOptions {
  const { useVersions, dupSort, expiry, compression, sharedStructuresKey: key } = options;
  const encoding = givenEncoding(options);
  const keyEncoding = givenKeyEncoding(options);
  const settings = encoderSettingsOf({ ...options, ...(options.encoder as object | undefined) });
  const isData = ([, value]: [string, unknown]): boolean => typeof value !== 'function';
  return {
    plain: {
      ...Object.fromEntries(Object.entries(settings).filter(isData)),
      // The user's own code cannot run in the other process, so those values are read as bytes.
      encoding: encoding === 'custom' ? 'binary' : encoding,
      keyEncoding: keyEncoding === 'custom' ? undefined : keyEncoding,
      useVersions,
      dupSort,
      expiry,
      compression:
        typeof compression === 'object' ? { dictionary: compression.dictionary } : compression,
      sharedStructuresKey: typeof key === 'symbol' ? undefined : key,
    },
    structuresSymbol: typeof key === 'symbol' ? key.description : undefined,
    customKeys: keyEncoding === 'custom',
  };
}
