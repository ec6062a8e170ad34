import { NO_BYTES } from '../base/bytes.js';
import { SluiceError, warn } from '../base/errors.js';
import type { DirectJob } from '../checkpoint/direct-commit.js';
import {
  copyToShared,
  returnSharedBuffer,
  SHARED_BUFFER_SIZE,
  takeSharedBuffer,
} from '../checkpoint/shared-buffers.js';
import type { Folder } from '../journal/folder.js';
import type { RecordBuffer } from '../journal/record.js';
import { FileLock, hasFileLocks } from '../locks/file-lock.js';
import type { View } from '../view/view.js';
import type { Checkpointer, JobCallback } from '../worker/checkpointer.js';
import type { Appender } from './appender.js';
import { definitionsOf, fitsOneCommit, MAX_SIDE_WORK, mayRemoveName } from './direct-rules.js';
import { estimateRemovals } from './key-removals.js';
import { RunKeeper } from './run-keeper.js';
import type { WriteTarget } from './stage.js';

/*
 * Sizes, as multiples of the least size of a direct commit. Each commit of a run costs less, so
 * there a smaller one is enough, and a larger one is worth waiting for the worker.
 */
const IN_A_RUN = 1 / 4;
const WORTH_A_WAIT = 4;
/** The same for a stage: when its draft begins, and when it is worth blocking the thread for. */
const WORTH_A_DRAFT = 2;
const WORTH_BLOCKING = 16;

export interface DirectOptions {
  noSync: boolean;
  segmentSize: number;
  /** A commit of this many bytes may go straight to the tree. */
  directSize: number;
}

/**
 * How a direct commit ended. The journal has to take one that was declined or has failed. One that
 * has failed may be in the tree all the same, so it is stored again only if no other commit has
 * come in between.
 */
export type DirectResult = 'committed' | 'declined' | 'failed' | SluiceError;

/** Decides which commits go straight to the tree, and hands them to the worker. */
export class DirectPath {
  readonly runs: RunKeeper;
  /** Whether the commit before this one was large too. */
  private isInRun = false;

  constructor(
    private readonly view: View,
    private readonly folder: Folder,
    private readonly appender: Appender,
    private readonly checkpointer: Checkpointer,
    private readonly options: DirectOptions,
  ) {
    const isPossible = (): boolean => this.isPossible();
    this.runs = new RunKeeper(view, appender, checkpointer, options.directSize, isPossible);
  }

  isWorthADraft({ records }: WriteTarget): boolean {
    return records.length >= WORTH_A_DRAFT * this.options.directSize;
  }

  /**
   * The job for a batch without steps, or undefined if the journal suits it better. The caller
   * holds the writer lock, and gives it up before `start`.
   *
   * @param keyRemovals Where it removes dupSort keys, which count as what the journal would get for them.
   */
  plan(batch: WriteTarget, txnId: number, keyRemovals: readonly number[]): DirectJob | undefined {
    const { records } = batch;
    const length = records.length + estimateRemovals(this.view, records.bytes, keyRemovals);
    const { directSize } = this.options;
    const { checkpointer, runs, isInRun: wasInRun } = this;
    this.isInRun = length >= IN_A_RUN * directSize;
    if (!this.isInRun) return undefined;
    const isWorthIt =
      length < directSize
        ? wasInRun && (checkpointer.inline || checkpointer.hasWorker)
        : wasInRun ||
          length >= WORTH_A_WAIT * directSize ||
          checkpointer.isReady ||
          runs.isReadyFor(batch);
    return isWorthIt ? this.jobFor(batch, length, txnId, false) : undefined;
  }

