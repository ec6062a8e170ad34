import type { ChildProcess } from 'node:child_process';
import { SluiceError, wrapError } from '../base/errors.js';
import type { Key } from '../base/key.js';
import { launchEnvironment, requireScript } from '../base/launch.js';
import { MAX_KEY_SIZE } from '../base/limits.js';
import { maintenanceScript } from '../base/own-files.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import { KeyCodec } from '../encoding/keys.js';
import { fromFailure } from '../worker/jobs.js';
import type { Message, PortableProblem, Request } from './messages.js';
import type { CompactResult, MaintenanceOptions, Problem } from './types.js';

/** How much of what a process printed before it died is quoted. */
const QUOTED_LENGTH = 300;
const START_TIMEOUT = 60_000;
const CANNOT_START = 'Cannot start the maintenance process';

export interface Outcome {
  entries: number;
  problems: Problem[];
  sizes: CompactResult | undefined;
  /** How the process ended, if it did not finish. */
  death: string | undefined;
}

/**
 * Does the work in a process of its own: a damaged tree can crash the engine, and closing a
 * descriptor of its lock file would take that lock from any user of it in this process.
 *
 * @param timeout The process is ended after this many milliseconds without a message.
 */
export function runChild(
  request: Request,
  onProgress: MaintenanceOptions['onProgress'],
  timeout?: number,
): Promise<Outcome> {
  return new Promise((resolve, reject) => {
    const child = startChild();
    const outcome: Outcome = { entries: 0, problems: [], sizes: undefined, death: undefined };
    let failure: { error: unknown } | undefined;
    let started = false;
    let finished = false;
    let printed = '';
    let timer: NodeJS.Timeout | undefined = setTimeout(hang, START_TIMEOUT, START_TIMEOUT);

    function giveUp(error: unknown): void {
      failure ??= { error };
      child.kill('SIGKILL');
    }

    function hang(limit: number): void {
      outcome.death = `made no progress for ${limit} ms`;
      child.kill('SIGKILL');
    }

    function begin(): void {
      started = true;
      clearTimeout(timer);
      timer = timeout ? setTimeout(hang, timeout, timeout) : undefined;
      // If it cannot be sent, the process has died, which 'close' reports.
      child.send(request, () => undefined);
    }

    function receive(message: Message): void {
      timer?.refresh();
      if (message.kind === 'failed') throw fromFailure(message.failure);
      if (message.kind === 'problem') return void outcome.problems.push(toProblem(message.problem));
      if (message.kind === 'done') {
        finished = true;
        outcome.sizes = message.sizes;
      }
      outcome.entries = message.entries;
      if (!failure) onProgress?.({ entries: message.entries });
    }

    child.on('error', (cause) => giveUp(cannotStart(cause)));
    child.stderr?.on('data', (text) => (printed = `${printed}${text}`.slice(-QUOTED_LENGTH)));
    child.on('message', (message: Message | 'started') => {
      try {
        if (message === 'started') begin();
        else receive(message);
      } catch (error) {
        giveUp(error);
      }
    });
    child.on('close', (code, signal) => {
      clearTimeout(timer);
      if (failure) return reject(failure.error);
      const death = outcome.death ?? `ended with ${signal ?? `code ${code}`}. ${printed}`.trim();
      // It has not seen the store, so its end says nothing about that.
      if (!started) return reject(new SluiceError('SLUICE_IO', `${CANNOT_START}: it ${death}`));
      resolve({ ...outcome, death: finished ? undefined : death });
    });
  });
}

function startChild(): ChildProcess {
  const script = maintenanceScript();
  requireScript(script);
  // These modules are loaded here, since most programs never need them.
  if (process.getBuiltinModule('node:sea')?.isSea()) {
    const reason = 'a single executable application would only start itself again';
    throw new SluiceError('SLUICE_IO', `${CANNOT_START}: ${reason}`);
  }
  try {
    return process.getBuiltinModule('node:child_process').fork(script, [], {
      env: launchEnvironment('process'),
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
  } catch (cause) {
    throw cannotStart(cause);
  }
}

function cannotStart(cause: unknown): SluiceError {
  return wrapError('SLUICE_IO', CANNOT_START, cause);
}

function toProblem({ database, key, code, message }: PortableProblem): Problem {
  return key ? { database, key: decodeKey(key), code, message } : { database, code, message };
}

function decodeKey({ bytes, encoding }: NonNullable<PortableProblem['key']>): Key {
  if (encoding === 'custom') return bytes;
  try {
    return new KeyCodec(encoding, undefined, MAX_KEY_SIZE).read(bytes, 0, bytes.length) as Key;
  } catch {
    // That may be the very problem.
    return bytes;
  }
}
