import { ABORT } from '../base/constants.js';
import { SluiceError } from '../base/errors.js';
import { MAX_NESTING } from '../base/limits.js';
import { AsyncContext } from './async-context.js';
import { tooDeep } from './batch.js';
import { isPending } from './settled.js';
import type { Stage } from './stage.js';
import { Transaction } from './transaction.js';

/** Runs callbacks as transactions, and tells their code from the code that runs while they wait. */
export class Transactions {
  /** Active only while a callback is unfinished. */
  private readonly context = new AsyncContext<Transaction | undefined>();
  private outermost: Transaction | undefined;
  /** Aborted callbacks that have not returned yet. */
  private stragglers = 0;

  /** The transaction that the running code belongs to. */
  get current(): Transaction | undefined {
    if (!this.context.isActive) return undefined;
    let transaction = this.context.value;
    while (transaction?.ended && !transaction.failure) transaction = transaction.parent;
    return transaction;
  }

  /**
   * Returns what the callback returns, or a promise for that if the callback or a child of it
   * suspends. Its writes are undone if it throws or returns ABORT. While the parent has a child
   * that is suspended, the callback waits for its turn, and the result is a promise.
   */
  run(stage: Stage, parent: Transaction | undefined, callback: () => unknown): unknown {
    if (parent?.failure) throw parent.failure;
    if (parent?.child) {
      return new Promise((resolve) => {
        // The inner executor runs at once, and turns a throw into a rejection.
        const start = (): unknown => this.run(parent.stage, parent, callback);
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
      if (transaction.child || isPending(result)) return this.endLater(transaction, result);
    } catch (error) {
      if (transaction.child?.interrupt) return this.endLater(transaction, Promise.reject(error));
      // A child that is neither suspended nor ended ran out of stack before it could end itself.
      for (let { child } = transaction; child; child = child.child) child.ended = true;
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

  /** Undoes the open transactions and rejects their promises, without waiting for their callbacks. */
  abort(reason: Error): void {
    const { outermost } = this;
    this.outermost = undefined;
    this.abortFrom(outermost, reason);
  }

  /** No callback will run for now. */
  rest(): void {
    if (!this.outermost && this.stragglers === 0) this.context.rest();
  }

  /** Runs `work` as code that belongs to no transaction. */
  outside(work: () => void): void {
    if (this.context.isActive) this.context.run(undefined, work);
    else work();
  }

  private abortFrom(first: Transaction | undefined, reason: Error): void {
    const open: Transaction[] = [];
    for (let transaction = first; transaction; transaction = transaction.child)
      open.push(transaction);
    for (const transaction of open.toReversed()) transaction.undo();
    for (const transaction of open) {
      transaction.ended = true;
      transaction.failure = reason;
      this.stragglers++;
      transaction.interrupt?.(reason);
      while (transaction.waiting.length > 0) transaction.waiting.shift()?.();
    }
  }

  private endLater(transaction: Transaction, result: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      transaction.interrupt = reject;
      const finish = (keep: boolean, settle: () => void): void => {
        if (transaction.failure) return this.forget(transaction);
        const { child, waiting } = transaction;
        if (child || waiting.length > 0) return waiting.push(() => finish(keep, settle));
        try {
          this.end(transaction, keep);
        } catch (error) {
          // Its writes and those of its parent are together too much for one commit.
          this.end(transaction, false);
          return reject(error);
        }
        settle();
      };
      Promise.resolve(result).then(
        (value) => finish(value !== ABORT, () => resolve(value)),
        (error: unknown) => finish(false, () => reject(error)),
      );
    });
  }

  private end(transaction: Transaction, keep: boolean): void {
    const { parent } = transaction;
    if (keep) transaction.keep();
    else transaction.undo();
    transaction.ended = true;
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

  private forget(transaction: Transaction): void {
    transaction.failure = undefined;
    this.stragglers--;
    this.rest();
  }
}

function secondChildSuspended(): SluiceError {
  return new SluiceError(
    'SLUICE_TRANSACTION_BUSY',
    'A callback was suspended while another child transaction is: await that child first, or ' +
      'pass an async function, which waits for its turn',
  );
}
