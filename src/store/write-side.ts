import { detached } from '../base/detached.js';
import { warn, wrapError } from '../base/errors.js';
import { lockKept, pollSync } from '../base/patience.js';
import type { Layout } from '../base/settings.js';
import { clearTimeout, monotonicNow, setTimeout } from '../base/timers.js';
import type { Folder } from '../journal/folder.js';
import type { Table } from '../view/table.js';
import type { View } from '../view/view.js';
import type { Checkpointer } from '../worker/checkpointer.js';
import { EXIT_PATIENCE } from '../worker/exit-gate.js';
import { Appender } from '../write-queue/appender.js';
import { Backlog } from '../write-queue/backlog.js';
import { BulkRoute } from '../write-queue/bulk/route.js';
import { createTable } from '../write-queue/write-intent.js';
import { WriteQueue } from '../write-queue/write-queue.js';
import { type CommitEvents, type CommitOptions, Writer } from '../write-queue/writer.js';
import { WriterLock } from '../write-queue/writer-lock.js';
import { HistoryKeeper } from './history-keeper.js';

/** Beside a process that goes on writing, the journal is never empty. */
const MAX_FOLD_ROUNDS = 3;

export interface WriterOptions extends CommitOptions {
  segmentSize: number;
  bulkSize: number;
  /** Milliseconds without a commit after which the journal is checkpointed. */
  idleDelay: number;
}

/** The writing half of a store, which a store that is only read does not have. */
export class WriteSide {
  readonly queue: WriteQueue;
  readonly writer: Writer;
  readonly appender: Appender;
  /** Tables whose `drop` is queued. */
  readonly dropping = new Set<Table>();
  /** Called after every frame that this opener appends. */
  onAppend: (() => void) | undefined;
  /** Called when `ensureTable` has journalled a table, which no commit announces. */
  onTableMade: (() => void) | undefined;
  readonly backlog: Backlog;
  readonly history: HistoryKeeper;
  private readonly bulk: BulkRoute;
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
    this.appender = new Appender(view, folder, new WriterLock(folder), this.backlog, segmentSize);
    this.bulk = new BulkRoute(
      view,
      folder,
      this.appender,
      this.backlog,
      checkpointer,
      options.bulkSize,
    );
    this.writer = new Writer(view, this.appender, this.backlog, this.bulk, options, events);
    this.history = new HistoryKeeper(view, folder, this.appender);
    this.queue = new WriteQueue(this.writer);
    // It runs once at the start too, for what a crash has left.
    this.restartIdleTimer();
    this.appender.onAppend = () => {
      this.restartIdleTimer();
      this.backlog.anticipate();
      this.onAppend?.();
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
    this.onTableMade?.();
    return table as unknown as Table;
  }

  /** More may have been sealed while the checkpoint ran. */
  checkpointDone(): void {
    this.backlog.consider();
  }

  /** Whether the whole journal is in the tree, as of the view's last refresh. */
  get isFolded(): boolean {
    return !this.hasTail && this.appender.journal.sealedBytes === 0;
  }

  /** Commits what is queued, and with `checkpoint` folds the whole journal into the tree. */
  async rest(checkpoint: boolean): Promise<void> {
    const { appender, view } = this;
    await this.queue.settled();
    await this.bulk.running;
    this.stopIdleTimer();
    if (!checkpoint) return;
    appender.journal.throwIfFailed();
    for (const anotherRound = foldRounds(); anotherRound();) {
      view.refresh();
      const isSealed = !this.hasTail || (await this.sealForClosing());
      await this.backlog.clear();
      if (!isSealed) return;
    }
  }

  /**
   * Folds the whole journal into the tree, for a thread that is exiting. It throws SLUICE_IN_USE if
   * another opener keeps a lock, and that one folds the journal when it leaves in turn.
   *
   * @param lockPatience Given if a thread that was stopped may still be appending. The writer lock
   *   is then taken even if there seems to be nothing to seal, and waited for this long.
   */
  foldSync(lockPatience?: number): void {
    const { appender, view } = this;
    const patience = lockPatience ?? EXIT_PATIENCE;
    for (const anotherRound = foldRounds(); anotherRound();) {
      view.refresh();
      if (this.hasTail || lockPatience !== undefined) {
        if (!pollSync(() => appender.poll(), patience)) throw lockKept(patience);
        this.sealAndUnlock();
      }
      this.backlog.clearSync();
    }
  }

  private get hasTail(): boolean {
    return this.appender.journal.tail?.isEmpty === false;
  }

  /** The next append starts it again. */
  private stopIdleTimer(): void {
    clearTimeout(this.idleTimer);
    this.idleTimer = undefined;
  }

  close(): void {
    this.stopIdleTimer();
    this.history.stop();
    this.bulk.close();
    this.appender.lock.close();
  }

  private restartIdleTimer(): void {
    if (this.idleTimer) return void this.idleTimer.refresh();
    const { idleDelay } = this.options;
    this.idleTimer = detached(() => setTimeout(() => this.checkpointIfIdle(), idleDelay).unref());
  }

  private checkpointIfIdle(): void {
    const { appender, view } = this;
    // Deno cannot clear a timer that was refreshed by its own callback.
    this.idleTimer = undefined;
    this.writer.trim();
    try {
      view.refresh();
      if (this.hasTail) {
        if (!this.writer.isIdle || !appender.tryLock()) return this.restartIdleTimer();
        this.sealAndUnlock();
      }
      if (!this.backlog.consider(true)) this.restartIdleTimer();
    } catch (cause) {
      warn(wrapError('SLUICE_CHECKPOINT_FAILED', 'Cannot start a checkpoint', cause));
    }
  }

  /** Whoever keeps the writer lock for long is a writer too, and folds the journal when it leaves in turn. So this then returns false. */
  private async sealForClosing(): Promise<boolean> {
    const { appender } = this;
    const end = monotonicNow() + appender.lock.closingPatience;
    while (!appender.poll()) {
      if (monotonicNow() >= end) {
        appender.lock.stopWaiting();
        return false;
      }
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    this.sealAndUnlock();
    return true;
  }

  private sealAndUnlock(): void {
    try {
      this.appender.seal();
    } finally {
      this.appender.unlock();
    }
  }
}

/**
 * Returns the test for a loop of folds. A process that exits leaves its commits to whoever keeps it
 * waiting for too long, so a fold that took that long is followed by another.
 */
function foldRounds(): () => boolean {
  let began = -Infinity;
  let rounds = 0;
  return () => {
    const wasLong = monotonicNow() - began >= EXIT_PATIENCE;
    began = monotonicNow();
    return wasLong && ++rounds <= MAX_FOLD_ROUNDS;
  };
}
