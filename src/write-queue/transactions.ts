import { ABORT } from '../base/constants.js';
import { SluiceError } from '../base/errors.js';
import { MAX_NESTING } from '../base/limits.js';
import { AsyncContext } from './async-context.js';
import { tooDeep } from './batch.js';
import { QueuedBlock } from './queued-block.js';
import type { Scope } from './scope.js';
import { isPending } from './settled.js';
import type { Stage } from './stage.js';
import { Transaction } from './transaction.js';

/** Calls its function once no code is left that descends from a failed scope. */
const unreachable = new FinalizationRegistry<() => void>((release) => release());

/**
 * Runs callbacks as transactions, and tells their code from the code that runs while they wait. It
 * also knows the code of blocks, and all code that a failed callback has left behind.
 */
export class Transactions {
  /** Active only while a callback is unfinished, or code of a failed one may still run. */
  private readonly context = new AsyncContext<Scope | undefined>();
  private outermost: Transaction | undefined;
  /** How many blocks are unfinished, plus how many failed scopes have not been collected. */
  private holds = 0;

  /** The nearest transaction around the running code that is open and has not failed. */
  get current(): Transaction | undefined {
    if (!this.context.isActive) return undefined;
    let scope = this.context.value;
    while (scope && (scope.ended || scope.failure)) scope = scope.parent;
    return scope instanceof Transaction ? scope : undefined;
  }

  /** Like `current`, for a write. It throws if the running code descends from a failed callback. */
  get writing(): Transaction | undefined {
    if (!this.context.isActive) return undefined;
    for (let scope = this.context.value; scope; scope = scope.parent) {
      scope.checkNotFailed();
      if (!scope.ended && scope instanceof Transaction) return scope;
    }
    return undefined;
  }

  /** The nearest queued block around the running code that is unfinished and has not failed. */
  get currentBlock(): QueuedBlock | undefined {
    if (!this.context.isActive) return undefined;
    for (let scope = this.context.value; scope instanceof QueuedBlock; scope = scope.parent) {
      if (!scope.ended && scope.isIntact) return scope;
    }
    return undefined;
  }

  /**
   * Returns what the callback returns, or a promise for that if the callback or a child of it
   * suspends. Its writes are undone if it throws or returns ABORT. While the parent has a child
   * that is suspended, the callback waits for its turn, and the result is a promise.
   */
  run(stage: Stage, parent: Transaction | undefined, callback: () => unknown): unknown {
    if (parent?.child) {
      return new Promise((resolve) => {
        // The inner executor runs at once, and turns a throw into a rejection.
        const start = (): unknown => {
          if (parent.ended) parent.checkNotFailed();
          return this.run(parent.stage, parent, callback);
        };
        parent.waiting.push(() => resolve(new Promise((done) => done(start()))));
      });
    }
    const transaction = new Transaction(stage, parent);
    if (transaction.depth >= MAX_NESTING) throw tooDeep();
    if (parent) parent.child = transaction;
    else this.outermost = transaction;
    let result: unknown;
    try {
      result = this.context.run(transaction, callback);
      if (result === ABORT) this.fail(transaction, ABORT);
      if (transaction.child || isPending(result)) return this.endLater(transaction, result);
    } catch (error) {
      this.fail(transaction, error);
      if (transaction.child?.interrupt) return this.endLater(transaction, Promise.reject(error));
      // A child that is neither suspended nor ended ran out of stack before it could end itself.
      for (const child of openFrom(transaction.child)) child.close();
      this.end(transaction, false);
      throw error;
    }
    this.end(transaction, result !== ABORT);
    return result;
  }

  /**
   * Like `run`, for a caller that needs the result now: the callback does not wait for a suspended
   * child of the parent. It is then aborted if it suspends too, as only one child can be open.
   */
  runAtOnce(parent: Transaction, callback: () => unknown): unknown {
    const stage = parent.writableStage();
    const { child, holdsWaiting } = parent;
    if (!child) return this.run(stage, parent, callback);
    parent.child = undefined;
    parent.holdsWaiting = true;
    try {
      const result = this.run(stage, parent, callback);
      if (!parent.child) return result;
      const reason = secondChildSuspended();
      // The caller hears of it through the throw.
      (result as Promise<unknown>).catch(() => undefined);
      this.abortFrom(parent.child, reason);
      throw reason;
    } finally {
      parent.child = child;
      parent.holdsWaiting = holdsWaiting;
    }
  }

