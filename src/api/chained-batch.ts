import type { KeyArgument } from '../base/key.js';
import { putOptionsOf } from '../options/call-options.js';
import { isPlainObject } from '../options/checks.js';
import type { PutOptions } from '../options/types.js';
import type { BatchOperation } from './batch-operations.js';
import { withCallback } from './node-callback.js';

type Callback = (error: Error | null | undefined, result?: boolean) => void;
type Run<V, K> = (operations: BatchOperation<V, K>[], options: unknown) => Promise<boolean>;

/** LevelUp's chained form of `batch`. Nothing is encoded or queued before `write`. */
export class ChainedBatch<V, K> {
  private operations: BatchOperation<V, K>[] = [];

  /** @internal */
  constructor(private readonly run: Run<V, K>) {}

  get length(): number {
    return this.operations.length;
  }

  /** Takes the options of a database's `put`. If a condition fails, none of the batch happens. */
  put(key: KeyArgument<K>, value: V, version?: number | PutOptions, ifVersion?: number): this {
    const options = putOptionsOf(version, ifVersion);
    // As an argument, null asks for an absent key. As an option it would count as omitted.
    if (options?.ifVersion === null) options.noOverwrite = true;
    this.operations.push({ ...options, type: 'put', key, value });
    return this;
  }

  /** With `ifVersion`, none of the batch happens unless the entry has that version. */
  del(key: KeyArgument<K>, ifVersion?: number | Pick<PutOptions, 'ifVersion'>): this {
    const options = isPlainObject(ifVersion) ? ifVersion : { ifVersion };
    this.operations.push({ ...options, type: 'del', key, value: undefined });
    return this;
  }

  clear(): this {
    this.operations = [];
    return this;
  }

  write(callback?: Callback): Promise<boolean>;
  /** The options are for every operation that does not have its own. */
  write(options: PutOptions, callback?: Callback): Promise<boolean>;
  write(options?: unknown, callback?: Callback): Promise<boolean> {
    if (typeof options === 'function') return this.write({}, options as Callback);
    return withCallback(this.run(this.operations, options), callback);
  }
}
