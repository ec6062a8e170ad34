import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SluiceError } from '../base/errors.js';
import { dataFileOf } from '../base/location.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import type { Folder } from '../journal/folder.js';
import { FileLock, hasFileLocks } from '../locks/file-lock.js';
import { kernelLockFailure } from '../locks/kernel-locks.js';
import { hasOpeners, Roll } from '../tree/opener-count.js';

/**
 * The right to have a store open, beside others or alone. Taking it throws SLUICE_IN_USE or succeeds.
 *
 * An opener without file locks is always alone. It signs a roll, and then looks for anyone else on
 * the roll or in the data file. One with file locks looks at the roll before it opens the data
 * file, and again in `confirm`. So of two that come at the same time, at least one sees the other.
 */
export class OpenLock {
  private claim: FileLock | Roll | undefined;
  private readonly rollPath: string;

  constructor(
    private readonly files: StoreFiles,
    private readonly folder: Folder,
    mode: 'shared' | 'alone',
  ) {
    this.rollPath = join(folder.path, 'sole');
    try {
      if (hasFileLocks) this.lock(mode === 'shared');
      else this.sign();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Call it once the data file is open, and before changing anything. */
  confirm(): void {
    if (!hasFileLocks || this.files.engine.readOnly || !existsSync(this.rollPath)) return;
    const roll = new Roll(this.rollPath, this.folder.mode);
    const { count } = roll;
    roll.close();
    if (count > 0) throw this.inUse('is open in a process that has no file locks to share it with');
  }

  close(): void {
    this.claim?.close();
    this.claim = undefined;
  }

  private lock(shared: boolean): void {
    const lock = (this.claim = new FileLock(this.folder, 'open'));
    if (!lock.tryAcquire(shared)) {
      throw this.inUse(shared ? 'is being compacted, repaired or destroyed' : 'is open');
    }
    this.confirm();
  }

  private sign(): void {
    const { files, folder } = this;
    if (files.engine.readOnly) return;
    if (!existsSync(folder.path)) {
      if (!existsSync(dataFileOf(files.location))) return;
      folder.disk.makeDirectory(folder.path, folder.directoryMode);
    }
    const roll = (this.claim = new Roll(this.rollPath, folder.mode));
    if (roll.signAlone() && !hasOpeners(files.location)) return;
    const reason =
      'is open, and allows one opener at a time here: fs-native-extensions did not load';
    throw this.inUse(reason, { cause: kernelLockFailure });
  }

  private inUse(reason: string, options?: ErrorOptions): SluiceError {
    return new SluiceError('SLUICE_IN_USE', `${this.files.location.path} ${reason}`, options);
  }
}
