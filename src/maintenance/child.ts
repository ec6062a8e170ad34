/* The entry point of the process that does one piece of maintenance. */
import { wrapError } from '../base/errors.js';
import { toFailure } from '../worker/jobs.js';
import { compactStore } from './compact.js';
import { destroyStore } from './destroy.js';
import type { Message, Request } from './messages.js';
import { repairStore } from './repair.js';
import { Report } from './report.js';
import type { CompactResult } from './types.js';
import { verifyStore } from './verify.js';

const parent = process.ppid;

function send(message: Message): void {
  // The work never yields to the event loop, so 'disconnect' would come too late.
  if (process.ppid !== parent) process.kill(process.pid, 'SIGKILL');
  process.send?.(message);
}

async function run(request: Request): Promise<Message> {
  const { kind, location } = request;
  const report = new Report(request, send);
  try {
    let sizes: CompactResult | undefined;
    if (kind === 'verify') await verifyStore(request, report);
    else if (kind === 'compact') sizes = await compactStore(request, report);
    else if (kind === 'repair') await repairStore(request, report);
    else destroyStore(request);
    report.finish();
    return { kind: 'done', entries: report.entries, sizes };
  } catch (cause) {
    const error = wrapError('SLUICE_IO', `Cannot ${kind} ${location.path}`, cause);
    return { kind: 'failed', failure: toFailure(error) };
  }
}

process.once('message', (request: Request) => {
  void run(request).then((last) => process.send?.(last, () => process.disconnect()));
});
process.send?.('started');
