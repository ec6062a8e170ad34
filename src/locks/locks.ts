/*
 * The locks through which the openers of a store keep out of each other's way. Each is a kernel lock
 * on a file of its own in the store's folder, so the kernel frees it when its holder dies. This
 * folder owns those files, decides whose turn it is, and knows nothing of what the locks guard.
 *
 * | lock         | held                                                                          |
 * | ------------ | ----------------------------------------------------------------------------- |
 * | `open`       | shared by all openers; exclusively to compact or destroy the store            |
 * | `writer`     | to settle a commit and append it, or for the whole of a bulk commit           |
 * | `checkpoint` | to change the state: for a whole checkpoint, backup or bulk commit            |
 * | `tree`       | for one commit of the tree, and to open or close the engine                   |
 * | `watch`      | shared by all who watch for changes; exclusively for a bulk commit            |
 *
 * That is also their order: whoever holds a lock waits only for one further down, so no two openers
 * wait for each other. A watcher is no exception, because the exclusive lock is never waited for.
 *
 * User code runs under the writer lock in a transaction, and under no other. The locks of a bulk commit
 * are lent to it, so that they are freed whatever its thread does meanwhile: see loan.ts.
 */

export type LockName = 'open' | 'writer' | 'checkpoint' | 'tree' | 'watch';

/** What the locks need to know of a store's folder. */
export interface LockFolder {
  readonly path: string;
  /** The permission bits for a lock file that does not exist yet. */
  readonly mode: number;
  /** For how many milliseconds this opener waits for a lock, if there is a limit. */
  readonly lockTimeout: number | undefined;
}
