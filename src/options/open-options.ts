/* The options of `open` and `openDB`. */
import { isBytes } from '../base/realm.js';
import {
  anObject,
  atLeast,
  type Check,
  check,
  flag,
  hasMethods,
  integer,
  invalidArgument,
  invalidOption,
  oneOf,
  type Options,
} from './checks.js';
import { readIndexes } from './index-options.js';
import { OptionNames } from './near-miss.js';
import type { DatabaseOptions, RootDatabaseOptions } from './types.js';

const ENCRYPTION_KEY_SIZE = 32;

const DATABASE_CHECKS: Record<string, Check> = {
  encoding: oneOf('msgpack', 'cbor', 'json', 'string', 'binary', 'ordered-binary'),
  keyEncoding: oneOf('ordered-binary', 'uint32', 'binary'),
  encoder: anObject,
  decoder: anObject,
  keyEncoder: [
    'an object with writeKey and readKey',
    (value) => hasMethods(value, 'writeKey', 'readKey'),
  ],
  useVersions: flag,
  dupSort: flag,
  expiry: flag,
  create: flag,
  cachePuts: flag,
};

const COMPRESSION_CHECKS: Record<string, Check> = {
  threshold: atLeast(0),
  dictionary: ['a Uint8Array', isBytes],
};

const CACHE_CHECKS: Record<string, Check> = {
  cacheSize: integer(0, 2 ** 24),
  clearKeptInterval: atLeast(0),
  expirer: ['false or an LRFUExpirer', (value) => !value || hasMethods(value, 'used', 'delete')],
};

const HISTORY_CHECKS: Record<string, Check> = { maxBytes: atLeast(1), maxAge: atLeast(1) };

const STORE_CHECKS: Record<string, Check> = {
  readOnly: flag,
  noSubdir: flag,
  noSync: flag,
  busyPoll: flag,
  deleteOnClose: flag,
  commitDelay: [
    'a number of milliseconds',
    (value) => atLeast(0)[1](value) && Number(value) < 2 ** 31,
  ],
  transactionTimeout: atLeast(1),
  lockTimeout: atLeast(0),
  journalSize: integer(2 ** 20, 2 ** 30),
  history: ['true, false or an object', (value) => ['boolean', 'object'].includes(typeof value)],
  pageSize: oneOf(512, 1024, 2048, 4096, 8192, 16384, 32768, 65536),
  mapSize: ['a number of bytes', (value) => atLeast(0)[1](value) && Number(value) < 2 ** 53],
  maxReaders: integer(1, 2 ** 20),
  maxDbs: atLeast(0),
  permissionsMode: integer(0, 0o777),
};

const OTHER_ORDER = 'it changes the order of entries, which only a keyEncoder can do here';
const UNSUPPORTED: Record<string, string> = {
  reverseKey: OTHER_ORDER,
  reverseDup: OTHER_ORDER,
  integerDup: OTHER_ORDER,
  dupFixed: OTHER_ORDER,
  usePreviousSnapshot: 'the journal belongs to the latest commit of the data file',
};

/** One list for both calls, since programs pass the options of the store to `openDB` too. */
const OPEN_NAMES = new OptionNames(
  [
    ...[DATABASE_CHECKS, STORE_CHECKS, UNSUPPORTED].flatMap((checks) => Object.keys(checks)),
    ...`path name indexes cache compression sharedStructuresKey encryptionKey separateFlushed noReadAhead
      safeRestore keyIsUint32 keyIsBuffer asClass noFSAccess trackMetrics
      strictAsyncOrder asyncTransactionOrder overlappingSync eventTurnBatching txnStartThreshold
      batchStartThreshold maxFlushDelay maxFreeSpaceToLoad maxFreeSpaceToRetain noMetaSync noMemInit
      useWritemap mapAsync remapChunks structuredClone useRecords`.split(/\s+/),
  ],
  {
    index: 'indexes',
    indices: 'indexes',
    ttl: 'expiry',
    expires: 'expiry',
    versions: 'useVersions',
    valueEncoding: 'encoding',
  },
);
const CACHE_NAMES = new OptionNames([...Object.keys(CACHE_CHECKS), 'validated'], {
  size: 'cacheSize',
  max: 'cacheSize',
});
const COMPRESSION_NAMES = new OptionNames(Object.keys(COMPRESSION_CHECKS));

/** A copy without the options that are null or undefined, so that later changes do not reach it. */
export function readDatabaseOptions<T extends DatabaseOptions>(given: T | undefined | null): T {
  if (given != null && typeof given !== 'object') {
    throw invalidArgument('The options', 'an object', given);
  }
  const isSet = ([name, value]: [string, unknown]): boolean =>
    value !== undefined && (value !== null || name === 'sharedStructuresKey');
  const options: Options = Object.fromEntries(Object.entries(given ?? {}).filter(isSet));
  // The names that lmdb-js had for these before `keyEncoding`.
  if (options.keyIsUint32) options.keyEncoding ??= 'uint32';
  if (options.keyIsBuffer) options.keyEncoding ??= 'binary';
  for (const [name, reason] of Object.entries(UNSUPPORTED)) {
    if (options[name]) throw invalidOption(`The option ${name} is not supported: ${reason}`);
  }
  check(options, DATABASE_CHECKS);
  OPEN_NAMES.warnOfNearMisses(options);
  if (typeof options.cache === 'object') {
    check(options.cache as Options, CACHE_CHECKS, 'cache.');
    CACHE_NAMES.warnOfNearMisses(options.cache as Options);
  }
  if (typeof options.compression === 'object') {
    const compression = options.compression as Options;
    check(compression, COMPRESSION_CHECKS, 'compression.');
    COMPRESSION_NAMES.warnOfNearMisses(compression);
    if (compression.startingOffset) {
      throw invalidOption('The option compression.startingOffset is not supported');
    }
  }
  if (options.indexes !== undefined) options.indexes = readIndexes(options.indexes);
  return options as T;
}

export function readStoreOptions(given: RootDatabaseOptions | undefined): RootDatabaseOptions {
  const options = readDatabaseOptions(given);
  check(options as Options, STORE_CHECKS);
  if (typeof options.history === 'object') {
    check(options.history as Options, HISTORY_CHECKS, 'history.');
    // A misspelt bound would keep too little, or fill the disk.
    const unknown = Object.keys(options.history).find((name) => !(name in HISTORY_CHECKS));
    if (unknown) throw invalidOption(`history has maxBytes and maxAge, and no ${unknown}`);
  }
  return options;
}

export function readEncryptionKey({ encryptionKey }: RootDatabaseOptions): Buffer | undefined {
  if (encryptionKey === undefined) return undefined;
  const usable = typeof encryptionKey === 'string' || isBytes(encryptionKey);
  if (!usable || Buffer.byteLength(encryptionKey) !== ENCRYPTION_KEY_SIZE) {
    // The key itself must not end up in a log.
    throw invalidOption(
      `encryptionKey must be a string or Uint8Array of ${ENCRYPTION_KEY_SIZE} bytes`,
    );
  }
  // Not from the shared pool, all of which would be copied to the worker.
  return Buffer.alloc(ENCRYPTION_KEY_SIZE, encryptionKey);
}
