/* All that this layer offers to users. */
import { SluiceError } from '../base/errors.js';
import { type Outcome, runChild } from './child-client.js';
import type { Request } from './messages.js';
import { makeRequest } from './request.js';
import type { CompactResult, MaintenanceOptions, RepairResult, VerifyResult } from './types.js';

export type * from './types.js';

const VERIFY_TIMEOUT = 60_000;

/** Reads and decodes everything, and reports what is wrong. The store may be in use meanwhile. */
export async function verify(path: string, options?: MaintenanceOptions): Promise<VerifyResult> {
  const request = makeRequest('verify', path, options);
  const timeout = options?.timeout ?? VERIFY_TIMEOUT;
  const { entries, problems, death } = await runChild(request, options?.onProgress, timeout);
  if (death) {
    const message = `The process that read the store ${death}`;
    problems.push({ database: undefined, code: 'SLUICE_DAMAGED', message });
  }
  return { ok: problems.length === 0, entries, problems };
}

/** Gives free space back to the file system. It is refused while the store is open. */
export async function compact(path: string, options?: MaintenanceOptions): Promise<CompactResult> {
  const { sizes } = await finish(makeRequest('compact', path, options), options);
  return sizes as CompactResult;
}

/** Copies all that is readable into a new store, and reports the rest. The original is only read. */
export async function repair(
  path: string,
  target: string,
  options?: MaintenanceOptions,
): Promise<RepairResult> {
  const { entries, problems } = await finish(makeRequest('repair', path, options, target), options);
  return { entries, problems };
}

/** Removes the store's own files, if there are any. It is refused while the store is open. */
export async function destroy(path: string, options?: MaintenanceOptions): Promise<void> {
  await finish(makeRequest('destroy', path, options), undefined);
}

async function finish(request: Request, options: MaintenanceOptions | undefined): Promise<Outcome> {
  const outcome = await runChild(request, options?.onProgress);
  if (!outcome.death) return outcome;
  const { kind, location } = request;
  const message = `Cannot ${kind} ${location.path}: the process that did it ${outcome.death}`;
  throw new SluiceError('SLUICE_IO', message);
}
