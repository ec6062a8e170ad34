import type { Folder } from '../journal/folder.js';
import { FairLock } from '../locks/fair-lock.js';
import { exitGate, Section } from '../worker/exit-gate.js';

/** The writer lock, which a thread takes only through its gate. */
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

  override release(): void {
    if (this.held) exitGate.leave(Section.Writing);
    super.release();
  }

  override close(): void {
    if (this.held) exitGate.leave(Section.Writing);
    super.close();
  }
}
