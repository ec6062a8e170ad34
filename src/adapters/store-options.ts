/* What the constructors of both adapters take. */
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { type RootDatabaseOptions, SluiceError } from '../index.js';

/** An adapter decides for itself how its entries are stored. */
const WITHHELD = {
  encoding: undefined,
  encoder: undefined,
  decoder: undefined,
  keyEncoding: undefined,
  keyEncoder: undefined,
  sharedStructuresKey: undefined,
  cache: undefined,
  useVersions: undefined,
  dupSort: undefined,
  expiry: undefined,
} satisfies RootDatabaseOptions;

/** The options of `open` that an adapter passes on. */
export type StoreOptions = Omit<RootDatabaseOptions, keyof typeof WITHHELD>;

/** A path, a `file:` URL, or a path after `sluicedb://`. */
export type StoreLocation = string | URL;

const OWN_SCHEME = 'sluicedb://';
/** One letter would be a drive on Windows. */
const ANY_SCHEME = /^([a-z][a-z\d+.-]+):\/\//i;

export function passOn(options: StoreOptions): RootDatabaseOptions {
  return { ...options, ...WITHHELD };
}

export function pathOf(location: unknown): string {
  const text = location instanceof URL ? location.href : location;
  if (typeof text !== 'string' || text === '' || text === OWN_SCHEME) {
    throw invalidLocation(`a path, not ${inspect(text, { depth: -1 })}`);
  }
  if (text.startsWith(OWN_SCHEME)) return text.slice(OWN_SCHEME.length);
  const scheme = ANY_SCHEME.exec(text)?.[1];
  if (scheme === undefined) return text;
  // The rest of another store's URL may hold a password, which must not end up in a log.
  if (scheme !== 'file') throw invalidLocation(`a path, not a ${scheme}: URL`);
  try {
    return fileURLToPath(text);
  } catch (cause) {
    throw invalidLocation(`the URL of a local file, not ${text}`, { cause });
  }
}

function invalidLocation(expected: string, options?: ErrorOptions): SluiceError {
  const message = `The location of the store must be ${expected}`;
  return new SluiceError('SLUICE_INVALID_ARGUMENT', message, options);
}
