import { fileURLToPath } from 'node:url';
import { wrapError } from '../base/errors.js';
import type { Key } from '../base/key.js';
import { MAX_KEY_SIZE } from '../base/limits.js';
import { clearTimeout, setTimeout } from '../base/timers.js';
import { fromFailure } from '../checkpoint/jobs.js';
import { KeyCodec } from '../encoding/keys.js';
import type { Message, PortableProblem, Request } from './messages.js';
import type { CompactResult, MaintenanceOptions, Problem } from './types.js';

/** How much of what a process printed before it died is quoted. */
const QUOTED_LENGTH = 300;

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
    const script = fileURLToPath(new URL('./maintenance.js', import.meta.url));
    // Loaded here, since most programs never need it.
    const child = process.getBuiltinModule('node:child_process').fork(script, [], {
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    const outcome: Outcome = { entries: 0, problems: [], sizes: undefined, death: undefined };
    let failure: { error: unknown } | undefined;
    let finished = false;
    let printed = '';
    let timer: NodeJS.Timeout | undefined;

    function giveUp(error: unknown): void {
      failure ??= { error };
      child.kill('SIGKILL');
    }

    function hang(): void {
      outcome.death = `made no progress for ${timeout} ms`;
      child.kill('SIGKILL');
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

    child.on('error', (cause) => giveUp(wrapError('SLUICE_IO', `Cannot run ${script}`, cause)));
    child.stderr?.on('data', (text) => (printed = `${printed}${text}`.slice(-QUOTED_LENGTH)));
    child.on('message', (message: Message) => {
      try {
        receive(message);
      } catch (error) {
        giveUp(error);
      }
    });
    child.on('close', (code, signal) => {
      clearTimeout(timer);
      if (failure) return reject(failure.error);
      const death = `ended with ${signal ?? `code ${code}`}. ${printed}`.trim();
      resolve({ ...outcome, death: finished ? undefined : (outcome.death ?? death) });
    });
    child.once('spawn', () => {
      if (timeout) timer = setTimeout(hang, timeout);
      // If it cannot be sent, the process has died, which 'close' reports.
      child.send(request, () => undefined);
    });
  });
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
