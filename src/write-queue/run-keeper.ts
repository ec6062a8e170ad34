import { isMainThread } from 'node:worker_threads';
import { systemCode } from '../base/errors.js';
import type { DirectJob } from '../checkpoint/direct-commit.js';
import type { RecordBuffer } from '../journal/record.js';
import type { View } from '../view/view.js';
import type { Checkpointer } from '../worker/checkpointer.js';
import type { Appender } from './appender.js';
import {
  arePlainWrites,
  definitionsOf,
  fitsOneCommit,
  MAX_SIDE_WORK,
  mayRemoveName,
  pagesOfTree,
} from './direct-rules.js';
import { RunClient } from './run-client.js';
import type { WriteTarget } from './stage.js';
import { grant } from './write-intent.js';

/** As shares of the least size of a direct commit: the least chunk, and how often a busy worker is asked. */
const CHUNK_SHARE = 1 / 4;
const RETRY_SHARE = 1 / 32;
/**
 * Looks begin long before a draft can. V8 drops the optimised code of a write when that first takes
 * a branch, so this one is taken before there is any such code.
 */
const FIRST_LOOK_SHARE = 1 / 256;
const NEVER = 2 ** 31 - 1;
/** A draft begins if its side work would be in bounds for records of four times the size so far. */
const DRAFT_SIDE_WORK = 4 * MAX_SIDE_WORK;
/** Each draft of a commit starts from its first record. */
const MAX_DRAFTS = 4;

/** Begins and ends a store's runs of direct commits, and drafts the commit that is still growing. */
export class RunKeeper {
  /** The length of the records at which `look` is next due. */
  lookAt: number;
  private run: RunClient | undefined;
  /** The records that are being drafted. */
  private drafted: RecordBuffer | undefined;
  private draftCount = 0;
  /** Where the journal ends after the last direct commit's announcement and confirmation. */
  private sequenceAfter = 0;

  /** @param isPossible Whether the store allows a direct commit now. */
  constructor(
    private readonly view: View,
    private readonly appender: Appender,
    private readonly checkpointer: Checkpointer,
    private readonly directSize: number,
    private readonly isPossible: () => boolean,
  ) {
    this.lookAt = this.share(FIRST_LOOK_SHARE);
  }

  /**
   * Called between two writes.
   *
   * @param mayDraft Whether the commit could go straight to the tree if it ended here.
   */
  look(target: WriteTarget, mayDraft: boolean): void {
    const { records } = target;
    if (records.length < this.directSize && !this.drafted)
      return this.lookAgainAt(Math.min(2 * records.length, this.directSize));
    // The worker takes a while to start, and the caller is still writing.
    this.checkpointer.prepare();
    // A worker that is terminated inside a transaction hangs the process, and every thread but the
    // main one may be terminated together with its workers.
    if (!isMainThread) return this.lookAgainAt(NEVER);
    this.lookAgainAt(records.length + this.share(CHUNK_SHARE));
    if (this.drafted && !(mayDraft && this.isDrafting(target))) this.dropDraft();
    if (!this.drafted && mayDraft) this.beginDraft(target);
    const { run, view } = this;
    if (!this.drafted || !run) return;
    if (!run.feed.isHungry) this.lookAgainAt(records.length + this.share(RETRY_SHARE));
    else if (!run.sendChunk(records, pagesOfTree(view), view.tree.environment.pageSize))
      this.lookAgainAt(NEVER);
  }

  /** Whether a draft is under way for just these writes. */
  isDrafting(target: WriteTarget): boolean {
    return this.drafted === target.records && arePlainWrites(target) && this.suits(target);
  }

  /** Whether a run is waiting for these writes, in a worker that has started. */
  isReadyFor(target: WriteTarget): boolean {
    return this.suits(target) && this.checkpointer.isRunning;
  }

  /** The run that is now bound to take the job. Without one, it has to be a job of its own. */
  claim(job: DirectJob, target: WriteTarget): RunClient | undefined {
    const { checkpointer } = this;
    const { storeId, tables, foldFirst } = job;
    // While other commits come in between, a run that waits would only keep the tree from their writers.
    const goesOn = job.end.sequence === this.sequenceAfter;
    this.sequenceAfter = job.end.sequence + 2;
    if (foldFirst || !this.isReadyFor(target)) {
      this.endRun();
      if (foldFirst || !goesOn || !checkpointer.canStartRun() || !checkpointer.isReady)
        return undefined;
      const plan = { storeId, tables, foldUntil: undefined, forDraft: false };
      this.run = new RunClient(plan, checkpointer);
    }
    const { run } = this;
    if (!run?.feed.beginCommit()) return undefined;
    if (!goesOn) run.feed.end();
    return run;
  }

  /** The records have left the queue, with their draft or without. */
  forget(records: RecordBuffer): void {
    if (this.drafted && this.drafted !== records) return;
    this.dropDraft();
    this.draftCount = 0;
    this.lookAt = this.share(FIRST_LOOK_SHARE);
  }

  poll(): void {
    this.run?.poll();
  }

  /** Every write compares with it, so it is kept a small integer. */
  private lookAgainAt(length: number): void {
    this.lookAt = Math.min(length, NEVER) | 0;
  }

  private share(share: number): number {
    return Math.min(this.directSize * share, NEVER) | 0;
  }

  private suits(target: WriteTarget): boolean {
    return this.run?.suits(target.records, definitionsOf(target)) ?? false;
  }

  private dropDraft(): void {
    this.drafted = undefined;
    if (this.run?.draft) this.endRun();
  }

  private endRun(): void {
    this.run?.feed.end();
    this.run = undefined;
  }

  private beginDraft(target: WriteTarget): void {
    const { view, checkpointer } = this;
    const { records } = target;
    const hasRun = this.suits(target);
    if (!hasRun) this.endRun();
    if (!hasRun && !checkpointer.canStartRun()) return;
    // What is decided from here on seldom changes, and looking costs more as the records grow.
    const { lookAt } = this;
    this.lookAgainAt(2 * records.length);
    if (this.draftCount === MAX_DRAFTS || !arePlainWrites(target)) return;
    try {
      if (!this.isPossible() || !fitsOneCommit(view, target, DRAFT_SIDE_WORK)) return;
      if (!hasRun) this.appender.ifUnchanged(() => this.startRun(target));
    } catch (error) {
      // The commit meets it again, and tells its callers.
      if (systemCode(error) === undefined) throw error;
      return;
    }
    if (!this.run) return;
    this.draftCount++;
    this.drafted = records;
    this.lookAt = lookAt;
  }

  /** The caller holds the writer lock. */
  private startRun(target: WriteTarget): void {
    const { view, appender } = this;
    const { records } = target;
    for (const intent of target.tables.intents) grant(intent, view, appender);
    const { journal } = appender;
    // A table that the tree does not have yet counts as an overlap too.
    const foldFirst = view.overlaps(records);
    if (foldFirst) {
      const journalBytes = journal.sealedBytes + (journal.tail?.end ?? 0);
      if (journalBytes > DRAFT_SIDE_WORK * records.length || mayRemoveName(records)) return;
      appender.seal();
    }
    const plan = {
      storeId: view.storeId as string,
      tables: definitionsOf(target),
      foldUntil: foldFirst ? journal.unsealedNumber : undefined,
      forDraft: true,
    };
    this.run = new RunClient(plan, this.checkpointer);
  }
}
