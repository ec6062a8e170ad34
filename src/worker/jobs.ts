import { type ErrorCode, SluiceError, systemCode, wrapError } from '../base/errors.js';
import type { Location } from '../base/location.js';
import { pollSync } from '../base/patience.js';
import { isError } from '../base/realm.js';
import { checkpoint, type CheckpointJob } from '../checkpoint/checkpoint.js';
import type { StoreFiles } from '../checkpoint/store-files.js';
import type { Task } from '../checkpoint/task.js';
import type { Host } from '../checkpoint/tree-session.js';
import type { Folder } from '../journal/folder.js';
import type { JournalMark } from '../journal/journal.js';
import { FairLock } from '../locks/fair-lock.js';
import { tryJobProcess } from './job-process.js';

export interface BackupJob {
  kind: 'backup';
  target: Location;
  compact: boolean;
  /** What the opener that asks has seen. Without it, a damaged last commit passes for a torn one. */
  mark?: JournalMark;
}

export type Job = CheckpointJob | BackupJob;

/** Makes a backup. Copies are built on top of this folder, so the function is handed in. */
export type Backup = (files: StoreFiles, folder: Folder, job: BackupJob, host: Host) => Task;

/** An error in a form that survives `postMessage`, which drops an error's `code`. */
export interface Failure {
  code: ErrorCode;
  message: string;
  cause?: { error: unknown; code: string | undefined };
}

export interface Outcome {
  failure?: Failure;
  /** For a checkpoint that did any work: whether it replaced few pages for what it added. */
  clustered?: boolean;
}

/**
 * Waits up to `limit` milliseconds until the lock that every job needs is free. A job cannot be put
 * aside once it has begun, so it begins only when it is unlikely to wait.
 */
export function awaitCheckpointLock(folder: Folder, limit: number): boolean {
  const lock = new FairLock(folder, 'checkpoint');
  try {
    return pollSync(() => lock.poll(), limit);
  } finally {
    lock.close();
  }
}

export function* runJob(
  files: StoreFiles,
  folder: Folder,
  job: Job,
  host: Host,
  backup?: Backup,
): Task {
  try {
    const apart = yield* tryJobProcess<Outcome>(files, folder, job, host);
    if (apart?.failure) throw fromFailure(apart.failure);
    if (apart?.clustered !== undefined) host.noteClustered?.(apart.clustered);
    if (apart) return;
    if (job.kind === 'checkpoint') yield* checkpoint(files, folder, job, host);
    else yield* (backup as Backup)(files, folder, job, host);
  } catch (cause) {
    if (job.kind === 'backup') throw wrapError('SLUICE_IO', 'Cannot copy the store', cause);
    const context = 'A checkpoint failed, and its commits stay in the journal';
    if (!(cause instanceof SluiceError) || cause.code !== 'SLUICE_IO') {
      throw wrapError('SLUICE_CHECKPOINT_FAILED', context, cause);
    }
    const message = `${context}: ${cause.message}`;
    throw new SluiceError('SLUICE_CHECKPOINT_FAILED', message, { cause: cause.cause });
  }
}

export function toFailure(thrown: unknown): Failure {
  const { code, message, cause } = wrapError(
    'SLUICE_CHECKPOINT_FAILED',
    'The worker failed',
    thrown,
  );
  return { code, message, cause: cause ? { error: cause, code: systemCode(cause) } : undefined };
}

export function fromFailure({ code, message, cause }: Failure): SluiceError {
  if (cause && isError(cause.error)) Object.assign(cause.error, { code: cause.code });
  return new SluiceError(code, message, cause && { cause: cause.error });
}
