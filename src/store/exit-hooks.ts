/** What an open store does when its thread ends without closing it. */
export interface Exiting {
  /** The event loop has run dry. Work that is started now keeps it going. */
  beforeExit(): void;
  /** Only synchronous work is possible. */
  exit(): void;
}

const watched = new Set<Exiting>();

function beforeExit(): void {
  for (const store of watched) store.beforeExit();
}

function exit(): void {
  const errors: unknown[] = [];
  for (const store of watched) {
    try {
      store.exit();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length === 0) return;
  // Queued writes were lost, and there is no promise left to say so.
  for (const error of errors) console.error(error);
  process.exitCode ||= 1;
}

export function watchExit(store: Exiting): void {
  if (watched.size === 0) process.on('beforeExit', beforeExit).on('exit', exit);
  watched.add(store);
}

export function unwatchExit(store: Exiting): void {
  watched.delete(store);
  if (watched.size === 0) process.off('beforeExit', beforeExit).off('exit', exit);
}
