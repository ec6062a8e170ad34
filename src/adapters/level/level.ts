import {
  type AbstractDatabaseOptions,
  AbstractLevel,
  type AbstractSeekOptions,
} from 'abstract-level';
import { type RootDatabase, SluiceError } from '../../index.js';
import { pathOf, type StoreLocation, type StoreOptions } from '../store-options.js';
import { CheckedSublevel, checkClearOptions } from './clear-options.js';
import { type IteratorOptions, LevelIterator } from './iterator.js';
import { type LevelRange, toStoredKey, toStoredRange } from './keys.js';
import { type OpenOptions, openStore } from './open-store.js';
import { LevelSnapshot, type ReadOptions, sourceOf } from './snapshot.js';
import { checkWriteOptions } from './write-options.js';

export interface SluiceLevelOptions<K, V> extends AbstractDatabaseOptions<K, V>, StoreOptions {}

type Operation = { type: 'put'; key: Buffer; value: Buffer } | { type: 'del'; key: Buffer };

const MANIFEST = {
  encodings: { buffer: true },
  permanence: true,
  createIfMissing: true,
  errorIfExists: true,
  implicitSnapshots: true,
  explicitSnapshots: true,
  has: true,
  getSync: true,
  signals: { iterators: true },
  additionalMethods: { approximateSize: true },
};

/**
 * An abstract-level database on a sluicedb store. Every write is durable when it resolves.
 * abstract-level awaits the methods below, so those that need not wait return no promise.
 */
export class SluiceLevel<K = string, V = string> extends AbstractLevel<Buffer, K, V> {
  /** The path of the store. */
  readonly location: string;
  /** abstract-level calls nothing that uses it unless the database is open. */
  #store!: RootDatabase<Buffer, Buffer>;

  constructor(location: StoreLocation, options?: SluiceLevelOptions<K, V>) {
    const path = pathOf(location);
    super(MANIFEST, options);
    this.location = path;
  }

  /** About how many bytes the keys and values from `start` up to `end` have, before compression. */
  async approximateSize<Key = K>(
    start: Key,
    end: Key,
    options?: AbstractSeekOptions<Key>,
  ): Promise<number> {
    if (start === undefined || start === null || end === undefined || end === null) {
      const message = 'approximateSize takes a start and an end key';
      throw new SluiceError('SLUICE_INVALID_ARGUMENT', message);
    }
    if (this.status === 'opening') {
      return this.deferAsync(() => this.approximateSize(start, end, options));
    }
    if (this.status !== 'open') {
      throw Object.assign(new Error('Database is not open'), { code: 'LEVEL_DATABASE_NOT_OPEN' });
    }
    // Its declarations take no name that is only known to be a string. Any gives Buffers here.
    const encoding = this.keyEncoding(options?.keyEncoding as 'buffer');
    const [gte, lt] = [start, end].map((key) => encoding.encode(key as never));
    return this.#store.estimate(toStoredRange({ gte, lt, reverse: false, limit: -1 })).bytes;
  }

  /** @internal */
  override async clear(options?: object): Promise<void> {
    checkClearOptions(options);
    return super.clear(options as object);
  }

  /** @internal */
  _sublevel(name: string, options: object): CheckedSublevel {
    return new CheckedSublevel(this, name, options);
  }

  /** @internal */
  _open(options: OpenOptions): void {
    this.#store = openStore(this.location, options);
  }

  /** @internal */
  _close(): Promise<void> {
    return this.#store.close();
  }

  /** @internal */
  _getSync(key: Buffer, options: ReadOptions): Buffer | undefined {
    return this.#store.get(toStoredKey(key), sourceOf(options));
  }

  /** @internal */
  _get(key: Buffer, options: ReadOptions): Buffer | undefined {
    return this._getSync(key, options);
  }

  /** @internal */
  _getMany(keys: Buffer[], options: ReadOptions): (Buffer | undefined)[] {
    return keys.map((key) => this._getSync(key, options));
  }

  /** @internal */
  _has(key: Buffer, options: ReadOptions): boolean {
    return this.#store.doesExist(toStoredKey(key), undefined, sourceOf(options));
  }

  /** @internal */
  _hasMany(keys: Buffer[], options: ReadOptions): boolean[] {
    return keys.map((key) => this._has(key, options));
  }

  /** @internal */
  _put(key: Buffer, value: Buffer, options: object): Promise<boolean> {
    this.#checkWriteOptions(options);
    return this.#store.put(toStoredKey(key), value);
  }

  /** @internal */
  _del(key: Buffer, options: object): Promise<boolean> {
    this.#checkWriteOptions(options);
    return this.#store.remove(toStoredKey(key));
  }

  /** @internal */
  async _batch(operations: Operation[], options: object): Promise<void> {
    this.#checkWriteOptions(options);
    const writes = operations.map((operation) => {
      this.#checkWriteOptions(operation);
      const key = toStoredKey(operation.key);
      return operation.type === 'put'
        ? { type: operation.type, key, value: operation.value }
        : { type: operation.type, key };
    });
    await this.#store.batch(writes);
  }

  /** @internal */
  _clear(options: LevelRange & ReadOptions): Promise<unknown> {
    checkWriteOptions(options);
    const store = this.#store;
    const source = sourceOf(options);
    const range = {
      ...toStoredRange(options),
      limit: options.limit < 0 ? Infinity : options.limit,
    };
    if (source) {
      return store.batch(() => {
        for (const key of store.getKeys({ ...range, ...source })) void store.remove(key);
      });
    }
    const everything = !range.start && !range.end && range.limit === Infinity;
    return everything ? store.clearAsync() : store.removeRange(range);
  }

  /** @internal */
  _iterator(options: IteratorOptions): LevelIterator {
    return new LevelIterator(this, this.#store, options);
  }

  /** @internal */
  _snapshot(options: object): LevelSnapshot {
    return new LevelSnapshot(options, this.#store.useReadTransaction());
  }

  /** Level hands a program's own options to its hooks and listeners, which may be what honours them. */
  #checkWriteOptions(options: object): void {
    const hasHook = !(this.hooks.prewrite as { noop?: boolean }).noop;
    if (!hasHook && this.listenerCount('write') === 0) checkWriteOptions(options);
  }
}

export default SluiceLevel;
