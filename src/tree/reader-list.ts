import { SluiceError } from '../base/errors.js';
import type { Env } from './engine.js';

/** A process, a thread, and a commit or a dash. */
const READER = /^ *\d+ [\da-f]+ (\d+|-)\n$/;
const NO_READER = /^(\s*pid\s+thread\s+txnid|\(no active readers\))\n$/;

/**
 * The commits that snapshots of any process hold, in ascending order. A line that is not understood
 * may stand for a reader whose pages would be overwritten, so it is an error.
 */
export function commitsBeingRead(env: Pick<Env, 'readerList'>): number[] {
  const commits: number[] = [];
  for (const line of env.readerList()) {
    if (NO_READER.test(line)) continue;
    const commit = READER.exec(line)?.[1];
    if (commit === undefined) {
      const message = `Cannot tell which pages are being read: the engine lists a reader as ${JSON.stringify(line)}`;
      throw new SluiceError('SLUICE_IO', message);
    }
    if (commit !== '-') commits.push(Number(commit));
  }
  return commits.sort((a, b) => a - b);
}
