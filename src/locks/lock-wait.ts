import { SluiceError } from '../base/errors.js';
import { hostProcess } from '../base/host-process.js';
import { monotonicNow, nextTick } from '../base/timers.js';
import type { LockFolder, LockName } from './locks.js';

/** In milliseconds. Without `lockTimeout`, a longer wait is reported. */
const LONG_WAIT = 10_000;

const HOLDERS: Record<LockName, string> = {
  open: 'compacting, repairing or destroying the store',
  writer: 'in a transaction or a commit',
  checkpoint: 'in a checkpoint, a backup or a large commit',
  tree: 'writing or opening the data file',
  watch: 'in a large commit',
};

/**
 * Shows a warning from a thread that may be blocked, where `emitWarning` would print nothing until the
 * wait is over. Only Node's own listener, which prints it, is called at once: this may be the middle of
 * a commit, and the program's listeners could write.
 */
export function warnOfLongWait(warning: SluiceError): void {
  for (const listener of hostProcess.rawListeners('warning') as ((warning: Error) => void)[]) {
    if (listener.name === 'onWarning') listener(warning);
    else nextTick(() => listener.call(hostProcess, warning));
  }
}

/** A worker reports to its owner instead. */
export const longWaits = { report: warnOfLongWait };

/** One wait for a lock that another opener holds. It begins when this object is made. */
export class LockWait {
  private readonly began = monotonicNow();
  private hasWarned = false;

  constructor(
    private readonly folder: LockFolder,
    private readonly name: LockName,
  ) {}

  /** Call it after each attempt that has failed. It throws once the wait has lasted for `lockTimeout`. */
  check(): void {
    const { lockTimeout } = this.folder;
    const waited = monotonicNow() - this.began;
    if (lockTimeout !== undefined) {
      if (waited < lockTimeout) return;
      throw new SluiceError(
        'SLUICE_LOCK_TIMEOUT',
        `Gave up after ${lockTimeout} ms of waiting ${this.subject}`,
      );
    }
    if (waited < LONG_WAIT || this.hasWarned) return;
    this.hasWarned = true;
    const message = `Still waiting after ${LONG_WAIT / 1000} s ${this.subject}. The option lockTimeout limits such a wait`;
    longWaits.report(new SluiceError('SLUICE_LOCK_WAIT', message));
  }

  private get subject(): string {
    const { folder, name } = this;
    return `for the ${name} lock of ${folder.path}: another opener is ${HOLDERS[name]}, and may be stopped or blocked`;
  }
}
