import { SluiceError } from '../base/errors.js';
import { countRecords } from '../journal/record.js';
import type { Snapshot } from '../view/snapshot.js';
import { StepKind } from './batch.js';
import { Blocks } from './blocks.js';
import { Children } from './children.js';
import type { Test } from './queued-block.js';
import { isAsyncFunction, promiseOf } from './settled.js';
import type { Stage, WriteTarget } from './stage.js';
import type { Transaction } from './transaction.js';
import { type WriteIntent, grant } from './write-intent.js';
import type { Writer } from './writer.js';

const RESOLVED_TRUE = promiseOf(true);
const RESOLVED_FALSE = promiseOf(false);

/**
 * Where writes enter. Inside a transaction each takes effect at once, on the stage. Anywhere else
 * it joins the queued batch.
 */
export class WriteQueue {
  /** The last answer of `committed`, so that asking after every put does not pile up promises. */
  private lastCommitted: { parts: Promise<boolean>[]; whole: Promise<boolean> } | undefined;
  /** How many calls of `transactionSync` were queued, and are not settled. */
  private waitingSyncs = 0;
  private readonly children: Children;
  private readonly blocks: Blocks;

  constructor(private readonly writer: Writer) {
    this.children = new Children(writer);
    this.blocks = new Blocks(writer);
  }

  /** The stage, if the running code is inside a transaction. */
  get stage(): Stage | undefined {
    const { commit, transactions } = this.writer;
    if (!commit) return undefined;
    if (commit.inAction) return commit.stage;
    return transactions.current?.stage;
  }

  /** The number of the commit that the running transaction is part of. */
  get txnId(): number {
    const txnId = this.stage && this.writer.commit?.txnId;
    if (txnId !== undefined) return txnId;
    throw new SluiceError('SLUICE_NO_TRANSACTION', 'No transaction is running');
  }

  /** How many writes, conditions and callbacks wait for the next commit. */
  get depth(): number {
    const { records, steps } = this.writer.batch;
    const count = steps.filter(
      ({ kind }) => kind !== StepKind.Upkeep && kind !== StepKind.Indexing,
    ).length;
    return count + countRecords(records.bytes, 0, records.length);
  }

  get inBlock(): boolean {
    return this.writer.batch.inBlock;
  }

  /** Whether the running code is inside a queued block that has a condition. */
  get inCondition(): boolean {
    return this.writer.batch.inCondition;
  }

  /** Whether the callback of a queued block has gone on after an `await`. Its writes need a `block`. */
  get inResumedBlock(): boolean {
    return this.blocks.resumed !== undefined;
  }

  /** What a transaction sees: not the writes of a child of it that is suspended. */
  snapshotOf(stage: Stage): Snapshot {
    const { commit, transactions } = this.writer;
    return stage.snapshot(commit?.inAction ? undefined : transactions.current?.childOffset);
  }

  /** The stage if a write now belongs there. Throws for code that a failed callback started. */
  writableStage(): Stage | undefined {
    const { commit, transactions } = this.writer;
    if (commit?.inAction) return commit.stage;
    return transactions.writing?.writableStage();
  }

  /** Where the records of a write under this intent go. Call `written` afterwards. */
  target(intent: WriteIntent, stage: Stage | undefined): WriteTarget {
    const { writer } = this;
    const target = stage ?? writer.batch;
    if (intent.listedIn === target) return target;
    intent.checkAgainst(target.tables.intentsOn(intent.table));
    if (stage) grant(intent, writer.view, writer.appender);
    target.tables.add(intent);
    intent.listedIn = target;
    return target;
  }

  /** The promise for records that were just added to the batch. */
  written(): Promise<boolean> {
    const { promise } = this.writer.batch;
    this.writer.schedule();
    return promise;
  }

  /**
   * The promise for a write on the stage. A callback may await it, so it cannot wait for the
   * commit. That of a listener can, since nothing waits for a listener.
   */
  staged(result: boolean): Promise<boolean> {
    const { commit, transactions } = this.writer;
    if (!result) return RESOLVED_FALSE;
    const byListener = commit?.announcing && transactions.current?.depth === 0;
    return byListener ? commit.done.promise : RESOLVED_TRUE;
  }

  /** Runs `writes`, which is synchronous, as a unit that takes effect only if `test` holds in its turn. */
  block(test: Test | undefined, writes: () => unknown): Promise<boolean> {
    const stage = this.writableStage();
    return stage ? this.stagedBlock(stage, test, writes) : this.blocks.run(test, writes);
  }

  /** Like `block`, for a user's callback, which may be async. */
  callbackBlock(test: Test | undefined, callback: () => unknown): Promise<boolean> {
    const stage = this.writableStage();
    return stage
      ? this.stagedBlock(stage, test, callback)
      : this.blocks.runCallback(test, callback);
  }

  /** Refuses the later writes of all that the running transaction's callback has started. */
  refuseLateWrites(cause: unknown): void {
    const { transactions } = this.writer;
    const { writing } = transactions;
    if (writing) transactions.fail(writing, cause);
  }

