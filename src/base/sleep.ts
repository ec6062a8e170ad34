const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

/** Blocks this thread. Unlike a blocking system call, `worker.terminate()` can interrupt it. */
export function sleepSync(milliseconds: number): void {
  Atomics.wait(neverSignalled, 0, 0, milliseconds);
}
