/* The entry point of the worker thread. It runs jobs in the order of their arrival. */
import { workerData } from 'node:worker_threads';
import { sleepSync } from '../base/sleep.js';
import type { Job } from './jobs.js';
import {
  BUSY,
  CLUSTERED,
  EXITED,
  PHASE,
  REPLIES,
  STOP,
  WAITING,
  WANTED_UNTIL,
  type WorkerData,
} from './signals.js';
import type { Host } from './tree-session.js';

const { files, port, signals } = workerData as WorkerData;

function enter(phase: number): void {
  for (;;) {
    Atomics.store(signals, PHASE, phase);
    Atomics.notify(signals, PHASE);
    if (phase !== BUSY || !Atomics.load(signals, STOP)) return;
    enter(WAITING);
    Atomics.wait(signals, STOP, 1);
  }
}

function signalReply(): void {
  Atomics.add(signals, REPLIES, 1);
  Atomics.notify(signals, REPLIES);
}

function sleep(milliseconds: number): void {
  enter(WAITING);
  sleepSync(milliseconds);
  enter(BUSY);
}

async function wait(pending: Promise<void> | undefined): Promise<void> {
  enter(WAITING);
  try {
    await pending;
  } finally {
    enter(BUSY);
  }
}

const host: Host = {
  offThread: true,
  sleep,
  wantedUntil: () => Atomics.load(signals, WANTED_UNTIL),
  noteClustered: (clustered) => Atomics.store(signals, CLUSTERED, Number(clustered)),
};

async function run(job: Job): Promise<void> {
  enter(BUSY);
  // Loaded here, so that the native modules are never loaded while the process exits.
  const { runJob, toFailure } = await import('./jobs.js');
  const { openFolder } = await import('./store-files.js');
  const { runAsync } = await import('./task.js');
  try {
    await runAsync(runJob(files, openFolder(files), job, host), wait);
    port.postMessage(null);
  } catch (error) {
    port.postMessage(toFailure(error));
  }
  enter(WAITING);
  signalReply();
}

process.on('exit', () => {
  enter(EXITED);
  signalReply();
});

let queue = Promise.resolve();
port.on('message', (job: Job) => {
  queue = queue.then(() => run(job));
});
enter(WAITING);
