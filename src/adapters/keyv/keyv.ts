import { EventEmitter } from 'node:events';
import { findOption } from '../../base/write-options.js';
import { IF_EXISTS, open, type PutOptions, type RootDatabase, SluiceError } from '../../index.js';
import { ReadPacer } from '../read-pacer.js';
import { passOn, pathOf, type StoreLocation, type StoreOptions } from '../store-options.js';
import { type Capabilities, describeCapabilities } from './capabilities.js';
import { fromStored, type StoredKey, toStoredKey, toStoredValue } from './entries.js';
import { Namespaces } from './namespaces.js';

export interface KeyvSluiceOptions extends StoreOptions {
  path?: StoreLocation;
  /** The same as `path`. */
  uri?: StoreLocation;
  /** The same as `path`. */
  url?: StoreLocation;
  /** The same as `path`. */
  filename?: StoreLocation;
  /** The database within the store. The default is `'keyv'`. */
  name?: string | null;
  /** The same as `name`. */
  table?: string;
}

interface KeyvEntry {
  key: string;
  value: unknown;
  /** From Keyv 5: in how many milliseconds it expires. */
  ttl?: number;
  /** From Keyv 6: when it expires, in milliseconds since 1970. */
  expires?: number;
}

/** What Keyv stored. Its two versions declare this differently, and nothing narrower fits both. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any, @typescript-eslint/no-unused-vars -- see above
type Stored<Value> = any;

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as EventEmitter declares it
type Listener = (...args: any[]) => void;

type EntryIterator = <Value>(namespace?: string) => AsyncGenerator<[string, Awaited<Value>], void>;

/** A store for Keyv 5 or Keyv 6. Every write is durable when it resolves. */
export class KeyvSluice extends EventEmitter {
  /** Keyv 5 offers `iterator()` only if `dialect` is on its own list, and uses it for nothing else. */
  readonly opts: { dialect: string; url: string };
  /** Keyv 6 wants these two more exactly than the types of Node 20 have them. */
  declare listeners: (event: string | symbol) => Listener[];
  declare rawListeners: (event: string | symbol) => Listener[];
  readonly #db: RootDatabase<unknown, StoredKey>;
  readonly #namespaces = new Namespaces();
  #servesKeyv6 = false;

