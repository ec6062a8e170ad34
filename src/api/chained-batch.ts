import type { KeyArgument } from '../base/key.js';
import { invalidArgument } from '../options/checks.js';
import { withCallback } from './node-callback.js';

/** One write in the array form of `batch`. */
export type BatchOperation<V, K> =
  | { type: 'put'; key: KeyArgument<K>; value: V }
  | { type: 'del' | 'remove'; key: KeyArgument<K>; value?: V };

interface Writable<V, K> {
  put(key: KeyArgument<K>, value: V): unknown;
  remove(key: KeyArgument<K>, value?: V): unknown;
}

/** LevelUp's chained form of `batch`. Nothing is encoded or queued before `write`. */
export class ChainedBatch<V, K> {
  private operations: BatchOperation<V, K>[] = [];

  /** @internal */
  constructor(private readonly run: (operations: BatchOperation<V, K>[]) => Promise<boolean>) {}

  get length(): number {
    return this.operations.length;
  }

  put(key: KeyArgument<K>, value: V): this {
    this.operations.push({ type: 'put', key, value });
    return this;
  }

  del(key: KeyArgument<K>): this {
    this.operations.push({ type: 'del', key });
    return this;
  }

  clear(): this {
    this.operations = [];
    return this;
  }

  write(callback?: (error: Error | null | undefined, result?: boolean) => void): Promise<boolean> {
    return withCallback(this.run(this.operations), callback);
  }
}

/** The function that makes the writes of a block, which may be given as one or as an array. */
export function replay<V, K>(database: Writable<V, K>, writes: unknown): () => unknown {
  if (typeof writes === 'function') return writes as () => unknown;
  if (!Array.isArray(writes)) throw invalidArgument('The writes', 'a function or an array', writes);
  return () => {
    for (const operation of writes as (BatchOperation<V, K> | undefined)[]) {
      if (operation?.type === 'put') database.put(operation.key, operation.value);
      else if (operation?.type === 'del' || operation?.type === 'remove') {
        database.remove(operation.key, operation.value);
      } else throw invalidArgument('An operation', "of the type 'put' or 'del'", operation);
    }
  };
}
