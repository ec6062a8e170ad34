import { NO_BYTES } from '../base/bytes.js';
import { SluiceError, warn } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import type { Checkpointer } from '../checkpoint/checkpointer.js';
import type { DirectJob } from '../checkpoint/direct-commit.js';
import { ROOT_TABLE } from '../journal/catalog.js';
import { FileLock, hasFileLocks } from '../journal/file-lock.js';
import type { Folder } from '../journal/folder.js';
import { keyEnd, type RecordBuffer, recordEnd, REMOVE, tableOf } from '../journal/record.js';
import type { View } from '../view/view.js';
import type { Appender } from './appender.js';
import type { Batch } from './batch.js';

/** From this many times the least size on, a commit is worth waiting for the worker. */
const WORTH_A_WAIT = 16;
/** A commit may replace this many times its own size in pages, and cause as much to be folded first. */
const MAX_SIDE_WORK = 2;
/** The pages of one tree commit are all in memory. */
const MAX_REPLACED_BYTES = 96 * MiB;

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
  /** Whether the commit before this one was large too. */
  private isInRun = false;
  private hasPrepared = false;

  constructor(
    private readonly view: View,
    private readonly folder: Folder,
    private readonly appender: Appender,
    private readonly checkpointer: Checkpointer,
    private readonly options: DirectOptions,
  ) {}

  /** Starts the worker while the caller is still filling a large batch. */
  anticipate({ records }: Batch): void {
    if (records.length < this.options.directSize || this.hasPrepared) return;
    this.hasPrepared = true;
    this.checkpointer.prepare();
  }

  /**
   * The job for a batch without steps, or undefined if the journal suits it better. The caller
   * holds the writer lock, and gives it up before `start`.
   */
  plan(batch: Batch, txnId: number): DirectJob | undefined {
    const { records } = batch;
    const { view, appender, options } = this;
    const wasInRun = this.isInRun;
    this.hasPrepared = false;
    this.isInRun = records.length >= options.directSize;
    if (!this.isInRun || !this.isPossible() || !this.isClustered(records)) return undefined;
    const mayWait = wasInRun || records.length >= WORTH_A_WAIT * options.directSize;
    if (!mayWait && !this.checkpointer.isReady) return undefined;
    const { journal } = appender;
    const { tail } = journal;
    if (!tail || tail.end >= options.segmentSize) return undefined;
    const foldFirst = tail.firstSequence - 1 > journal.flusher.durable || view.overlaps(records);
    if (foldFirst && journal.sealedBytes + tail.end > MAX_SIDE_WORK * records.length)
      return undefined;
    if (foldFirst && mayRemoveName(records)) return undefined;
    const tables = [...new Set([...batch.tables.intents].map(({ table }) => table.definition))];
    if (tables.length > view.tree.source.maxLookups) return undefined;
    return {
      kind: 'direct',
      storeId: view.storeId as string,
      records: records.bytes.buffer as ArrayBuffer,
      length: records.length,
      txnId,
      tables,
      end: appender.handOver(foldFirst),
      durable: journal.flusher.durable,
      foldFirst,
    };
  }

  /** `records` is empty until `done` is called, which may be from within any call of any store's. */
  start(job: DirectJob, records: RecordBuffer, done: (result: DirectResult) => void): void {
    this.checkpointer.commitDirectly(job, (error, outcome) => {
      const returned = outcome.records ?? job.records;
      records.bytes = returned.byteLength > 0 ? Buffer.from(returned) : NO_BYTES;
      if (records.bytes !== NO_BYTES) {
        if (error) warn(error);
        const mayBeStored = outcome.mayBeStored ?? job.mayBeStored;
        return done(outcome.committed ? 'committed' : mayBeStored ? 'failed' : 'declined');
      }
      const message = 'The worker ended during the commit, which may or may not be stored';
      done(new SluiceError('SLUICE_OUTCOME_UNKNOWN', message, { cause: error }));
    });
  }

  waitSync(isDone: () => boolean): void {
    this.checkpointer.waitSync(isDone);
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

  /** Small entries all over a large tree would replace a page each. A checkpoint shares those. */
  private isClustered({ bytes, length }: RecordBuffer): boolean {
    const { env, pageSize } = this.view.tree.environment;
    const allowed = Math.min(MAX_SIDE_WORK * length, MAX_REPLACED_BYTES);
    // Not the size of the file, which on Windows the engine extends ahead of its last page.
    if ((env.info().lastPageNumber + 1) * pageSize <= allowed) return true;
    let room = allowed / pageSize;
    for (let at = 0; at < length && room >= 0; at = recordEnd(bytes, at)) room--;
    return room >= 0;
  }
}

/** A checkpoint leaves out the removal of a new table's name only if it gets both together. */
function mayRemoveName({ bytes, length }: RecordBuffer): boolean {
  for (let at = 0; at < length; at = recordEnd(bytes, at)) {
    const isRootRemoval = bytes[at] === REMOVE && tableOf(bytes, at) === ROOT_TABLE;
    if (isRootRemoval && bytes[keyEnd(bytes, at) - 1] === 0) return true;
  }
  return false;
}
