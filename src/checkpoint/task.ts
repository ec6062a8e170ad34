/**
 * Work that yields the promises that it has to wait for. Written this way, one piece of code runs
 * in the worker, where tree commits are asynchronous, and in one piece on the main thread, where
 * it must not hold a lock while other code runs.
 */
export type Task<T = void> = Generator<Promise<void> | undefined, T, void>;

/** For a task that never has to wait. */
export function runSync<T>(task: Task<T>): T {
  let step = task.next();
  while (!step.done) step = task.next();
  return step.value;
}

/** @param wait Awaits what the task yields. */
export async function runAsync<T>(
  task: Task<T>,
  wait: (pending: Promise<void> | undefined) => Promise<void>,
): Promise<T> {
  let step = task.next();
  while (!step.done) {
    step = await wait(step.value).then(
      () => task.next(),
      (error: unknown) => task.throw(error),
    );
  }
  return step.value;
}
