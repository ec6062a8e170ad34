/* eslint-disable @typescript-eslint/no-explicit-any -- as loose as the defaults of a database */
import type { Key, KeyArgument, ReadonlyKey } from '../base/key.js';
import { checkIndexName } from '../operations/indexes/declare.js';
import { IndexHandle } from '../operations/indexes/index-handle.js';
import { createIndexRange } from '../operations/indexes/index-ranges.js';
import { countByIndex, planIndexRange, readByIndex } from '../operations/indexes/index-reads.js';
import type { IndexEntry, RangeIterable } from '../operations/results.js';
import type { GetOptions, RangeOptions } from '../options/types.js';
import type { TableHandle } from '../tables/table-handle.js';

/** Programs call `index` for every lookup. */
const known = new WeakMap<TableHandle, Map<string, Index>>();

/**
 * The entries of a database in the order of some of their fields. The bounds of a range are keys of
 * the index, and entries that share one are in the order of their own keys.
 */
export class Index<V = any, K extends ReadonlyKey = Key, IK = Key> {
  readonly name: string;
  private readonly handle: IndexHandle;

  /** @internal */
  constructor(handle: IndexHandle) {
    this.name = handle.name;
    this.handle = handle;
  }

  /** The value of the first entry that has this key in the index, or undefined. */
  get(indexKey: KeyArgument<IK>, options?: GetOptions): V | undefined {
    return readByIndex(this.handle, indexKey, options) as V | undefined;
  }

  /** The entries of a range, read lazily from one snapshot. With `multi`, each comes once for a key. */
  getRange(options?: RangeOptions<ReadonlyKey>): RangeIterable<IndexEntry<K, V, IK>> {
    return createIndexRange(this.handle, planIndexRange(this.handle, 'entries', options));
  }

  /** The `key` of each entry that `getRange` would give, without decoding the values. */
  getKeys(options?: RangeOptions<ReadonlyKey>): RangeIterable<K> {
    return createIndexRange(this.handle, planIndexRange(this.handle, 'keys', options));
  }

  /** The number of entries in a range. */
  getCount(options?: RangeOptions<ReadonlyKey>): number {
    return countByIndex(this.handle, planIndexRange(this.handle, 'entries', options));
  }
}

/** @internal */
export function indexOf(handle: TableHandle, name: string): Index<any, any, any> {
  let indexes = known.get(handle);
  if (!indexes) known.set(handle, (indexes = new Map<string, Index>()));
  let index = indexes.get(name);
  if (index) return index;
  checkIndexName(name);
  indexes.set(name, (index = new Index(new IndexHandle(handle, name))));
  return index;
}
