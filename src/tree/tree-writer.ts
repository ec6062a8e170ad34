import { SluiceError } from '../base/errors.js';
import type { Layout } from '../base/settings.js';
import { makeFreeListClassic } from './classic-free-list.js';
import { passGate } from './commit-gate.js';
import { engine, engineError, KEY_EXISTS, NOT_FOUND, SYNCHRONOUS_TXN } from './engine.js';
import type { NewTable } from './handle-registry.js';
import type { Tree } from './tree.js';
import type { TreeBatch } from './tree-batch.js';
import type { TreeTable } from './tree-table.js';

/**
 * Changes a tree. Every commit first passes the gate, which may make one of its own, and is flushed
 * when it is done. The caller holds the tree lock.
 */
export class TreeWriter {
  /** Called before every commit, the gate's included. If it throws, that commit is not made. */
  beforeCommit: (() => void) | undefined;
  /** The last batch, and the number of its commit unless another library got in before it. */
  private last: { batch: TreeBatch; txnId: number } | undefined;

  /**
   * @param offThread Commit on the engine's own thread. Workers must: one that is terminated
   *   between the calls of a synchronous transaction hangs the process for good.
   */
  constructor(
    private readonly tree: Tree,
    private readonly offThread: boolean,
  ) {}

  /** The commits that make up a batch. Each must be done before the next is asked for. */
  split(batch: TreeBatch): Iterable<TreeBatch> {
    return this.tree.source.split(batch, () => this.tree.read());
  }

  /** Commits the batch. Returns a promise if the commit runs off-thread. */
  commit(batch: TreeBatch): Promise<void> | undefined {
    const { source, handles } = this.tree;
    const end = (): void => source.afterCommit?.(batch.tables, handles);
    let running: Promise<void> | undefined;
    try {
      return (running = this.start(batch)?.finally(end));
    } finally {
      if (!running) end();
    }
  }

  /** Leaves the file safe for a commit that will not pass the gate, such as one of lmdb-js. */
  passGate(): void {
    passGate(this.tree, this.beforeCommit);
  }

  /** Returns false if that is needed, and has to follow a commit of this writer's. */
  makeFreeListClassic(): boolean {
    const { tree, last } = this;
    return makeFreeListClassic(tree, last?.batch.hasSuccess() ? last.txnId : undefined);
  }

  /** Creates a named table. For the root it sets flags, which can never be unset. */
  create(name: string | null, layout: Layout): void {
    this.alter([], [{ name, layout }]);
  }

  /**
   * Deletes tables and then creates others, in one commit. Clear them first, since this runs on
   * the calling thread. Together they may be at most `tree.source.maxLookups`.
   */
  alter(deleted: readonly TreeTable[], created: readonly NewTable[]): void {
    const { source, handles } = this.tree;
    this.prepareCommit();
    try {
      handles.alter(deleted, created);
    } finally {
      source.afterCommit?.(deleted, handles);
    }
  }

  private prepareCommit(): void {
    this.passGate();
    this.beforeCommit?.();
  }

  private attach(tables: readonly TreeTable[]): void {
    this.tree.handles.require(tables);
    // A reader would keep the pages that this commit frees from being reused.
    this.tree.idle();
  }

  private bind(batch: TreeBatch): void {
    batch.bind((table) => this.tree.handleOf(table).dbi);
  }

  private start(batch: TreeBatch): Promise<void> | undefined {
    const { env } = this.tree.environment;
    this.prepareCommit();
    this.last = { batch, txnId: env.info().lastTxnId + 1 };
    const { entry } = batch;
    this.attach(batch.tables);
    this.bind(batch);
    if (!this.offThread) return void this.commitHere(batch);
    return new Promise<number>((resolve) => env.startWriting(entry, resolve)).then((status) => {
      if (status !== 0 || !batch.committed) throw engineError('Cannot write the data file', status);
      checkAppends(batch);
    });
  }

  private commitHere(batch: TreeBatch): void {
    const { environment, handles } = this.tree;
    const { env } = environment;
    const { address } = batch;
    env.beginTxn(SYNCHRONOUS_TXN);
    try {
      for (let at = 0; at < batch.length; at = batch.after(at)) {
        checkStatus(engine.write(env.address, address + at));
      }
      checkAppends(batch);
    } catch (error) {
      env.abortTxn();
      // Or the engine would trust its copy of the free list after another process's next commit.
      handles.commitNothing();
      throw error;
    }
    env.commitTxn();
  }
}

/** Removing what is absent is no failure, and `checkAppends` looks after keys that exist. */
function checkStatus(status: number | undefined): void {
  if (status && status !== NOT_FOUND && status !== KEY_EXISTS) {
    throw engineError('Cannot write the data file', status);
  }
}

function checkAppends(batch: TreeBatch): void {
  if (batch.hasFailedAppend()) {
    throw new SluiceError('SLUICE_DAMAGED', 'The data file has keys that are out of order');
  }
}
