import { ABORT } from '../base/constants.js';
import { SluiceError } from '../base/errors.js';
import type { Batch } from './batch.js';
import type { Outcome } from './outcome.js';
import { QueuedBlock, type Test } from './queued-block.js';
import { isPending } from './settled.js';
import type { Stage } from './stage.js';
import type { Transactions } from './transactions.js';

const ignore = (): void => undefined;

/** What blocks need of the owner of the queued batch. */
interface BatchOwner {
  readonly batch: Batch;
  readonly transactions: Transactions;
  schedule(): void;
}

/** Queues the writes of `batch`, `ifVersion` and conditional writes outside every transaction. */
export class Blocks {
  constructor(private readonly owner: BatchOwner) {}

  /** The block whose callback has gone on after an `await`, if the running code belongs to one. */
  get resumed(): QueuedBlock | undefined {
    const block = this.owner.transactions.currentBlock;
    return block && !this.owner.batch.inBlock ? block : undefined;
  }

  /** For writes of the store's own making, which are all made before `writes` returns. */
  run(test: Test | undefined, writes: () => unknown): Promise<boolean> {
    const { resumed, owner } = this;
    if (resumed) return this.continue(resumed, () => this.run(test, writes));
    owner.batch.openBlock(test);
    const keep = this.fill(writes) !== ABORT;
    return this.queued(owner.batch.closeBlock(keep));
  }

  /** For a user's callback, which may start code that outlives it. */
  runCallback(test: Test | undefined, callback: () => unknown): Promise<boolean> {
    const { resumed, owner } = this;
    if (resumed) return this.continue(resumed, () => this.runCallback(test, callback));
    const { transactions } = owner;
    const block = new QueuedBlock(transactions.currentBlock, test);
    const isNested = owner.batch.inCallback;
    owner.batch.openBlock(block.firstTest);
    const result = this.fill(() => transactions.runBlock(block, callback));
    // The callback may have made a `*Sync` call, which replaces the batch.
    const { batch } = owner;
    block.hasWritten = batch.blockHasWrites;
    if (!isPending(result) || batch.isPromiseOfLastWrite(result)) {
      block.ended = true;
      return this.queued(batch.closeBlock(result !== ABORT));
    }
    block.result = result;
    const committed = this.queued(this.closePart(block, true));
    return this.follow(block, result, committed, isNested);
  }

  /** Queues what `write` writes as a further part of a block. */
  continue<T>(block: QueuedBlock, write: () => T): T {
    const test = block.isConditional ? (stage: Stage) => block.admits(stage) === true : undefined;
    this.owner.batch.openBlock(test, true);
    const result = this.fill(write);
    this.closePart(block, false);
    this.owner.schedule();
    return result;
  }

  /** The work of a `*Sync` call, under the condition of the block that the call comes from. */
  conditioned<T>(work: (stage: Stage) => T): (stage: Stage) => T {
    const block = this.resumed;
    if (!block?.isConditional) return work;
    return (stage) => {
      const isAdmitted = block.admits(stage);
      if (isAdmitted !== undefined) return isAdmitted ? work(stage) : (false as T);
      throw new SluiceError(
        'SLUICE_TRANSACTION_BUSY',
        'A synchronous write cannot wait for the condition of its ifVersion or ifNoExists block',
      );
    };
  }

  /** Makes the writes of the open block, and closes it if that throws. */
  private fill<T>(writes: () => T): T {
    try {
      return writes();
    } catch (error) {
      this.owner.batch.closeBlock(false).silence();
      this.owner.schedule();
      throw error;
    }
  }

  private queued({ promise }: Outcome<boolean>): Promise<boolean> {
    this.owner.schedule();
    return promise;
  }

  private closePart(block: QueuedBlock, isFirst: boolean): Outcome<boolean> {
    const part = this.owner.batch.closeGuarded(block.guard(isFirst));
    block.add(part);
    return part.result;
  }

  /** The promise of a block whose callback is unfinished. It does not wait for the callback. */
  private follow(
    block: QueuedBlock,
    result: PromiseLike<unknown>,
    committed: Promise<boolean>,
    isNested: boolean,
  ): Promise<boolean> {
    let told: { error?: unknown } | undefined;
    const promise = committed.then(
      (happened) => {
        told = {};
        const { failure, isCommitted } = block;
        if (failure && failure.cause !== ABORT && !isCommitted) throw failure.cause;
        return happened && isCommitted;
      },
      (error: unknown) => {
        told = { error };
        // As for every write in a block, it is the outer block's promise that reports a failed commit.
        if (isNested) promise.catch(ignore);
        throw error;
      },
    );
    this.owner.transactions.followBlock(block, result, (error) => {
      const isReported = told ? 'error' in told && told.error === error : !block.isCommitted;
      if (!isReported) throw error;
    });
    return promise;
  }
}
