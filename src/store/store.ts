import { EventEmitter } from 'node:events';
import { SluiceError, warn, wrapError } from '../base/errors.js';
import { isSandboxed } from '../base/host-process.js';
import { requireScript } from '../base/launch.js';
import { workerScript } from '../base/own-files.js';
import { setImmediate } from '../base/timers.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import type { Folder } from '../journal/folder.js';
import { readOnlyFileSystem } from '../tree/open-files.js';
import type { View } from '../view/view.js';
import { Checkpointer } from '../worker/checkpointer.js';
import { workerPool } from '../worker/worker-pool.js';
import { ChangeSignal } from './change-signal.js';
import { CommitEmitters } from './commit-events.js';
import { type Exiting, installExitHooks, unwatchExit, warnNow, watchExit } from './exit-hooks.js';
import { mendAtOpen } from './mend-at-open.js';
import { OpenedFiles } from './opened-files.js';
import { removeIfTemporary, removeUnlessOpen } from './removal.js';
import { identify, type StoreSettings } from './store-settings.js';
import { isGuarded, notifyMainThread } from './thread-roster.js';
import { WriteSide } from './write-side.js';

/** Removes the expired entries of a store in the background. */
export interface Sweeper {
  start(): void;
  stop(): void;
}

export interface StoreConfig extends StoreSettings {
  createSweeper: (store: Store) => Sweeper;
}

/** A thread that may be ended with nobody to fold its journal waits only this share of `idleDelay`. */
const UNGUARDED_IDLE_SHARE = 1 / 10;

/** This thread's open stores by data file, however its path was spelt. Two would deadlock. */
const stores = new Map<string, Store>();

/** One data file with its journal, shared by all that this thread has opened on it. */
export class Store implements Exiting {
  readonly files: StoreFiles;
  readonly folder: Folder;
  readonly view: View;
  readonly checkpointer: Checkpointer;
  readonly events = new CommitEmitters();
  readonly changes: ChangeSignal;
  readonly sweeper: Sweeper;
  writeSide: WriteSide | undefined;
  private readonly opened: OpenedFiles;
  private readonly identity: string;
  private deleteOnClose: boolean;
  private users = 1;
  /** How many calls of `release` are not finished. They run one after another. */
  private releases = 0;
  private releasing: Promise<unknown> = Promise.resolve();
  /** The exit has folded the journal or tried to, and nothing was appended since. */
  private foldedAtExit = false;

  /** Every call needs a `release`. */
  static acquire(config: StoreConfig): Store {
    try {
      if (!config.readOnly) requireScript(workerScript());
      return stores.get(identify(config) ?? '')?.join(config) ?? new Store(config);
    } catch (cause) {
      removeIfTemporary(config);
      const { path } = config.location;
      throw readOnlyFileSystem(path, cause) ?? wrapError('SLUICE_IO', `Cannot open ${path}`, cause);
    }
  }

  private constructor(config: StoreConfig) {
    notifyMainThread();
    const { files, folder, view } = (this.opened = new OpenedFiles(config));
    this.files = files;
    this.folder = folder;
    this.view = view;
    this.deleteOnClose = Boolean(config.deleteOnClose) && !config.readOnly;
    this.sweeper = config.createSweeper(this);
    this.identity = identify(config) as string;
    this.changes = new ChangeSignal(view, folder);
    this.checkpointer = new Checkpointer(files, folder, config.disk !== undefined, (job, error) => {
      if (!error) setImmediate(() => this.afterCheckpoint()).unref();
      else if (job.kind !== 'backup') this.view.journal?.reportFailure(error);
    });
    try {
      if (!config.readOnly) this.startWriter(config);
    } catch (error) {
      this.end();
      throw error;
    }
    stores.set(this.identity, this);
  }

  /** The last user empties the journal. The files are closed even if that fails. */
  release(): Promise<void> {
    this.users--;
    this.releases++;
    const done = this.releasing
      .then(() => (this.users === 0 ? this.windDown() : undefined))
      .finally(async () => {
        // Someone may have opened it again meanwhile, and even closed it.
        if (--this.releases > 0 || this.users > 0) return;
        this.end();
        if (this.isToBeDeleted) removeUnlessOpen(this.files, this.folder, true);
        if (stores.size === 0) await workerPool.endIdle();
      });
    this.releasing = done.catch(() => undefined);
    return done;
  }

  /** For an `open` that fails after `acquire`: it has written nothing, so there is nothing to await. */
  abandon(): void {
    if (this.users === 1 && this.releases === 0 && !this.checkpointer.busy) return this.end();
    // If it is the last user, its failure must not delete the store.
    if (this.users === 1 && this.releases === 0) this.deleteOnClose = false;
    void this.release().catch(warn);
  }

