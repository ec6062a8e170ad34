import { SluiceError } from '../base/errors.js';
import { keyOf, type RecordBuffer, recordEnd, tableOf } from '../journal/record.js';
import type { Table, WriteTag } from '../view/table.js';
import type { View } from '../view/view.js';
import { type Appender, notStored } from './appender.js';
import { type Batch, type Step, StepKind, type Unit } from './batch.js';
import { estimateRemovals, findKeyRemovals, removalsOfKey } from './key-removals.js';
import { Outcome } from './outcome.js';
import { isPending } from './settled.js';
import { finishTags, Stage, type WriteTarget } from './stage.js';
import type { Transactions } from './transactions.js';
import { grant } from './write-intent.js';

const NO_OFFSETS: readonly number[] = [];

/** Where a commit is on its way. writer.ts makes every transition, and explains them. */
export type CommitState = 'staging' | 'bulk' | 'flushing' | 'settled';

/** Brings the indexes of a table in line with the record at `at`, which is staged next. */
export type IndexRecord = (stage: Stage, table: Table, bytes: Buffer, at: number) => void;

/** What a commit needs of its writer. */
export interface CommitContext {
  view: View;
  appender: Appender;
  transactions: Transactions;
  /** Empty, and not in use by another commit. */
  stageBuffer: RecordBuffer;
  /** For writes that were queued before this opener knew of an index. Set once a database is open. */
  indexRecord: IndexRecord | undefined;
  /** The `beforecommit` listeners. They report their own errors, and rethrow them. */
  listeners(): (() => void)[];
}

/**
 * Turns one batch into one frame, under the writer lock: runs its conditions and callbacks in
 * order, against the committed data and all that came before them in the batch.
 */
export class Commit {
  state: CommitState = 'staging';
  txnId: number;
  /** It is durable once the journal is flushed up to the frame with this sequence. */
  sequence = 0;
  /** The callbacks that its writes' event turn has given to `setImmediate` may not have run yet. */
  isEarly = false;
  /** Resolves when the commit is durable. */
  readonly done = new Outcome(true, true);
  /** Only a batch with steps or listeners, or whose records need others beside them, is copied to a stage. */
  stage: Stage | undefined;
  /** An action is running, and all code belongs to it. */
  inAction = false;
  /** The listeners are running. */
  announcing = false;
  startedSync = false;
  /** One of its own callbacks has asked for a promise that waits for it. */
  awaitedFromInside = false;
  /** Whether it has changed anything. */
  hasChanged = false;
  /** The bulk route has failed after it was announced, and so must not be tried again. */
  isBackFromBulk = false;
  /** That route may have left it in the tree. */
  mayBeStored = false;
  /** Its stage has all of its records. */
  private isComplete = false;
  private nextStep = 0;
  private nextTag = 0;
  private copied = 0;
  /** Whether it writes to a table that has indexes. */
  private isIndexed = false;
  /** Where its batch removes whole dupSort keys. */
  private keyRemovals: readonly number[] = NO_OFFSETS;
  /** The offset in the batch of the last record for which a step has changed the indexes. */
  private indexed = -1;

  /**
   * @param hasQueuedWrites False if it is only for a `*Sync` call. Listeners hear of such a commit
   *   only if it changes something.
   */
  constructor(
    readonly batch: Batch,
    private readonly context: CommitContext,
    readonly hasQueuedWrites: boolean,
  ) {
    this.txnId = context.appender.journal.txnId + 1;
  }

  /** Whether writes of other callers are waiting in it. */
  get holdsOthers(): boolean {
    const { outcomes, steps } = this.batch;
    const upkeep = steps.filter(({ kind, outcome }) => outcome && kind === StepKind.Upkeep);
    return outcomes.length - upkeep.length > 1 || this.awaitedFromInside;
  }

  /** Where its records are, once `advance` has finished. */
  get target(): WriteTarget {
    return this.stage ?? this.batch;
  }

  /** About how many bytes the journal would get for it. */
  get journalSize(): number {
    const { records } = this.target;
    if (this.stage) return records.length;
    return records.length + estimateRemovals(this.context.view, records.bytes, this.keyRemovals);
  }

  /** Goes on until its records are complete, or returns the promise of a callback that has suspended. */
  advance(): Promise<void> | undefined {
    const { batch, context } = this;
    if (this.isComplete) return undefined;
    if (this.nextStep === 0) {
      for (const intent of batch.tables.intents) {
        grant(intent, context.view, context.appender);
        this.isIndexed ||= intent.table.indexes.length > 0;
      }
      this.keyRemovals = findKeyRemovals(context.view, batch);
      if (this.isIndexed) this.openStage();
    }
    for (;;) {
      while (this.nextStep < batch.steps.length) {
        const suspended = this.take(batch.steps[this.nextStep++]);
        if (suspended) return suspended;
      }
      if (this.announcing || !this.announce()) break;
    }
    const { stage } = this;
    if (!stage) return undefined;
    this.copyUpTo(stage, batch.records.length);
    this.inAction = true;
    for (const finalize of stage.finalizers.values()) finalize(stage);
    this.isComplete = true;
    return undefined;
  }

