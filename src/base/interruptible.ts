/*
 * After `worker.terminate()` a thread runs on until it next enters a JavaScript function, and a
 * native class that is called before then aborts the process. So a slow call that is followed at
 * once by such a class leaves a wide window. The wrappers here end the thread first.
 */
import { isMainThread } from 'node:worker_threads';

type NativeClass = new (...args: never[]) => object;
type Method = (this: object, ...args: unknown[]) => unknown;

/** The compiler never inlines a call through a proxy, which would drop the check on entry. */
const yieldToTermination = new Proxy((): void => undefined, {});

/** @param except Methods that the thread has to reach, whatever happens. */
export function interruptible<T extends NativeClass>(Native: T, except: string[] = []): T {
  if (isMainThread) return Native;
  const Base: NativeClass = Native;
  class Guarded extends Base {
    constructor(...args: never[]) {
      yieldToTermination();
      super(...args);
    }
  }
  const methods = Native.prototype as Record<string, Method>;
  for (const name of Object.getOwnPropertyNames(methods)) {
    if (name === 'constructor' || except.includes(name)) continue;
    const method = methods[name];
    const value: Method = function (...args) {
      yieldToTermination();
      return method.apply(this, args);
    };
    Object.defineProperty(Guarded.prototype, name, { value });
  }
  return Guarded as T;
}
