import { inspect } from 'node:util';
import { SluiceError } from '../base/errors.js';
import type { DatabaseOptions, RootDatabaseOptions } from './types.js';

type Options = Record<string, unknown>;
type Check = [expected: string, accepts: (value: unknown) => boolean];

const ENCRYPTION_KEY_SIZE = 32;

const flag: Check = ['true or false', (value) => ['boolean', 'number'].includes(typeof value)];
const anObject: Check = ['an object', (value) => ['object', 'function'].includes(typeof value)];
const atLeast = (min: number): Check => [
  `a number of at least ${min}`,
  (value) => typeof value === 'number' && value >= min,
];
const integer = (min: number, max: number): Check => [
  `an integer from ${min} to ${max}`,
  (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
];
const oneOf = (...allowed: unknown[]): Check => [
  `one of ${allowed.map((value) => inspect(value)).join(', ')}`,
  (value) => allowed.includes(value),
];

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
};

const COMPRESSION_CHECKS: Record<string, Check> = {
  threshold: atLeast(0),
  dictionary: ['a Uint8Array', (value) => value instanceof Uint8Array],
};

const CACHE_CHECKS: Record<string, Check> = {
  cacheSize: integer(0, 2 ** 24),
  clearKeptInterval: atLeast(0),
};

const STORE_CHECKS: Record<string, Check> = {
  readOnly: flag,
  noSubdir: flag,
  noSync: flag,
  commitDelay: [
    'a number of milliseconds',
    (value) => atLeast(0)[1](value) && Number(value) < 2 ** 31,
  ],
  transactionTimeout: atLeast(1),
  pageSize: oneOf(512, 1024, 2048, 4096, 8192, 16384, 32768, 65536),
  mapSize: ['a number of bytes', (value) => atLeast(0)[1](value) && Number(value) < 2 ** 53],
  maxReaders: integer(1, 2 ** 20),
  maxDbs: atLeast(0),
  permissionsMode: integer(0, 0o777),
};

const RANGE_CHECKS: Record<string, Check> = { limit: atLeast(0), offset: atLeast(0) };

const OTHER_ORDER = 'it changes the order of entries, which only a keyEncoder can do here';
const UNSUPPORTED: Record<string, string> = {
  reverseKey: OTHER_ORDER,
  reverseDup: OTHER_ORDER,
  integerDup: OTHER_ORDER,
  dupFixed: OTHER_ORDER,
  usePreviousSnapshot: 'the journal belongs to the latest commit of the data file',
};

export function invalidOption(message: string): SluiceError {
  return new SluiceError('SLUICE_INVALID_OPTION', message);
}

export function invalidArgument(name: string, expected: string, value: unknown): SluiceError {
  return new SluiceError('SLUICE_INVALID_ARGUMENT', mustBe(name, expected, value));
}

export function checkCallback(callback: unknown): void {
  if (typeof callback !== 'function') throw invalidArgument('The callback', 'a function', callback);
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Options | undefined)?.[name] === 'function');
}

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
  if (typeof options.cache === 'object') check(options.cache as Options, CACHE_CHECKS, 'cache.');
  if (typeof options.compression === 'object') {
    const compression = options.compression as Options;
    check(compression, COMPRESSION_CHECKS, 'compression.');
    if (compression.startingOffset) {
      throw invalidOption('The option compression.startingOffset is not supported');
    }
  }
  return options as T;
}

export function readStoreOptions(given: RootDatabaseOptions | undefined): RootDatabaseOptions {
  const options = readDatabaseOptions(given);
  check(options as Options, STORE_CHECKS);
  return options;
}

export function readEncryptionKey({ encryptionKey }: RootDatabaseOptions): Buffer | undefined {
  if (encryptionKey === undefined) return undefined;
  const usable = typeof encryptionKey === 'string' || encryptionKey instanceof Uint8Array;
  if (!usable || Buffer.byteLength(encryptionKey) !== ENCRYPTION_KEY_SIZE) {
    // The key itself must not end up in a log.
    throw invalidOption(
      `encryptionKey must be a string or Uint8Array of ${ENCRYPTION_KEY_SIZE} bytes`,
    );
  }
  // Not from the shared pool, all of which would be copied to the worker.
  return Buffer.alloc(ENCRYPTION_KEY_SIZE, encryptionKey);
}

export function checkRangeOptions(options: object): void {
  if (typeof options !== 'object') throw invalidArgument('The range', 'an object', options);
  const { limit = 0, offset = 0 } = options as Options;
  const plain =
    typeof limit === 'number' && typeof offset === 'number' && limit >= 0 && offset >= 0;
  if (!plain) check(options as Options, RANGE_CHECKS);
}

function check(options: Options, checks: Record<string, Check>, prefix = ''): void {
  for (const [name, [expected, accepts]] of Object.entries(checks)) {
    const value = options[name];
    if (value != null && !accepts(value))
      throw invalidOption(mustBe(prefix + name, expected, value));
  }
}

function mustBe(name: string, expected: string, value: unknown): string {
  const shown = inspect(value, { depth: 0, maxStringLength: 40, breakLength: Infinity });
  return `${name} must be ${expected}, not ${shown}`;
}