  /** The records are empty until `done` is called, which may be from within any call of any store's. */
  start(job: DirectJob, target: WriteTarget, done: (result: DirectResult) => void): void {
    const { records } = target;
    const shared = this.checkpointer.hasWorker ? takeSharedBuffer() : undefined;
    const run = this.runs.claim(job, target);
    job.start = run?.draft?.end ?? 0;
    job.length -= job.start;
    if (shared && job.length <= SHARED_BUFFER_SIZE) {
      copyToShared(records.bytes.subarray(job.start, records.length), shared);
      job.records = shared;
      job.start = 0;
    }
    const finish: JobCallback = (error, outcome) => {
      if (shared) returnSharedBuffer(shared);
      if (job.records !== shared && !takeBack(records, outcome.records ?? job.records)) {
        const message = 'The worker ended during the commit, which may or may not be stored';
        return done(new SluiceError('SLUICE_OUTCOME_UNKNOWN', message, { cause: error }));
      }
      if (error) warn(error);
      const mayBeStored = outcome.hasDied ?? outcome.mayBeStored ?? job.mayBeStored;
      done(outcome.committed ? 'committed' : mayBeStored ? 'failed' : 'declined');
    };
    if (run) run.commit(job, finish);
    else this.checkpointer.commitDirectly(job, finish);
    this.runs.forget(records);
  }

  /**
   * Takes a stage that has a draft straight to the tree. What its callbacks have read must stay
   * true, so this thread keeps the writer lock, and waits: it could not be told to free it otherwise.
   *
   * @param isSync Whether the caller waits anyway. Otherwise only a very large stage is worth it.
   * @returns Undefined if it was not tried.
   */
  commitStage(stage: WriteTarget, txnId: number, isSync: boolean): DirectResult | undefined {
    const { view, runs } = this;
    const isWorthIt = isSync || stage.records.length >= WORTH_BLOCKING * this.options.directSize;
    if (!isWorthIt || !runs.isDrafting(stage) || !runs.isReadyFor(stage)) return undefined;
    // The draft may have begun with a checkpoint.
    view.refresh(true);
    const job = this.jobFor(stage, stage.records.length, txnId, true);
    if (!job) return undefined;
    let result: DirectResult | undefined;
    this.start(job, stage, (ended) => (result = ended));
    this.waitSync(() => result !== undefined);
    if (result === 'committed') this.show(stage, job);
    return result;
  }

  /** Lets this opener see a commit that the worker has made. */
  show({ records, tags }: WriteTarget, job: DirectJob): void {
    const { view, appender } = this;
    try {
      view.refresh();
      // Only if its announcement and its confirmation are the last frames.
      if (appender.journal.sequence === job.end.sequence + 2) view.adopt(records, tags);
      appender.onAppend?.();
    } catch {
      // The commit is durable all the same, and the next read meets this error again.
    }
  }

  waitSync(isDone: () => boolean): void {
    this.checkpointer.waitSync(() => {
      this.runs.poll();
      return isDone();
    });
  }

  private jobFor(
    target: WriteTarget,
    size: number,
    txnId: number,
    isLocked: boolean,
  ): DirectJob | undefined {
    const { view, appender } = this;
    const { records } = target;
    if (!this.isPossible() || !fitsOneCommit(view, target, MAX_SIDE_WORK, size)) return undefined;
    const { journal } = appender;
    const { tail } = journal;
    if (!tail || tail.end >= this.options.segmentSize) return undefined;
    const foldFirst = tail.firstSequence - 1 > journal.flusher.durable || view.overlaps(records);
    if (foldFirst && journal.sealedBytes + tail.end > MAX_SIDE_WORK * size) return undefined;
    if (foldFirst && mayRemoveName(records)) return undefined;
    return {
      kind: 'direct',
      storeId: view.storeId as string,
      records: records.bytes.buffer,
      start: 0,
      length: records.length,
      txnId,
      tables: definitionsOf(target),
      end: appender.handOver(foldFirst),
      durable: journal.flusher.durable,
      foldFirst,
      isLocked,
    };
  }

  private isPossible(): boolean {
    const { folder } = this;
    // The commits of an encrypted file have to stay small, and with noSync no write waits for a disk.
    if (folder.encryptionKey || this.options.noSync || !hasFileLocks) return false;
    if (this.view.tables.store.history || !this.view.tables.takesWrites) return false;
    // Snapshots on either side of a direct commit cannot share a reader.
    if (this.view.tree.isCrowded) return false;
    return this.checkpointer.backups === 0 && !FileLock.isTaken(folder, 'watch');
  }
}

/** Returns false if the buffer was lost with the worker. */
function takeBack(records: RecordBuffer, returned: ArrayBufferLike): boolean {
  records.bytes = returned.byteLength > 0 ? Buffer.from(returned) : NO_BYTES;
  return records.bytes !== NO_BYTES;
}
