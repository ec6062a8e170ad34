/*
 * The locks through which the openers of a store keep out of each other's way. Each is a kernel lock
 * on a file of its own in the store's folder, so the kernel frees it when its holder dies. This
 * folder owns those files, decides whose turn it is, and knows nothing of what the locks guard.
 */

/**
 * - `open`: shared by all openers, and taken exclusively to compact or destroy the store.
 * - `writer`: held to append to the journal.
 * - `checkpoint`: held for a whole checkpoint or backup.
 * - `tree`: held for one commit of the tree, and to open or close the engine.
 * - `watch`: shared by all who watch for changes.
 */
export type LockName = 'open' | 'writer' | 'checkpoint' | 'tree' | 'watch';

/** What the locks need to know of a store's folder. */
export interface LockFolder {
  readonly path: string;
  /** The permission bits for a lock file that does not exist yet. */
  readonly mode: number;
}
