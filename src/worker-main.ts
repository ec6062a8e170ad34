/* The entry point of a worker thread. It is sent one job at a time, for any store. */
import { workerData } from 'node:worker_threads';
import { ExitGate, Section } from './worker/exit-gate.js';
import {
  type Assignment,
  EXITED,
  INSIDE,
  LOADING,
  PHASE,
  READY,
  type Message,
  STARTING,
  WANTED_UNTIL,
  type WorkerData,
} from './worker/signals.js';

const { port, signals, replies, loans, gate: gateWords } = workerData as WorkerData;
const gate = new ExitGate(gateWords);

function wakeOwner(): void {
  Atomics.add(replies, 0, 1);
  Atomics.notify(replies, 0);
}

function reply(message: Message): void {
  port.postMessage(message);
  wakeOwner();
}

function leaveGate(): void {
  if (Atomics.exchange(signals, INSIDE, 0)) gate.leave(Section.Engine);
}

async function insideGate<T>(work: () => Promise<T>): Promise<T> {
  gate.enter(Section.Engine);
  Atomics.store(signals, INSIDE, 1);
  try {
    return await work();
  } finally {
    leaveGate();
  }
}

async function serve(): Promise<void> {
  const runner = await insideGate(async () => {
    if (Atomics.compareExchange(signals, PHASE, STARTING, LOADING) !== STARTING) return undefined;
    // Loaded here, so that the native modules are never loaded while the process exits.
    const { JobRunner } = await import('./worker/job-runner.js');
    const { backup } = await import('./maintenance/copies/copy.js');
    return new JobRunner(gate, backup, loans, () => Atomics.load(signals, WANTED_UNTIL), reply);
  });
  if (!runner) return;
  Atomics.store(signals, PHASE, READY);
  port.on('message', (assignment: Assignment) => {
    void insideGate(() => runner.run(assignment)).then(reply);
  });
  reply('ready');
}

process.on('exit', () => {
  leaveGate();
  Atomics.store(signals, EXITED, 1);
  wakeOwner();
});

// A failure ends the thread, and reaches the owner as the worker's error.
void serve();
