import { limitedSleep } from '../base/patience.js';
import { exitGate, Section } from '../checkpoint/exit-gate.js';
import { FairLock } from '../journal/fair-lock.js';
import type { Folder } from '../journal/folder.js';

/** Giving up loses the writes that are queued, so an exit waits longer for this lock than for others. */
export const WRITE_PATIENCE = 5000;

/** The writer lock, which a thread takes only through its gate, and waits for only so long at exit. */
export class WriterLock extends FairLock {
  constructor(folder: Folder) {
    super(folder, 'writer');
  }

  override tryAcquire(): boolean {
    if (this.held) return super.tryAcquire();
    exitGate.enter(Section.Writing);
    try {
      return super.tryAcquire();
    } finally {
      if (!this.held) exitGate.leave(Section.Writing);
    }
  }

  override acquireSync(): void {
    super.acquireSync(exitGate.isLeaving ? limitedSleep(WRITE_PATIENCE) : undefined);
  }

  override release(): void {
    if (this.held) exitGate.leave(Section.Writing);
    super.release();
  }

  override close(): void {
    if (this.held) exitGate.leave(Section.Writing);
    super.close();
  }
}