  beforeExit(): void {
    const writer = this.writeSide?.writer;
    if (writer?.commit) writer.abortSuspended();
  }

  commitAtExit(): void {
    this.writeSide?.writer.commitAtExit();
  }

  foldAtExit(): void {
    const { writeSide } = this;
    if (!writeSide || this.foldedAtExit || this.files.engine.temporary) return;
    // A commit that is under way is followed by another call.
    if (writeSide.appender.lock.held) return;
    this.foldedAtExit = true;
    writeSide.foldSync();
    notifyMainThread([[this.identity, undefined]]);
  }

  finishExit(foldLate: () => void, noListenerFollows: boolean): void {
    if (this.files.engine.temporary) {
      // Windows deletes no file that the engine has open.
      if (process.platform === 'win32' && noListenerFollows) this.end();
      notifyMainThread([[this.identity, undefined]]);
      return removeIfTemporary(this.files, warnNow);
    }
    this.events.add(new EventEmitter().on('aftercommit', foldLate), { whenClosed: () => () => {} });
    if (this.writeSide) this.writeSide.onTableMade = foldLate;
    if (!this.isToBeDeleted) return;
    this.opened.giveUpLock();
    removeUnlessOpen(this.files, this.folder, false);
  }

  /** A data file that has taken the place of this one is not this store's to delete. */
  private get isToBeDeleted(): boolean {
    return this.deleteOnClose && identify(this.files) === this.identity;
  }

  private async windDown(): Promise<void> {
    this.sweeper.stop();
    try {
      await this.writeSide?.rest(!this.files.engine.temporary);
    } finally {
      await this.checkpointer.close();
    }
  }

  private join(config: StoreConfig): Store {
    const [mine, theirs] = [this.files, config].map(({ engine }) => engine.encryptionKey ?? []);
    if (!Buffer.from(mine).equals(Buffer.from(theirs))) {
      const message = `${config.location.path} is open with another encryptionKey`;
      throw new SluiceError('SLUICE_WRONG_ENCRYPTION_KEY', message);
    }
    if (config.lockTimeout !== undefined) {
      const longest = Math.max(config.lockTimeout, this.files.lockTimeout ?? 0);
      this.files.lockTimeout = this.folder.lockTimeout = longest;
    }
    if (!config.readOnly && this.writeSide) {
      // The writes of all openers share commits, so the most careful one decides.
      const { options } = this.writeSide;
      options.noSync &&= config.noSync;
      options.busyPoll ||= config.busyPoll;
      options.commitDelay = Math.min(options.commitDelay, config.commitDelay);
      options.transactionTimeout = Math.max(options.transactionTimeout, config.transactionTimeout);
    } else if (!config.readOnly) {
      this.opened.prepareForWriting();
      this.startWriter(config);
    }
    this.view.refresh();
    this.deleteOnClose &&= Boolean(config.deleteOnClose);
    this.users++;
    return this;
  }

  private startWriter(config: StoreConfig): void {
    mendAtOpen(this.files, this.folder, this.view);
    const { view, folder, checkpointer, events } = this;
    const idleDelay = config.idleDelay * (isGuarded ? 1 : UNGUARDED_IDLE_SHARE);
    this.writeSide = new WriteSide(view, folder, checkpointer, { ...config, idleDelay }, events);
    this.writeSide.onAppend = () => {
      this.foldedAtExit = false;
      if (isSandboxed) watchExit(this);
    };
    const sendable = { ...config, disk: undefined, createSweeper: undefined };
    notifyMainThread([[this.identity, sendable]]);
    if (!isSandboxed) watchExit(this);
  }

  /** Frees the overlay that the checkpoint has made needless. */
  private afterCheckpoint(): void {
    if (this.users === 0) return;
    try {
      this.view.refresh();
      this.writeSide?.checkpointDone();
      // Being watched keeps a test's whole sandbox in memory, so that lasts only while it matters.
      if (isSandboxed && this.writeSide?.isFolded) unwatchExit(this);
    } catch (cause) {
      warn(wrapError('SLUICE_IO', `Cannot read ${this.folder.path}`, cause));
    }
  }

  private end(): void {
    this.users = 0;
    if (stores.get(this.identity) === this) stores.delete(this.identity);
    unwatchExit(this);
    notifyMainThread([[this.identity, undefined]]);
    this.sweeper.stop();
    this.writeSide?.close();
    try {
      this.opened.close();
    } finally {
      removeIfTemporary(this.files);
    }
  }
}

installExitHooks((settings, lockPatience) => {
  const store = Store.acquire({
    ...settings,
    safeRestore: false,
    deleteOnClose: false,
    createSweeper: () => ({ start() {}, stop() {} }),
  });
  try {
    store.writeSide?.foldSync(lockPatience);
  } finally {
    store.abandon();
  }
});
