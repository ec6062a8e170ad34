import { SluiceError } from '../base/errors.js';
import { limitedSleep, lockKept } from '../base/patience.js';
import { sleepSync } from '../base/sleep.js';
import { setInterval } from '../base/timers.js';
import { openFolder } from '../checkpoint/store-files.js';
import { runAsync } from '../checkpoint/task.js';
import type { Host } from '../checkpoint/tree-session.js';
import { freeFinishedLoans } from '../locks/loan.js';
import { longWaits } from '../locks/lock-wait.js';
import { EXIT_PATIENCE, type ExitGate } from './exit-gate.js';
import { awaitCheckpointLock, type Backup, type Job, runJob, toFailure } from './jobs.js';
import type { Assignment, Message, Reply } from './signals.js';

/** After waiting this many milliseconds for its store's lock, a job lets the other stores go first. */
const TURN = 50;
/** How often, in milliseconds, it looks for locks that its owner has lent and is too busy to take back. */
const LOAN_INTERVAL = 20;

/** Runs the jobs of a worker thread. A job that is broken off leaves what a crash would. */
export class JobRunner {
  /** One for all stores, since it keeps the buffers. */
  private readonly host: Host;
  private job: Job | undefined;
  private clustered: boolean | undefined;
  private sleepAtExit = sleepSync;

  /** @param gate That of the thread that the worker belongs to. */
  constructor(
    private readonly gate: ExitGate,
    private readonly backup: Backup,
    loans: Int32Array,
    wantedUntil: () => number,
    tellOwner: (message: Message) => void,
  ) {
    setInterval(() => freeFinishedLoans(loans), LOAN_INTERVAL);
    longWaits.report = (warning) => tellOwner({ warning: toFailure(warning) });
    this.host = {
      offThread: true,
      sleep: (milliseconds) => {
        if (!gate.isOpen) throw exiting();
        freeFinishedLoans(loans);
        (gate.isLeaving ? this.sleepAtExit : sleepSync)(milliseconds);
      },
      wantedUntil,
      noteClustered: (clustered) => (this.clustered = clustered),
    };
  }

  async run({ files, job }: Assignment): Promise<Reply> {
    const { gate, host } = this;
    this.job = job;
    this.clustered = undefined;
    this.sleepAtExit = limitedSleep(EXIT_PATIENCE);
    try {
      const folder = openFolder(files);
      const { isLeaving } = gate;
      if (
        !awaitCheckpointLock(
          folder,
          isLeaving ? EXIT_PATIENCE : Math.min(TURN, files.lockTimeout ?? TURN),
        )
      ) {
        if (isLeaving) throw lockKept(EXIT_PATIENCE);
        return 'postponed';
      }
      await runAsync(runJob(files, folder, job, host, this.backup), this.wait);
      return { clustered: this.clustered };
    } catch (error) {
      return gate.isOpen ? { failure: toFailure(error) } : 'postponed';
    }
  }

  private readonly wait = async (pending: Promise<void> | undefined): Promise<void> => {
    await pending;
    // The owner's exit needs a checkpoint to finish, but nobody is left to want a backup.
    const isUnwanted = this.gate.isLeaving && this.job?.kind === 'backup';
    if (isUnwanted || !this.gate.isOpen) throw exiting();
  };
}

function exiting(): SluiceError {
  return new SluiceError('SLUICE_CLOSED', 'The process is exiting');
}