  /** Runs work of the store's own, which no failed callback or queued block has a say in. */
  unrefused<T>(work: () => T): T {
    return this.writer.transactions.unrefused(work);
  }

  /** Runs `action` on the stage when its turn comes, or at once in a transaction. */
  act<T>(action: (stage: Stage) => T): Promise<T> {
    const stage = this.writableStage();
    if (stage) return promiseOf(stage.attempt(action));
    return this.enqueue(StepKind.Action, action) as Promise<T>;
  }

  /** Queues work of the store's own, whatever transaction the running code descends from. */
  upkeep<T>(action: (stage: Stage) => T): Promise<T> {
    return this.enqueue(StepKind.Upkeep, action) as Promise<T>;
  }

  /** Like `act`, for work that has no result of its own. Call `written` afterwards. */
  prepare(action: (stage: Stage) => void, kind: StepKind = StepKind.Action): void {
    const stage = this.writableStage();
    if (stage) stage.derive(action);
    else this.writer.batch.addStep(kind, action, false);
  }

  actSync<T>(action: (stage: Stage) => T): T {
    const stage = this.writableStage();
    if (stage) return stage.attempt(action);
    return this.writer.commitSync(StepKind.Action, this.blocks.conditioned(action)) as T;
  }

  /** Inside a transaction the callback runs at once, as a child, and its result is not wrapped. */
  transaction(callback: () => unknown): unknown {
    const { stage } = this;
    return stage ? this.children.run(stage, callback) : this.enqueue(StepKind.Callback, callback);
  }

  /** Like `transaction`, inside one, for a caller that is given the result as it is. */
  child(callback: () => unknown): unknown {
    return this.transaction(this.children.expectingResult(callback));
  }

  /** Like `transaction`, but the result is always a promise, and a throw is a rejection. */
  promisedTransaction(callback: () => unknown): Promise<unknown> {
    try {
      return promiseOf(this.transaction(callback));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The result of an async function is a promise anyway, so it can wait for a suspended callback. */
  transactionSync(callback: () => unknown): unknown {
    const { writer } = this;
    const parent = writer.transactions.current;
    if (parent?.child && isAsyncFunction(callback)) return this.transaction(callback);
    const stage = writer.commit?.inAction ? this.stage : parent?.writableStage();
    if (stage) return this.children.runAtOnce(stage, this.children.expectingResult(callback));
    const isBehind = writer.commit !== undefined || this.waitingSyncs > 0;
    if (isBehind && !this.inCondition && isAsyncFunction(callback))
      return this.enqueueSync(callback);
    const work = this.blocks.conditioned(this.children.expectingResult(callback));
    return writer.commitSync(StepKind.Callback, () => work(this.stage as Stage));
  }

  /** Whether the transaction that is running was started by a `*Sync` call. */
  get inSyncCommit(): boolean {
    const { commit, transactions } = this.writer;
    return Boolean(commit?.startedSync || transactions.current?.waitedAsSync);
  }

  /** Resolves when all earlier writes are durable, and rejects if one of their commits failed. */
  committed(): Promise<boolean> {
    const { batch, unsettled } = this.writer;
    // The caller hears of a failure through this promise.
    for (const held of [batch, ...unsettled.map((commit) => commit.batch)]) held.silencePlain();
    const parts = this.outstanding();
    const last = this.lastCommitted;
    if (last?.parts.length === parts.length && parts.every((part, i) => part === last.parts[i])) {
      return last.whole;
    }
    const whole = Promise.all(parts).then(() => true);
    this.lastCommitted = { parts, whole };
    return whole;
  }

  /** Resolves when all earlier writes have been committed or refused. It ends a `commitDelay`. */
  async settled(): Promise<void> {
    const outstanding = this.outstanding();
    this.writer.hurry();
    await Promise.allSettled(outstanding);
  }

  private outstanding(): Promise<boolean>[] {
    const { batch, commit, unsettled } = this.writer;
    if (commit && this.stage) commit.awaitedFromInside = true;
    const promises = unsettled.map(({ done }) => done.promise);
    if (!batch.isEmpty) promises.push(batch.afterAll());
    return promises;
  }

  private enqueue(kind: StepKind, run: (stage: Stage) => unknown): Promise<unknown> {
    const resumed = kind !== StepKind.Upkeep && this.blocks.resumed;
    if (resumed) return this.blocks.continue(resumed, () => this.enqueue(kind, run));
    const { promise } = this.writer.batch.addStep(kind, run);
    this.writer.schedule();
    return promise;
  }

  private enqueueSync(callback: () => unknown): Promise<unknown> {
    const { writer } = this;
    const result = this.enqueue(StepKind.Callback, () => {
      (writer.transactions.current as Transaction).waitedAsSync = true;
      return callback();
    });
    this.waitingSyncs++;
    writer.hurry();
    return result.finally(() => this.waitingSyncs--);
  }

  private stagedBlock(
    stage: Stage,
    test: Test | undefined,
    writes: () => unknown,
  ): Promise<boolean> {
    const result = this.children.runBlock(stage, test, writes);
    return typeof result === 'boolean' ? this.staged(result) : result;
  }
}
