import { ABORT } from '../base/constants.js';
import { SluiceError } from '../base/errors.js';
import { MAX_NESTING } from '../base/limits.js';
import { AsyncContext } from './async-context.js';
import { tooDeep } from './batch.js';
import { Line } from './line.js';
import { isPending } from './settled.js';
import type { Stage } from './stage.js';

/** One running callback. Its writes are the stage from `offset` on. */
export class Transaction {
  readonly offset: number;
  readonly depth: number;
  ended = false;
  /** Why it was aborted from outside. Its callback may still be running, and must not write. */
  failure: Error | undefined;
  /** The child that is running or suspended. */
  child: Transaction | undefined;
  /** What waits for that child to end: its siblings in call order, and then this one's own end. */
  readonly waiting = new Line<() => void>();
  resuming = false;
  interrupt: ((error: Error) => void) | undefined;

  constructor(
    readonly stage: Stage,
    readonly parent: Transaction | undefined,
  ) {
    this.offset = stage.records.length;
    this.depth = parent ? parent.depth + 1 : 0;
  }

  /** Throws unless its code may write right now. */
  checkWritable(): void {
    if (this.failure) throw this.failure;
    if (!this.child) return;
    throw new SluiceError(
      'SLUICE_TRANSACTION_BUSY',
      'A transaction cannot write while its child transaction is suspended: await the child first',
    );
  }
}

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
   * suspends. Its writes are undone if it throws or returns ABORT.
   */
  run(stage: Stage, parent: Transaction | undefined, callback: () => unknown): unknown {
    if (parent?.failure) throw parent.failure;
    if (parent?.child) {
      return new Promise((resolve) => {
        // The inner executor runs at once, and turns a throw into a rejection.
        const start = (): unknown => this.run(stage, parent, callback);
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

  /** Undoes the open transactions and rejects their promises, without waiting for their callbacks. */
  abort(reason: Error): void {
    const { outermost } = this;
    outermost?.stage.rollback(outermost.offset);
    this.outermost = undefined;
    for (let transaction = outermost; transaction; transaction = transaction.child) {
      transaction.ended = true;
      transaction.failure = reason;
      this.stragglers++;
      transaction.interrupt?.(reason);
      while (transaction.waiting.length > 0) transaction.waiting.shift()?.();
    }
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

  private endLater(transaction: Transaction, result: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      transaction.interrupt = reject;
      const finish = (keep: boolean, settle: () => void): void => {
        if (transaction.failure) return this.forget(transaction);
        const { child, waiting } = transaction;
        if (child || waiting.length > 0) return waiting.push(() => finish(keep, settle));
        this.end(transaction, keep);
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
    transaction.ended = true;
    if (!keep) transaction.stage.rollback(transaction.offset);
    if (!parent) {
      this.outermost = undefined;
      return;
    }
    parent.child = undefined;
    // A sibling that is started here goes on with the loop when it ends, unless it ends at once.
    if (parent.resuming) return;
    parent.resuming = true;
    while (!parent.child && parent.waiting.length > 0) parent.waiting.shift()?.();
    parent.resuming = false;
  }

  private forget(transaction: Transaction): void {
    transaction.failure = undefined;
    this.stragglers--;
    this.rest();
  }
}