  /** Runs the callback of a queued block up to its first `await`. */
  runBlock(block: QueuedBlock, callback: () => unknown): unknown {
    this.holds++;
    try {
      const result = this.context.run(block, callback);
      if (result === ABORT) this.fail(block, ABORT);
      return result;
    } catch (error) {
      this.fail(block, error);
      throw error;
    } finally {
      // The commit of the block calls `rest`, so the blocks of one turn turn the context on once.
      this.holds--;
    }
  }

  /** Waits for the rest of a block's callback. What `onRejected` throws is an unhandled rejection. */
  followBlock(
    scope: Scope,
    result: PromiseLike<unknown>,
    onRejected: (error: unknown) => void,
  ): void {
    this.holds++;
    const finish = (hasFailed: boolean, cause: unknown): void => {
      if (hasFailed) this.fail(scope, cause);
      if (scope instanceof QueuedBlock) scope.close();
      this.release();
    };
    void Promise.resolve(result).then(
      (value) => finish(value === ABORT, value),
      (error: unknown) => {
        finish(true, error);
        onRejected(error);
      },
    );
  }

  /** From now on, the writes of all code that descends from the scope are refused. */
  fail(scope: Scope, cause: unknown, refusal?: Error): void {
    if (!scope.failure) {
      this.holds++;
      unreachable.register(scope, this.release);
    }
    scope.failure = { cause, refusal };
  }

  /** Undoes the open transactions and rejects their promises, without waiting for their callbacks. */
  abort(reason: Error): void {
    const { outermost } = this;
    this.outermost = undefined;
    this.abortFrom(outermost, reason);
  }

  /** No callback will run for now. */
  rest(): void {
    if (!this.outermost && this.holds === 0) this.context.rest();
  }

  /** Runs `work` as code that belongs to no transaction. */
  outside(work: () => void): void {
    if (this.context.isActive) this.context.run(undefined, work);
    else work();
  }

  /** Runs the store's own `work` as if no callback around it had failed. */
  unrefused<T>(work: () => T): T {
    return this.context.isActive ? this.context.run(this.current, work) : work();
  }

  private readonly release = (): void => {
    this.holds--;
    this.rest();
  };

  private abortFrom(first: Transaction | undefined, reason: Error): void {
    const open = openFrom(first);
    for (const transaction of open.toReversed()) transaction.undo();
    for (const transaction of open) {
      this.fail(transaction, reason, reason);
      transaction.interrupt?.(reason);
      transaction.close();
      while (transaction.waiting.length > 0) transaction.waiting.shift()?.();
    }
  }

  private endLater(transaction: Transaction, result: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      transaction.interrupt = reject;
      const finish = (keep: boolean, settle: () => void): void => {
        if (transaction.ended) return;
        const { child, waiting } = transaction;
        if (child || waiting.length > 0) return waiting.push(() => finish(keep, settle));
        try {
          this.end(transaction, keep);
        } catch (error) {
          // Its writes and those of its parent are together too much for one commit.
          this.fail(transaction, error);
          this.end(transaction, false);
          return reject(error);
        }
        settle();
      };
      const undo = (cause: unknown, settle: () => void): void => {
        if (!transaction.ended) this.fail(transaction, cause);
        finish(false, settle);
      };
      Promise.resolve(result).then(
        (value) => {
          if (value === ABORT) undo(value, () => resolve(value));
          else finish(true, () => resolve(value));
        },
        (error: unknown) => undo(error, () => reject(error)),
      );
    });
  }

  private end(transaction: Transaction, keep: boolean): void {
    const { parent } = transaction;
    if (keep) transaction.keep();
    else transaction.undo();
    transaction.close();
    if (!parent) {
      this.outermost = undefined;
      return;
    }
    parent.child = undefined;
    // A sibling that is started here goes on with the loop when it ends, unless it ends at once.
    if (parent.holdsWaiting) return;
    parent.holdsWaiting = true;
    while (!parent.child && parent.waiting.length > 0) parent.waiting.shift()?.();
    parent.holdsWaiting = false;
  }
}

/** A transaction and the open ones inside it, outermost first. */
function openFrom(first: Transaction | undefined): Transaction[] {
  const open: Transaction[] = [];
  for (let transaction = first; transaction; transaction = transaction.child)
    open.push(transaction);
  return open;
}

function secondChildSuspended(): SluiceError {
  return new SluiceError(
    'SLUICE_TRANSACTION_BUSY',
    'A callback was suspended while another child transaction is: await that child first, or ' +
      'pass an async function, which waits for its turn',
  );
}
