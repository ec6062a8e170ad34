/* The entry point of a job process, which runs one job and ends. See worker/job-process.ts. */
import { readFileSync, writeSync } from 'node:fs';
import { deserialize, serialize } from 'node:v8';
import { sleepSync } from './base/sleep.js';
import { monotonicNow } from './base/timers.js';
import { openFolder } from './checkpoint/store-files.js';
import { runAsync } from './checkpoint/task.js';
import type { Host } from './checkpoint/tree-session.js';
import { type Disk, realDisk } from './journal/disk.js';
import { FileLock, hasFileLocks } from './locks/file-lock.js';
import { backup } from './maintenance/copies/copy.js';
import { PULSE, RESULT, WAIT_UNIT, WAITED } from './worker/job-output.js';
import { type Outcome, runJob, toFailure } from './worker/jobs.js';
import type { Assignment } from './worker/signals.js';

const STDIN = 0;
const STDOUT = 1;

/** Throws once nobody wants the job any more, which ends it as a failure would. */
function tell(text: string): void {
  for (let done = 0; done < text.length;) done += writeSync(STDOUT, text.slice(done));
}

/**
 * An orphan must stop before its next access, since the path may by then name another store. A job
 * on a disk of its own is also never passed on to a further process.
 */
const watchfulDisk: Disk = new Proxy(realDisk, {
  get(disk, method: keyof Disk) {
    tell(PULSE);
    return disk[method].bind(disk);
  },
});

let waited = 0;

function sleep(milliseconds: number): void {
  const began = monotonicNow();
  sleepSync(milliseconds);
  for (waited += monotonicNow() - began; waited >= WAIT_UNIT; waited -= WAIT_UNIT) tell(WAITED);
}

async function wait(pending: Promise<void> | undefined): Promise<void> {
  await pending;
  tell(PULSE);
}

async function run({ files, job }: Assignment): Promise<Outcome> {
  const folder = openFolder(files, watchfulDisk);
  // This keeps `compact` and `destroy` out if the opener dies, and its own share of the lock with it.
  const openLock = new FileLock(folder, 'open');
  if (!hasFileLocks || !openLock.tryAcquire(true)) throw new Error('The store cannot be shared');
  tell(PULSE);
  const outcome: Outcome = {};
  const host: Host = {
    offThread: true,
    sleep,
    noteClustered: (clustered) => (outcome.clustered = clustered),
  };
  try {
    await runAsync(runJob(files, folder, job, host, backup), wait);
    return outcome;
  } catch (error) {
    return { failure: toFailure(error) };
  } finally {
    openLock.close();
  }
}

// These are sent to a whole group of processes, and the program may answer them by closing its stores.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);

// Any other failure ends the process, and what Node then prints reaches whoever started it.
void run(deserialize(readFileSync(STDIN)) as Assignment).then((outcome) =>
  tell(RESULT + serialize(outcome).toString('base64')),
);
