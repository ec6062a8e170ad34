import { EventEmitter } from 'node:events';
import type { KeyvStoreAdapter, StoredData } from 'keyv';
import { IF_EXISTS, open, type RootDatabase, SluiceError } from '../../index.js';
import { ReadPacer } from '../read-pacer.js';
import { passOn, pathOf, type StoreLocation, type StoreOptions } from '../store-options.js';
import { fromStored, type StoredKey, toStoredKey, toStoredValue } from './entries.js';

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
  ttl?: number;
}

/** A store for Keyv 5. Every write is durable when it resolves. */
export class KeyvSluice extends EventEmitter implements KeyvStoreAdapter {
  /** Keyv offers `iterator()` only if `dialect` is on its own list, and uses it for nothing else. */
  readonly opts: { dialect: string; url: string };
  readonly #db: RootDatabase<unknown, StoredKey>;
  #namespace: string | undefined;
  /** All that it has been given, longest first. */
  #namespaces: string[] = [];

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

  /** Keyv sets it. */
  get namespace(): string | undefined {
    return this.#namespace;
  }

  set namespace(namespace: string | undefined) {
    this.#namespace = namespace;
    if (!namespace || this.#namespaces.includes(namespace)) return;
    this.#namespaces = [...this.#namespaces, namespace].sort((a, b) => b.length - a.length);
  }

  get<Value>(key: string): Promise<StoredData<Value>> {
    return promised(() => {
      try {
        return this.#read(key) as StoredData<Value>;
      } catch (error) {
        // Keyv reports the failure of any other call, but takes that of a get for a miss.
        this.emit('error', error);
        throw error;
      }
    });
  }

  getMany<Value>(keys: string[]): Promise<StoredData<Value>[]> {
    return promised(() => keys.map((key) => this.#read(key) as StoredData<Value>));
  }

  has(key: string): Promise<boolean> {
    return promised(() => this.#db.doesExist(this.#locate(key)));
  }

  hasMany(keys: string[]): Promise<boolean[]> {
    return promised(() => keys.map((key) => this.#db.doesExist(this.#locate(key))));
  }

  set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    return promised(() => this.#write({ key, value, ttl }));
  }

  /** Stores all entries or none. Keyv declares no result, yet hands this one to its caller. */
  async setMany(entries: KeyvEntry[]): Promise<boolean[] & void> {
    const stored = await this.#db.batch(() => entries.forEach((entry) => void this.#write(entry)));
    return entries.map(() => stored) as boolean[] & void;
  }

  /** Resolves to whether the key existed. */
  delete(key: string): Promise<boolean> {
    return promised(() => this.#db.remove(this.#locate(key), IF_EXISTS));
  }

  /** Deletes all keys in one commit, and resolves to whether all of them existed. */
  async deleteMany(keys: string[]): Promise<boolean> {
    const storedKeys = Array.from(new Set(keys), (key) => this.#locate(key));
    const existed = await Promise.all(storedKeys.map((key) => this.#db.remove(key, IF_EXISTS)));
    return existed.every(Boolean);
  }

  /** Deletes the entries of the namespace. */
  async clear(): Promise<void> {
    await this.#db.removeRange({ prefix: [this.#namespace ?? ''] });
  }

  /** The keys and values of a namespace, from one snapshot. */
  async *iterator<Value>(
    namespace: string | undefined = this.#namespace,
  ): AsyncGenerator<[string, Awaited<Value>], void> {
    const pacer = new ReadPacer();
    for (const { key, value } of this.#db.getRange({ prefix: [namespace ?? ''] })) {
      yield fromStored(key, value) as [string, Awaited<Value>];
      await pacer.after(1);
    }
  }

  /** Commits what is queued and closes the store. */
  disconnect(): Promise<void> {
    return this.#db.close();
  }

  /** Several Keyvs may share this object, and each sets `namespace`. A key's prefix tells whose it is. */
  #locate(key: string): StoredKey {
    if (typeof key !== 'string') {
      throw new SluiceError('SLUICE_INVALID_KEY', `A key must be a string, not ${typeof key}`);
    }
    const owner = this.#namespaces.find((namespace) => key.startsWith(`${namespace}:`));
    return toStoredKey(owner ?? this.#namespace ?? '', key);
  }

  #read(key: string): unknown {
    const storedKey = this.#locate(key);
    const stored = this.#db.get(storedKey);
    return stored === undefined ? undefined : fromStored(storedKey, stored)[1];
  }

  #write({ key, value, ttl }: KeyvEntry): Promise<boolean> {
    const storedKey = this.#locate(key);
    // As in Keyv: zero or anything but a number means never, and a negative time has passed.
    const options = typeof ttl === 'number' && ttl ? { ttl: Math.max(ttl, 0) } : {};
    return this.#db.put(storedKey, toStoredValue(storedKey, key, value), options);
  }
}

/** Turns a throw into a rejection. */
function promised<T>(action: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve) => resolve(action()));
}

export default KeyvSluice;
