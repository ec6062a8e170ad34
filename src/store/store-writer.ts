import { warn, wrapError } from '../base/errors.js';
import type { Layout } from '../base/settings.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import type { Checkpointer } from '../checkpoint/checkpointer.js';
import { FairLock } from '../journal/fair-lock.js';
import type { Folder } from '../journal/folder.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import { Appender } from '../write-queue/appender.js';
import { Backlog } from '../write-queue/backlog.js';
import { type CommitEvents, type CommitOptions, Committer } from '../write-queue/committer.js';
import { createTable } from '../write-queue/write-intent.js';
import { WriteQueue } from '../write-queue/write-queue.js';

export interface WriterOptions extends CommitOptions {
  segmentSize: number;
  /** Milliseconds without a commit after which the journal is checkpointed. */
  idleDelay: number;
}

/** The writing half of a store, which a store that is only read does not have. */
export class StoreWriter {
  readonly queue: WriteQueue;
  readonly committer: Committer;
  readonly appender: Appender;
  /** Tables whose `drop` is queued. */
  readonly dropping = new Set<Table>();
  /** Whether `rest` has been called since the last frame was appended. */
  rested = false;
  private readonly backlog: Backlog;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly view: View,
    folder: Folder,
    checkpointer: Checkpointer,
    readonly options: WriterOptions,
    events: CommitEvents,
  ) {
    const { segmentSize } = options;
    this.backlog = new Backlog(view, checkpointer, segmentSize);
    this.appender = new Appender(view, new FairLock(folder, 'writer'), this.backlog, segmentSize);
    this.committer = new Committer(view, this.appender, this.backlog, options, events);
    this.queue = new WriteQueue(this.committer);
    // It runs once at the start too, for what a crash has left.
    this.restartIdleTimer();
    this.appender.onAppend = () => {
      this.rested = false;
      this.restartIdleTimer();
    };
  }

  /** Finds or makes a named table. This waits for the writer lock if it has to make it. */
  ensureTable(name: string, layout: Layout): Table {
    const { view, appender } = this;
    let table = view.findTable(name);
    if (table) return table;
    appender.underLock(true, () => {
      table = view.findTable(name) ?? createTable(view, appender, name, layout);
    });
    return table as unknown as Table;
  }

  /** More may have been sealed while the checkpoint ran. */
  checkpointDone(): void {
    this.backlog.consider();
  }

  /** Commits what is queued, and with `checkpoint` folds the whole journal into the tree. */
  async rest(checkpoint: boolean): Promise<void> {
    const { appender, view } = this;
    await this.queue.settled();
    this.rested = true;
    this.stopIdleTimer();
    if (!checkpoint) return;
    view.refresh();
    if (appender.journal.tail?.isEmpty === false) {
      while (!appender.poll()) await new Promise((resolve) => setTimeout(resolve, 1));
      this.sealAndUnlock();
    }
    await this.backlog.clear();
  }

  /** The next append starts it again. */
  private stopIdleTimer(): void {
    clearTimeout(this.idleTimer);
    this.idleTimer = undefined;
  }

  close(): void {
    this.stopIdleTimer();
    this.appender.lock.close();
  }

  private restartIdleTimer(): void {
    if (this.idleTimer) this.idleTimer.refresh();
    else this.idleTimer = setTimeout(() => this.checkpointIfIdle(), this.options.idleDelay).unref();
  }

  private checkpointIfIdle(): void {
    const { appender, view } = this;
    try {
      view.refresh();
      if (appender.journal.tail?.isEmpty === false) {
        if (!this.committer.isIdle || !appender.tryLock()) return this.restartIdleTimer();
        this.sealAndUnlock();
      }
      if (!this.backlog.consider(true)) this.restartIdleTimer();
    } catch (cause) {
      warn(wrapError('SLUICE_CHECKPOINT_FAILED', 'Cannot start a checkpoint', cause));
    }
  }

  private sealAndUnlock(): void {
    try {
      this.appender.seal();
    } finally {
      this.appender.unlock();
    }
  }
}