  /** Journals the records, if there are any. `advance` must have finished. */
  append(): void {
    const { batch } = this;
    if (!this.stage && this.keyRemovals.length > 0)
      this.copyUpTo(this.openStage(), batch.records.length);
    const { records, tags } = this.target;
    const { appender } = this.context;
    this.hasChanged = records.length > 0 || this.mayBeStored;
    if (!this.hasChanged) return;
    // An announcement that came to nothing has used up a number.
    this.txnId = appender.journal.txnId + 1;
    appender.append(records, this.txnId, tags);
  }

  /** What its callers are told if it cannot be stored. */
  failureFor(cause: unknown): SluiceError {
    const error = notStored(cause);
    if (!this.mayBeStored) return error;
    const message = 'The commit failed, and may or may not be stored';
    return new SluiceError('SLUICE_OUTCOME_UNKNOWN', message, { cause: error.cause ?? error });
  }

  /** The pending writes are now committed ones, or never will be. */
  finishTags(): void {
    for (const tag of this.batch.tags.splice(0)) tag.finish();
    if (this.stage) finishTags(this.stage.tags, 0);
  }

  /** Tells every caller its result or, if the commit failed, the error. */
  tell(failure?: unknown): void {
    for (const outcome of this.batch.outcomes) {
      if (failure) outcome.fail(failure);
      outcome.settle();
    }
    if (failure) this.done.fail(failure);
    this.done.settle();
  }

  /** Queues the listeners as the last steps. Returns whether there are any. */
  private announce(): boolean {
    const { batch, stage } = this;
    const listeners = this.context.listeners();
    if (listeners.length === 0) return false;
    if (stage) this.copyUpTo(stage, batch.records.length);
    if ((stage ?? batch).records.length === 0 && !this.hasQueuedWrites) return false;
    this.announcing = true;
    for (const run of listeners) batch.pushStep(StepKind.Callback, run, new Outcome(undefined));
    return true;
  }

  private take(step: Step): Promise<void> | undefined {
    const { outcome, run, scope } = step;
    const { transactions } = this.context;
    const stage = this.stage ?? this.openStage();
    this.copyUpTo(stage, step.offset);
    if (step.unit?.condition === step) step.unit.stagedAt = stage.records.length;
    let result: unknown = false;
    try {
      this.inAction = !scope;
      result = scope
        ? scope.runInAsyncScope(() => transactions.run(stage, undefined, run as () => unknown))
        : stage.attempt(run);
    } catch (error) {
      if (step.unit) return this.refuse(stage, step.unit, error);
      if (!outcome) throw error;
      outcome.fail(error);
    } finally {
      this.inAction = false;
    }
    if (step.kind === StepKind.Condition && !result) this.skip(step);
    if (step.kind === StepKind.Indexing && result) this.indexed = step.offset;
    if (!outcome) return undefined;
    if (step.kind === StepKind.Callback && isPending(result)) {
      return (result as Promise<unknown>).then(
        (value) => void (outcome.value = value),
        (error: unknown) => outcome.fail(error),
      );
    }
    outcome.value = result;
    return undefined;
  }

  private openStage(): Stage {
    const { view, stageBuffer } = this.context;
    return (this.stage = new Stage(view, stageBuffer, this.batch.tables));
  }

  private refuse(stage: Stage, { condition, outcomes, stagedAt }: Unit, error: unknown): undefined {
    stage.rollback(stagedAt);
    for (const outcome of outcomes) outcome.fail(error);
    this.skip(condition);
  }

  private copyUpTo(stage: Stage, offset: number): void {
    const { context } = this;
    const { tables } = context.view;
    const { bytes } = this.batch.records;
    const looks = this.isIndexed || this.keyRemovals.length > 0;
    for (let at = this.copied; looks && at < offset; at = recordEnd(bytes, at)) {
      const loser = tables.losingKey(bytes, at);
      if (loser) {
        this.copyAsTheyAre(stage, at);
        stage.records.append(removalsOfKey(loser, stage.snapshot(), keyOf(bytes, at)));
        this.copied = recordEnd(bytes, at);
      } else if (this.isIndexed && at !== this.indexed) {
        const table = tables.withId(tableOf(bytes, at));
        if (!table || table.indexes.length === 0) continue;
        this.copyAsTheyAre(stage, at);
        (context.indexRecord as IndexRecord)(stage, table, bytes, at);
      }
    }
    this.copyAsTheyAre(stage, offset);
  }

  private copyAsTheyAre(stage: Stage, offset: number): void {
    if (offset === this.copied) return;
    const shift = stage.records.length - this.copied;
    stage.records.append(this.batch.records.bytes, this.copied, offset);
    this.copied = offset;
    for (let tag; (tag = this.takeTagBefore(offset));) {
      tag.offset += shift;
      stage.tags.push(tag);
    }
  }

  private skip({ endOffset, endStep }: Step): void {
    this.copied = endOffset;
    this.nextStep = endStep;
    while (this.takeTagBefore(endOffset));
  }

  private takeTagBefore(offset: number): WriteTag | undefined {
    const { tags } = this.batch;
    const due = this.nextTag < tags.length && tags[this.nextTag].offset < offset;
    return due ? tags[this.nextTag++] : undefined;
  }
}
