/* Shows how a publisher or a replica is doing. */
import { setTimeout } from 'node:timers/promises';
import { MiB } from '../../base/limits.js';
import type { ClusterOptions, Status } from '../../replication/nats.js';
import { explain } from '../failure.js';
import type { Flags } from '../flags.js';
import { counted, flush, PipeClosed, print, report } from '../output.js';

const POLL_INTERVAL = 100;
const REPORT_INTERVAL = 1000;

interface Running {
  status(): Status<string>;
  close(): Promise<void>;
}

/** Prints a line when the status changes, at most one a second for mere progress, until a signal or the end. */
export async function runUntilStopped(
  start: Promise<Running>,
  flags: Flags,
  signal: AbortSignal,
): Promise<void> {
  let running: Running;
  try {
    running = await start;
  } catch (error) {
    // An interrupt is how these commands are meant to end.
    if (error === signal.reason) return;
    throw error;
  }
  let shown = { line: '', state: '', at: 0 };
  let isRead = true;
  const show = async (status: Status<string>): Promise<void> => {
    const line = flags.json ? jsonOf(status) : lineOf(status);
    const isDue = status.state !== shown.state || performance.now() - shown.at >= REPORT_INTERVAL;
    if (!isRead || line === shown.line || !isDue) return;
    shown = { line, state: status.state, at: performance.now() };
    await print(line);
    // Replication goes on when nobody reads about it.
    await flush().catch((error: unknown) => {
      if (!(error instanceof PipeClosed)) throw error;
      isRead = false;
    });
  };
  let status = running.status();
  try {
    while (!signal.aborted && ['publishing', 'following', 'retrying'].includes(status.state)) {
      await show(status);
      await setTimeout(POLL_INTERVAL);
      status = running.status();
    }
  } finally {
    await running.close();
  }
  if (status.error && status.state !== 'retrying') throw status.error;
  await show(status.state === 'promoted' ? status : running.status());
}

/** Reports on a snapshot once it has turned out to be long. */
export function snapshotReporter(): ClusterOptions['onSnapshot'] {
  let [last, reportAt] = [Infinity, 0];
  const inMiB = (bytes: number): string => (bytes / MiB).toFixed(1);
  return ({ bytes, totalBytes }) => {
    if (bytes <= last) reportAt = performance.now() + REPORT_INTERVAL;
    last = bytes;
    if (performance.now() < reportAt) return;
    reportAt = performance.now() + REPORT_INTERVAL;
    report(`Snapshot: ${inMiB(bytes)}${totalBytes ? ` of ${inMiB(totalBytes)}` : ''} MiB`);
  };
}

function lineOf({ state, epoch, txnId, lag, error }: Status<string>): string {
  const line = `${state}: epoch ${epoch}, txnId ${txnId}, lag ${counted(lag, 'commit')}`;
  return error ? `${line}. ${explain(error)}` : line;
}

function jsonOf({ error, ...status }: Status<string>): string {
  return JSON.stringify({
    ...status,
    error: error && { code: error.code, message: error.message },
  });
}