  /** Without arguments the store is temporary, and is deleted when it is disconnected. */
  constructor(location?: StoreLocation, options?: KeyvSluiceOptions);
  constructor(options: KeyvSluiceOptions);
  constructor(...args: [(StoreLocation | KeyvSluiceOptions)?, KeyvSluiceOptions?]) {
    super();
    const [first, second] = args;
    const isOptions = typeof first === 'object' && !(first instanceof URL);
    const options: KeyvSluiceOptions = { ...(isOptions ? first : { path: first }), ...second };
    const { path, uri, url, filename, table = 'keyv', name = table } = options;
    // A misspelt option or an unset variable must not lead to a store that vanishes.
    const location = args.length === 0 ? undefined : pathOf(path ?? uri ?? url ?? filename);
    this.#db = open(location, { ...passOn(options), name, encoding: 'msgpack', expiry: true });
    this.opts = { dialect: 'sqlite', url: this.#db.path };
  }

  /** Only Keyv 6 reads this, when it is given the store. From then on its contract holds. */
  get capabilities(): Capabilities {
    this.#servesKeyv6 = true;
    this.#namespaces.noteCapabilitiesRead();
    return describeCapabilities();
  }

  /** Keyv sets it. */
  get namespace(): string | undefined {
    return this.#namespaces.given;
  }

  set namespace(namespace: string | undefined) {
    this.#namespaces.set(namespace);
  }

  override on(event: string | symbol, listener: Listener): this {
    if (event === 'error') this.#namespaces.noteErrorListener();
    return super.on(event, listener);
  }

  get<Value>(key: string): Promise<Stored<Value>> {
    return promised(() => {
      try {
        return this.#read(key);
      } catch (error) {
        // Keyv 5 reports the failure of any other call, but takes that of a get for a miss.
        if (!this.#servesKeyv6) this.emit('error', error);
        throw error;
      }
    });
  }

  getMany<Value>(keys: string[]): Promise<Stored<Value>[]> {
    return promised(() => keys.map((key) => this.#read(key)));
  }

  has(key: string): Promise<boolean> {
    return promised(() => this.#db.doesExist(this.#locate(key)));
  }

  hasMany(keys: string[]): Promise<boolean[]> {
    return promised(() => keys.map((key) => this.#db.doesExist(this.#locate(key))));
  }

  /** @param time For Keyv 5 the time to live, and for Keyv 6 the time of expiry. */
  set(key: string, value: unknown, time?: number): Promise<boolean> {
    const entry = this.#servesKeyv6 ? { key, value, expires: time } : { key, value, ttl: time };
    return promised(() => {
      const { key: storedKey, value: storedValue, ...expiry } = this.#putOf(entry);
      return this.#db.put(storedKey, storedValue, expiry);
    });
  }

  /** Stores all entries or none. Keyv 5 declares no result, yet hands this one to its caller. */
  async setMany(entries: KeyvEntry[]): Promise<boolean[] & void> {
    const stored = await this.#db.batch(
      entries.map((entry) => ({ type: 'put', ...this.#putOf(entry) })),
    );
    return entries.map(() => stored) as boolean[] & void;
  }

  /** Resolves to whether the key existed. */
  delete(key: string): Promise<boolean> {
    return promised(() => this.#db.remove(this.#locate(key), IF_EXISTS));
  }

  /** Deletes the keys in one commit. Tells Keyv 5 whether all existed, and Keyv 6 whether each did. */
  async deleteMany(keys: string[]): Promise<boolean & boolean[]> {
    // A string would pass for a list of its letters.
    if (typeof keys === 'string') {
      throw new SluiceError('SLUICE_INVALID_ARGUMENT', 'deleteMany takes an array of keys');
    }
    const forEach = this.#servesKeyv6;
    const storedKeys = Array.from(forEach ? keys : new Set(keys), (key) => this.#locate(key));
    const existed = await Promise.all(storedKeys.map((key) => this.#db.remove(key, IF_EXISTS)));
    return (forEach ? existed : existed.every(Boolean)) as boolean & boolean[];
  }

  /** Deletes the entries of the namespace. Rejects if Keyvs of several namespaces share this object. */
  async clear(...unexpected: []): Promise<void> {
    if ((unexpected as unknown[]).some((argument) => argument !== undefined)) {
      const message = 'clear takes no arguments: it deletes the whole namespace';
      throw new SluiceError('SLUICE_INVALID_ARGUMENT', message);
    }
    if (this.#namespaces.isContested) throw this.#namespaces.refusal('clear()');
    await this.#db.removeRange({ prefix: [this.#namespaces.current] });
  }

  /**
   * The keys and values of a namespace, from one snapshot. Keyv 5 takes this function when it
   * arrives, and calls it with the namespace of whichever Keyv came last. That one may go on.
   */
  get iterator(): EntryIterator {
    const namespaces = this.#namespaces;
    const takenUnder = this.#servesKeyv6 ? undefined : namespaces.current;
    return (namespace = namespaces.current) => {
      const isAmbiguous = namespaces.isContested && takenUnder !== namespaces.current;
      return this.#entries(namespace ?? '', isAmbiguous);
    };
  }

  /** A program or a test may replace the function, as it may any method. */
  set iterator(value: EntryIterator) {
    Object.defineProperty(this, 'iterator', { value, writable: true, configurable: true });
  }

  /** Commits what is queued and closes the store. */
  disconnect(): Promise<void> {
    return this.#db.close();
  }

  async *#entries<Value>(
    namespace: string,
    isAmbiguous: boolean,
  ): AsyncGenerator<[string, Awaited<Value>], void> {
    if (isAmbiguous) throw this.#namespaces.refusal('iterator()');
    const prefix = this.#keyPrefix(namespace);
    const pacer = new ReadPacer();
    for (const entry of this.#db.getRange({ prefix: [namespace] })) {
      const [key, value] = fromStored(entry.key, entry.value);
      if (key.startsWith(prefix)) yield [key.slice(prefix.length), value as Awaited<Value>];
      await pacer.after(1);
    }
  }

  /** Keyv 6 leaves it to the store. With the one that Keyv 5 adds, entries outlast an upgrade. */
  #keyPrefix(namespace: string): string {
    return this.#servesKeyv6 && namespace ? `${namespace}:` : '';
  }

  #fullKey(key: string): string {
    if (typeof key !== 'string') {
      throw new SluiceError('SLUICE_INVALID_KEY', `A key must be a string, not ${typeof key}`);
    }
    return this.#keyPrefix(this.#namespaces.current) + key;
  }

  #locate(key: string): StoredKey {
    const fullKey = this.#fullKey(key);
    const namespaces = this.#namespaces;
    return toStoredKey(this.#servesKeyv6 ? namespaces.current : namespaces.ownerOf(key), fullKey);
  }

  #read(key: string): unknown {
    const storedKey = this.#locate(key);
    const stored = this.#db.get(storedKey);
    return stored === undefined ? undefined : fromStored(storedKey, stored)[1];
  }

  #putOf(entry: KeyvEntry): PutOptions & { key: StoredKey; value: unknown } {
    const storedKey = this.#locate(entry.key);
    const value = toStoredValue(storedKey, this.#fullKey(entry.key), entry.value);
    return { key: storedKey, value, ...expiryOf(entry) };
  }
}

function expiryOf({ ttl, expires }: KeyvEntry): PutOptions {
  const option = findOption(ttl ?? expires);
  if (option !== undefined) {
    const message = `The time of an entry is a number of milliseconds, not an object with ${option}`;
    throw new SluiceError('SLUICE_INVALID_ARGUMENT', message);
  }
  // To the store 0 means never, and to Keyv 6 it is a time that has passed.
  if (typeof expires === 'number' && expires < Infinity) return { expires: Math.max(expires, 1) };
  // As in Keyv 5: zero or anything but a number means never, and a negative time has passed.
  return typeof ttl === 'number' && ttl ? { ttl: Math.max(ttl, 0) } : {};
}

/** Turns a throw into a rejection. */
function promised<T>(action: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve) => resolve(action()));
}

export default KeyvSluice;
