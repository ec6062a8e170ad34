import { accessSync, constants, existsSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { SluiceError, warn, wrapError } from '../base/errors.js';
import { dataFileOf, readerFileOf } from '../base/location.js';
import { setImmediate } from '../base/timers.js';
import { Checkpointer } from '../checkpoint/checkpointer.js';
import { OpenLock } from '../checkpoint/open-lock.js';
import { createFolder, openTree, recoverState } from '../checkpoint/recovery.js';
import { openFolder, type StoreFiles, withTreeLock } from '../checkpoint/store-files.js';
import type { Disk } from '../journal/disk.js';
import { hasFileLocks } from '../journal/file-lock.js';
import type { Folder } from '../journal/folder.js';
import type { Tree } from '../tree/tree.js';
import { View } from '../view/view.js';
import { ChangeSignal } from './change-signal.js';
import { CommitEmitters } from './commit-events.js';
import { type Exiting, unwatchExit, watchExit } from './exit-hooks.js';
import { StoreWriter, type WriterOptions } from './store-writer.js';

/** Removes the expired entries of a store in the background. */
export interface Sweeper {
  start(): void;
  stop(): void;
}

export interface StoreConfig extends StoreFiles, WriterOptions {
  readOnly: boolean;
  safeRestore: boolean;
  /** With a disk of its own, a store runs its checkpoints on the calling thread. */
  disk: Disk | undefined;
  createSweeper: (store: Store) => Sweeper;
}

const ENGINE_EINVAL = 22;

/** This thread's open stores by data file, however its path was spelt. Two would deadlock. */
const stores = new Map<string, Store>();

function identify(config: StoreFiles): string | undefined {
  const stats = statSync(dataFileOf(config.location), { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}

/** One data file with its journal, shared by all that this thread has opened on it. */
export class Store implements Exiting {
  readonly files: StoreFiles;
  readonly folder: Folder;
  readonly view: View;
  readonly checkpointer: Checkpointer;
  readonly events = new CommitEmitters();
  readonly changes: ChangeSignal;
  readonly sweeper: Sweeper;
  writer: StoreWriter | undefined;
  private readonly identity: string;
  private openLock: OpenLock;
  private users = 1;
  /** How many calls of `release` are not finished. They run one after another. */
  private releases = 0;
  private releasing: Promise<unknown> = Promise.resolve();

  /** Every call needs a `release`. */
  static acquire(config: StoreConfig): Store {
    try {
      return stores.get(identify(config) ?? '')?.join(config) ?? new Store(config);
    } catch (cause) {
      removeIfTemporary(config);
      throw wrapError('SLUICE_IO', `Cannot open ${config.location.path}`, cause);
    }
  }

  private constructor(config: StoreConfig) {
    const { location, readOnly, segmentSize } = config;
    const folder = (this.folder = openFolder(config, config.disk));
    // A reader still opens the files for writing if it may, so that a writer can join it later.
    const writable = !readOnly || mayWrite(config, folder);
    const files = (this.files = { location, engine: { ...config.engine, readOnly: !writable } });
    if (!readOnly) createFolder(folder);
    this.openLock = new OpenLock(files, folder, 'shared');
    try {
      this.view = withTreeLock(folder, () => {
        const tree = withSoundMutexes(() => openTree(files, folder, !readOnly, config.safeRestore));
        let view: View | undefined;
        try {
          this.openLock.confirm();
          view = new View(tree, folder, recoverState(tree, folder, !readOnly), {
            writable,
            segmentSize,
          });
          view.refresh();
          return view;
        } catch (error) {
          view?.close();
          tree.close();
          throw error;
        }
      });
    } catch (error) {
      this.openLock.close();
      throw error;
    }
    this.sweeper = config.createSweeper(this);
    this.identity = identify(config) as string;
    this.changes = new ChangeSignal(this.view, folder);
    this.checkpointer = new Checkpointer(files, folder, config.disk !== undefined, (failed) => {
      if (!failed) setImmediate(() => this.afterCheckpoint()).unref();
    });
    try {
      if (!readOnly) this.startWriter(config);
    } catch (error) {
      this.end();
      throw error;
    }
    stores.set(this.identity, this);
    watchExit(this);
  }

  /** The last user empties the journal. The files are closed even if that fails. */
  release(): Promise<void> {
    this.users--;
    this.releases++;
    const done = this.releasing
      .then(() => (this.users === 0 ? this.windDown() : undefined))
      .finally(() => {
        // Someone may have opened it again meanwhile, and even closed it.
        if (--this.releases === 0 && this.users === 0) this.end();
      });
    this.releasing = done.catch(() => undefined);
    return done;
  }

  /** For an `open` that fails after `acquire`: it has written nothing, so there is nothing to await. */
  abandon(): void {
    if (this.users === 1 && this.releases === 0 && !this.checkpointer.busy) this.end();
    else void this.release().catch(warn);
  }

  beforeExit(): void {
    const { writer } = this;
    if (writer?.committer.commit) writer.committer.abortSuspended();
    else if (writer && !writer.rested && !this.files.engine.temporary)
      writer.rest(true).catch(warn);
  }

  exit(): void {
    try {
      this.writer?.committer.commitAtExit();
    } finally {
      this.checkpointer.halt();
      removeIfTemporary(this.files);
    }
  }

  private async windDown(): Promise<void> {
    this.sweeper.stop();
    try {
      await this.writer?.rest(!this.files.engine.temporary);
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
    if (!config.readOnly && this.writer) {
      // The writes of all openers share commits, so the most careful one decides.
      const { options } = this.writer;
      options.noSync &&= config.noSync;
      options.commitDelay = Math.min(options.commitDelay, config.commitDelay);
      options.transactionTimeout = Math.max(options.transactionTimeout, config.transactionTimeout);
    } else if (!config.readOnly) {
      this.upgrade(config);
    }
    this.view.refresh();
    this.users++;
    return this;
  }

  private upgrade(config: StoreConfig): void {
    const { folder, view } = this;
    if (this.files.engine.readOnly) {
      throw new SluiceError('SLUICE_READ_ONLY', `${config.location.path} cannot be written`);
    }
    createFolder(folder);
    if (hasFileLocks) {
      // The folder, and so the file to lock, may not have been there when the store was opened.
      const openLock = new OpenLock(this.files, folder, 'shared');
      this.openLock.close();
      this.openLock = openLock;
    }
    view.outdate();
    withTreeLock(folder, () => recoverState(view.tree, folder, true));
    this.startWriter(config);
  }

  private startWriter(config: StoreConfig): void {
    this.writer = new StoreWriter(
      this.view,
      this.folder,
      this.checkpointer,
      { ...config },
      this.events,
    );
  }

  /** Frees the overlay that the checkpoint has made needless. */
  private afterCheckpoint(): void {
    if (this.users === 0) return;
    try {
      this.view.refresh();
      this.writer?.checkpointDone();
    } catch (cause) {
      warn(wrapError('SLUICE_IO', `Cannot read ${this.folder.path}`, cause));
    }
  }

  private end(): void {
    this.users = 0;
    if (stores.get(this.identity) === this) stores.delete(this.identity);
    unwatchExit(this);
    this.sweeper.stop();
    this.writer?.close();
    this.view.close();
    try {
      withTreeLock(this.folder, () => this.view.tree.close());
    } finally {
      this.openLock.close();
      removeIfTemporary(this.files);
    }
  }
}

/**
 * A process that ends without `close` closes the engine without the tree lock. If it was the last,
 * it destroys the shared mutexes under whoever opens at that instant. Opening again remakes them.
 */
function withSoundMutexes(open: () => Tree): Tree {
  try {
    return open();
  } catch (error) {
    const status = ((error as Error).cause as { code?: unknown } | undefined)?.code;
    if (status !== ENGINE_EINVAL) throw error;
    return open();
  }
}

function removeIfTemporary({ engine, location }: StoreFiles): void {
  if (!engine.temporary) return;
  try {
    rmSync(location.path, { recursive: true, force: true });
  } catch (cause) {
    // Windows cannot delete a file that is still mapped, as it is when the process exits.
    warn(wrapError('SLUICE_IO', `Cannot remove the temporary store ${location.path}`, cause));
  }
}

function mayWrite({ location }: StoreFiles, folder: Folder): boolean {
  const paths = [
    dataFileOf(location),
    readerFileOf(location),
    dirname(folder.path),
    folder.statePath,
  ];
  try {
    for (const path of paths.filter((path) => existsSync(path))) accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
