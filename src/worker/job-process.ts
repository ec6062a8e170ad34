/*
 * Runs one job of an encrypted store in a process of its own, whose end frees the memory that the
 * engine leaks: see leak-allowance.ts. To the store, that process is like any other that checkpoints
 * it. The request holds the key, so it goes through a pipe.
 */
import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { systemCode, warn, wrapError } from '../base/errors.js';
import { launchEnvironment } from '../base/launch.js';
import { jobScript, relocated } from '../base/own-files.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import type { Task } from '../checkpoint/task.js';
import type { Host } from '../checkpoint/tree-session.js';
import { realDisk } from '../journal/disk.js';
import type { Folder } from '../journal/folder.js';
import { hasFileLocks } from '../locks/file-lock.js';
import { exitGate } from './exit-gate.js';
import { RESULT, WAIT_UNIT, WAITED } from './job-output.js';
import { estimateLeak, spendAllowance } from './leak-allowance.js';

/** How much of what a process printed before it died is quoted. */
const QUOTED_LENGTH = 300;
/** How often a worker looks whether its job is still wanted, in milliseconds. */
const POLL_INTERVAL = 20;

/** Here `process.execPath` may be the application itself, which a checkpoint must never start again. */
const OTHER_RUNTIMES = ['bun', 'deno', 'electron', 'nw', 'pkg'];

/** What is known of a process that has ended, or that could not be started. */
interface Ending {
  output: string;
  printed: string;
  status: number | null;
  signal: string | null;
  error?: unknown;
}

let hasWarned = false;

/** Returns the job's result, or undefined if the caller is to run the job itself. */
export function* tryJobProcess<Result>(
  files: StoreFiles,
  folder: Folder,
  job: { kind: string; compact?: boolean },
  host: Host,
): Task<Result | undefined> {
  // Another process would not use this disk, and a thread that exits must not wait long for one.
  if (!files.engine.encryptionKey || folder.disk !== realDisk || exitGate.isLeaving) return;
  if (spendAllowance(estimateLeak(files, folder, job.compact ?? false)) || !mayStart()) return;
  // These modules are loaded here, since most programs never need them.
  const { serialize, deserialize } = process.getBuiltinModule('node:v8');
  const request = serialize({ files, job });
  const ending = host.offThread ? yield* runWatched(request, host) : runBlocking(request);
  const { output } = ending;
  if (output === '') return void warnOfFailedStart(ending);
  if (ending.status !== 0 || !output.includes(RESULT)) throw deathOf(ending);
  return deserialize(Buffer.from(output.slice(output.indexOf(RESULT) + 1), 'base64')) as Result;
}

/** A bundle has no such script, and without file locks a store admits only one process. */
function mayStart(): boolean {
  if (relocated || !hasFileLocks) return false;
  if (OTHER_RUNTIMES.some((name) => name in process.versions)) return false;
  return !process.getBuiltinModule('node:sea')?.isSea();
}

function spawnOptions(): { env: NodeJS.ProcessEnv; windowsHide: boolean } {
  return { env: launchEnvironment('process'), windowsHide: true };
}

function runBlocking(input: Buffer): Ending {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  try {
    const options = { ...spawnOptions(), input, encoding: 'utf8', maxBuffer: Infinity } as const;
    const { stdout, stderr, ...rest } = spawnSync(process.execPath, [jobScript()], options);
    // Contrary to their types, both are null if there was no process.
    return { ...rest, output: stdout ?? '', printed: stderr ?? '' };
  } catch (error) {
    return notStarted(error);
  }
}

/** Yields and sleeps as the job itself would, so that the worker can break it off in the same cases. */
function* runWatched(input: Buffer, host: Host): Task<Ending> {
  const { spawn } = process.getBuiltinModule('node:child_process');
  let child: ChildProcessWithoutNullStreams;
  try {
    child = spawn(process.execPath, [jobScript()], spawnOptions());
  } catch (error) {
    return notStarted(error);
  }
  if (child.pid === undefined) {
    let failure: unknown;
    yield new Promise((resolve) => child.once('error', (error) => resolve(void (failure = error))));
    return notStarted(failure);
  }
  let [output, printed, waits] = ['', '', 0];
  let ending: Ending | undefined;
  let wake: (() => void) | undefined;
  // The request cannot be written if the process has died, which its ending then shows.
  child.stdin.on('error', (error) => (printed += ` ${error.message}`)).end(input);
  child.stderr.setEncoding('utf8').on('data', (text: string) => (printed += text));
  child.stdout.setEncoding('utf8').on('data', (text: string) => {
    output += text;
    waits += text.split(WAITED).length - 1;
  });
  const closed = new Promise<void>((resolve) => {
    child.once('close', (status, signal) => {
      ending = { output, printed, status, signal };
      wake?.();
      resolve();
    });
  });
  try {
    while (!ending) {
      for (; waits > 0; waits--) host.sleep(WAIT_UNIT);
      let timer: NodeJS.Timeout | undefined;
      yield new Promise((resolve) => (timer = setTimeout((wake = resolve), POLL_INTERVAL)));
      clearTimeout(timer);
    }
    return ending;
  } finally {
    if (!ending) {
      // Unlike a signal, this lets it remove the draft of a backup.
      child.stdout.destroy();
      yield closed;
    }
  }
}

function notStarted(error: unknown): Ending {
  return { output: '', printed: '', status: null, signal: null, error };
}

function deathOf({ printed, status, signal }: Ending): Error {
  const quoted = printed.slice(-QUOTED_LENGTH);
  return new Error(`the job process ended with ${signal ?? `code ${status}`}. ${quoted}`.trim());
}

function warnOfFailedStart(ending: Ending): void {
  // A program that forbids processes needs no telling.
  if (hasWarned || systemCode(ending.error) === 'ERR_ACCESS_DENIED') return;
  hasWarned = true;
  const context = 'No job process can start, so encrypted stores will keep more memory';
  warn(wrapError('SLUICE_CHECKPOINT_FAILED', context, ending.error ?? deathOf(ending)));
}
