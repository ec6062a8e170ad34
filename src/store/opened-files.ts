import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { isWritable } from '../base/access.js';
import { SluiceError } from '../base/errors.js';
import { dataFileOf, readerFileOf } from '../base/location.js';
import { limitedSleep } from '../base/patience.js';
import { openFolder, type StoreFiles } from '../checkpoint/store-files.js';
import type { Folder } from '../journal/folder.js';
import { closeUnderTreeLock, FairLock, withTreeLock } from '../locks/fair-lock.js';
import { hasFileLocks } from '../locks/file-lock.js';
import { View } from '../view/view.js';
import { exitGate, LONG_EXIT_PATIENCE, Section } from '../worker/exit-gate.js';
import { OpenLock } from './open-lock.js';
import { createFolder, type OpenedTree, openTree, recoverState } from './recovery.js';
import type { StoreSettings } from './store-settings.js';

const ENGINE_EINVAL = 22;

/** A store's files, opened and recovered, with the lock that says so to other openers. */
export class OpenedFiles {
  readonly files: StoreFiles;
  readonly folder: Folder;
  readonly view: View;
  private openLock: OpenLock;

  constructor(settings: StoreSettings) {
    const { location, readOnly, lockTimeout } = settings;
    const folder = (this.folder = openFolder(settings, settings.disk));
    // A reader still opens the files for writing if it may, so that a writer can join it later.
    const writable = !readOnly || mayWrite(settings, folder);
    this.files = { location, lockTimeout, engine: { ...settings.engine, readOnly: !writable } };
    if (!readOnly) createFolder(folder);
    this.openLock = new OpenLock(this.files, folder, 'shared');
    try {
      this.view = this.inEngine(() => this.openView(settings, writable));
    } catch (error) {
      this.openLock.close();
      throw error;
    }
  }

  /** Does what opening for reading left out. */
  prepareForWriting(): void {
    const { files, folder, view } = this;
    if (files.engine.readOnly) {
      throw new SluiceError('SLUICE_READ_ONLY', `${files.location.path} cannot be written`);
    }
    createFolder(folder);
    if (hasFileLocks) {
      // The folder, and so the file to lock, may not have been there when the store was opened.
      const openLock = new OpenLock(files, folder, 'shared');
      this.openLock.close();
      this.openLock = openLock;
    }
    view.outdate();
    this.inEngine(() => recoverState(view.tree, folder, true));
  }

  /** Stops counting as an opener, for a process that is about to end with the files open. */
  giveUpLock(): void {
    this.openLock.close();
  }

  close(): void {
    this.view.close();
    try {
      const lock = new FairLock(this.folder, 'tree');
      exitGate.within(Section.Engine, () => closeUnderTreeLock(lock, () => this.view.tree.close()));
    } finally {
      this.openLock.close();
    }
  }

  private openView({ readOnly, safeRestore, segmentSize }: StoreSettings, writable: boolean): View {
    const { files, folder } = this;
    const { tree, owned } = withSoundMutexes(() => openTree(files, folder, !readOnly, safeRestore));
    let view: View | undefined;
    try {
      this.openLock.confirm();
      view = new View(tree, folder, recoverState(tree, folder, !readOnly, owned), {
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
  }

  /** Runs `work` under the tree lock, and keeps the exit of the process from ending it half way. */
  private inEngine<T>(work: () => T): T {
    const sleep = exitGate.isLeaving ? limitedSleep(LONG_EXIT_PATIENCE) : undefined;
    return exitGate.within(Section.Engine, () => withTreeLock(this.folder, work, sleep));
  }
}

/**
 * A process that ends without `close` closes the engine without the tree lock. If it was the last,
 * it destroys the shared mutexes under whoever opens at that instant. Opening again remakes them.
 */
function withSoundMutexes(open: () => OpenedTree): OpenedTree {
  try {
    return open();
  } catch (error) {
    const status = ((error as Error).cause as { code?: unknown } | undefined)?.code;
    if (status !== ENGINE_EINVAL) throw error;
    return open();
  }
}

function mayWrite({ location }: StoreFiles, folder: Folder): boolean {
  return [dataFileOf(location), readerFileOf(location), dirname(folder.path), folder.statePath]
    .filter((path) => existsSync(path))
    .every(isWritable);
}
