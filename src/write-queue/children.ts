import { ABORT } from '../base/constants.js';
import { SluiceError } from '../base/errors.js';
import type { Test } from './queued-block.js';
import { isAsyncFunction, isPending, stateOf } from './settled.js';
import type { Stage } from './stage.js';
import type { Writer } from './writer.js';

/** Runs the transactions and blocks that are begun inside a transaction, each as a child of it. */
export class Children {
  /** How many callbacks on the stack have a caller that expects their result, and not a promise. */
  private unsuspendable = 0;

  constructor(private readonly writer: Writer) {}

  /** While another child is suspended, the callback waits for its turn. */
  run(stage: Stage, callback: () => unknown): unknown {
    const { commit, transactions } = this.writer;
    if (!commit?.inAction) return transactions.run(stage, transactions.current, callback);
    // An action cannot wait, and user code gets here only from a getter or an encoder.
    return stage.attempt(() => {
      const offset = stage.records.length;
      const result = callback();
      if (result === ABORT) stage.rollback(offset);
      if (!isPending(result)) return result;
      throw new SluiceError('SLUICE_TRANSACTION_BUSY', 'A transaction cannot be suspended here');
    });
  }

  runAtOnce(stage: Stage, callback: () => unknown): unknown {
    const { commit, transactions } = this.writer;
    const parent = commit?.inAction ? undefined : transactions.current;
    return parent ? transactions.runAtOnce(parent, callback) : this.run(stage, callback);
  }

  /** Keeps the async blocks inside a plain function from turning its result into a promise. */
  expectingResult(callback: () => unknown): () => unknown {
    return isAsyncFunction(callback) ? callback : () => this.withoutSuspending(callback);
  }

  /** Gives whether the block happened. It stays open for an async callback wherever it can. */
  runBlock(
    stage: Stage,
    test: Test | undefined,
    writes: () => unknown,
  ): boolean | Promise<boolean> {
    const { commit, transactions } = this.writer;
    const canWait = this.unsuspendable === 0 && !commit?.inAction && !commit?.announcing;
    const hasSibling = transactions.current?.child !== undefined;
    if (canWait && hasSibling && isAsyncFunction(writes)) {
      const inItsTurn = (): unknown =>
        this.runBlock(transactions.writing?.writableStage() as Stage, test, writes);
      return this.run(stage, inItsTurn) as Promise<boolean>;
    }
    if (test && !test(stage)) return false;
    const maySuspend = canWait && !hasSibling;
    let kept = false;
    let rejected: PromiseLike<unknown> | undefined;
    const end = (result: unknown): unknown => {
      kept = result !== ABORT;
      return kept ? undefined : ABORT;
    };
    const ending = this.runAtOnce(stage, () => {
      const result = maySuspend ? writes() : this.withoutSuspending(writes);
      if (!isPending(result)) return end(result);
      // An async callback that never waited has finished, and its parent must see its writes at once.
      const state = stateOf(result);
      if (state === 'pending' && maySuspend) return result.then(end);
      if (state === 'rejected') rejected = result;
      // The child ends now, but how its callback ends still decides about the late writes.
      const child = commit?.inAction ? undefined : transactions.current;
      if (child && (rejected || state === 'pending')) {
        transactions.followBlock(child, result, (error) => {
          if (!rejected) throw error;
        });
      }
      return end(rejected ? ABORT : state);
    });
    return rejected || isPending(ending) ? Promise.all([ending, rejected]).then(() => kept) : kept;
  }

  private withoutSuspending(work: () => unknown): unknown {
    this.unsuspendable++;
    try {
      return work();
    } finally {
      this.unsuspendable--;
    }
  }
}
