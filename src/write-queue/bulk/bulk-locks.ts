import type { Folder } from '../../journal/folder.js';
import { FairLock } from '../../locks/fair-lock.js';
import { FileLock } from '../../locks/file-lock.js';

/**
 * The locks that a bulk commit needs besides the writer lock. None is waited for, since the journal can
 * take the commit at once. Their files stay open from one commit to the next, until `close`.
 */
export class BulkLocks {
  /** In the order in which they are taken. */
  readonly all: (FairLock | FileLock)[] = [];

  constructor(private readonly folder: Folder) {}

  /** Takes all of them, or none. Watchers need the values of a commit, so none may be there or come. */
  tryAcquire(): boolean {
    const { all, folder } = this;
    let isAcquired = false;
    try {
      all[0] ??= new FairLock(folder, 'checkpoint');
      all[1] ??= new FairLock(folder, 'tree');
      all[2] ??= new FileLock(folder, 'watch');
      return (isAcquired = all.every((lock) => lock.tryAcquire()));
    } finally {
      if (!isAcquired) this.close();
    }
  }

  release(): void {
    for (const lock of this.all.toReversed()) lock.release();
  }

  close(): void {
    for (const lock of this.all.splice(0).reverse()) lock.close();
  }
}
