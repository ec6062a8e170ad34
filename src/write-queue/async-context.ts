import { AsyncLocalStorage } from 'node:async_hooks';

interface Binding {
  context: AsyncContext<unknown>;
  value: unknown;
}

const NONE: readonly Binding[] = [];

/** Every storage that is on slows each promise of the thread, so all stores share this one. */
const storage = new AsyncLocalStorage<readonly Binding[]>();
let activeContexts = 0;

/** A value that follows code across `await` and callbacks. It costs nothing while it rests. */
export class AsyncContext<T> {
  isActive = false;

  /** The value of the `run` from which the running code descends. */
  get value(): T | undefined {
    for (const { context, value } of storage.getStore() ?? NONE) {
      if (context === this) return value as T;
    }
    return undefined;
  }

  /** Makes the context active, until `rest`. */
  run<R>(value: T, work: () => R): R {
    if (!this.isActive) activeContexts++;
    this.isActive = true;
    const bindings: Binding[] = [{ context: this, value }];
    for (const other of storage.getStore() ?? NONE) {
      if (other.context !== this && other.context.isActive) bindings.push(other);
    }
    return storage.run(bindings, work);
  }

  /** No code needs the value of an earlier `run` any more. */
  rest(): void {
    if (!this.isActive) return;
    this.isActive = false;
    if (--activeContexts === 0) storage.disable();
  }
}
