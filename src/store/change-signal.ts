import { existsSync, type FSWatcher, watch } from 'node:fs';
import { dirname } from 'node:path';
import { systemCode } from '../base/errors.js';
import { sleepSync } from '../base/sleep.js';
import { clearInterval, setImmediate, setInterval } from '../base/timers.js';
import type { Folder } from '../journal/folder.js';
import { FileLock } from '../locks/file-lock.js';
import { freeFinishedLoans, ownLoans } from '../locks/loan.js';
import { LockWait } from '../locks/lock-wait.js';
import type { View } from '../view/view.js';

/** Windows reports a write only once it reaches the disk, so there the journal is also looked at this often. */
const FALLBACK_INTERVAL = 250;

export interface Subscriber {
  /** Whether someone awaits its next change, which keeps the process alive. */
  readonly waiting: boolean;
  /** It reads from history, so no segments have to be kept for it. Called after each refresh. */
  refreshed?(): void;
  fail(error: unknown): void;
}

/** While anyone is watching, refreshes the view whenever another opener writes to the journal. */
export class ChangeSignal {
  private readonly subscribers = new Set<Subscriber>();
  private watcher: FSWatcher | undefined;
  private watched: string | undefined;
  /** Held shared, it makes checkpoints keep their segments for a while. */
  private lock: FileLock | undefined;
  private fallback: NodeJS.Timeout | undefined;
  private scheduled = false;

  constructor(
    private readonly view: View,
    private readonly folder: Folder,
  ) {}

  /** The view is up to date when this returns. */
  add(subscriber: Subscriber): void {
    this.subscribers.add(subscriber);
    try {
      this.follow();
    } catch (error) {
      this.remove(subscriber);
      throw error;
    }
    if (process.platform === 'win32') {
      this.fallback ??= setInterval(this.wake, FALLBACK_INTERVAL).unref();
    }
  }

  remove(subscriber: Subscriber): void {
    this.subscribers.delete(subscriber);
    if (!this.needsSegments) this.lock = void this.lock?.close();
    if (this.subscribers.size > 0) return this.updateKeepAlive();
    this.watcher?.close();
    clearInterval(this.fallback);
    this.watcher = this.watched = this.fallback = undefined;
  }

  updateKeepAlive(): void {
    for (const subscriber of this.subscribers)
      if (subscriber.waiting) return void this.watcher?.ref();
    this.watcher?.unref();
  }

  private readonly wake = (): void => {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      try {
        this.follow();
      } catch (error) {
        this.fail(error);
      }
    });
  };

  private get needsSegments(): boolean {
    return [...this.subscribers].some((subscriber) => !subscriber.refreshed);
  }

  private fail(error: unknown): void {
    for (const subscriber of [...this.subscribers]) subscriber.fail(error);
  }

  /** Reads on, and watches where the next frame will go. It reads again after every move. */
  private follow(): void {
    const { folder, view } = this;
    while (this.subscribers.size > 0) {
      const hasFolder = this.lock !== undefined || existsSync(folder.path);
      if (hasFolder && !this.lock && this.needsSegments) {
        this.lock = shareWatchLock(folder);
      }
      view.refresh();
      for (const subscriber of this.subscribers) subscriber.refreshed?.();
      // The file itself, since macOS does not tell a directory's watchers of writes to an open file.
      const path = view.journal?.tail?.path ?? (hasFolder ? folder.path : dirname(folder.path));
      if (path === this.watched || this.subscribers.size === 0) return;
      this.watcher?.close();
      this.watched = path;
      try {
        this.watcher = watch(path, this.wake).on('error', (error) => this.fail(error));
        this.updateKeepAlive();
      } catch (error) {
        // The segment was checkpointed just now, and the next read finds its seal.
        if (systemCode(error) !== 'ENOENT') throw error;
      }
    }
  }
}

/** A checkpoint takes it for an instant, to see whether anyone holds it, and a bulk commit while it runs. */
function shareWatchLock(folder: Folder): FileLock {
  const lock = new FileLock(folder, 'watch');
  try {
    for (const wait = new LockWait(folder, 'watch'); !lock.tryAcquire(true); sleepSync(0.1)) {
      freeFinishedLoans(ownLoans);
      wait.check();
    }
    return lock;
  } catch (error) {
    lock.close();
    throw error;
  }
}
