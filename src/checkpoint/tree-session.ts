import { statSync } from 'node:fs';
import { MiB } from '../base/limits.js';
import type { Folder } from '../journal/folder.js';
import type { RecordBuffer } from '../journal/record.js';
import { closeUnderTreeLock, FairLock } from '../locks/fair-lock.js';
import type { NewTable } from '../tree/handle-registry.js';
import { neutralBatch } from '../tree/neutral-commit.js';
import { Tree } from '../tree/tree.js';
import { TreeBatch } from '../tree/tree-batch.js';
import type { TreeTable } from '../tree/tree-table.js';
import { TreeWriter } from '../tree/tree-writer.js';
import type { StoreFiles } from './store-files.js';
import type { Task } from './task.js';
import { ValueRun } from './value-run.js';

/** What an entry takes in a leaf beyond its bytes, allowing for leaves that are not full. */
export const ENTRY_OVERHEAD = 32;
/** Bounds the pages that a commit holds in memory, and how long an opener may wait for it. */
const MAX_DIRTY_BYTES = 9 * MiB;
/**
 * The pages that a commit replaces can be reused only two commits later, so the file is longer
 * than its data by about three commits. They are kept to a small share of it.
 */
const REPLACED_SHARE = 1 / 32;
const MIN_REPLACED_BYTES = MiB / 2;
const CLUSTERED_SHARE = 1 / 4;

/** What differs between the worker and the main thread. */
export interface Host {
  offThread: boolean;
  sleep: (milliseconds: number) => void;
  /** Memory that one checkpoint after another may read its segments into. */
  input?: RecordBuffer;
  /** Likewise for the values of their commits. */
  runs?: ValueRun[];
  /** The `until` of a job that is queued behind the running one, and needs all of its segments. */
  wantedUntil?: () => number;
  /** Told of each checkpoint whether it replaced few pages for what it added. */
  noteClustered?: (clustered: boolean) => void;
}

/** A tree that is open for a series of commits. One runs while the next is being put together. */
export class TreeSession {
  readonly tree: Tree;
  /** The commit that is being put together. */
  batch = new TreeBatch();
  /** The first is for the values of that commit, and the running one has the other. */
  private readonly runs: ValueRun[];
  /** Called under the tree lock before every commit. */
  beforeCommit: (() => void) | undefined;
  private readonly writer: TreeWriter;
  private readonly lock: FairLock | undefined;
  /** What the batch may still dirty, and how much of that may replace pages. */
  private dirtyRoom = 0;
  private replacedRoom = 0;
  private added = 0;
  private replaced = 0;
  private running: Promise<void> | undefined;
  private submitted: TreeBatch | undefined;

  /** @param folder Where the locks are, unless nobody else can know of this tree yet. */
  constructor(
    files: StoreFiles,
    folder: Folder | undefined,
    private readonly host: Host,
  ) {
    this.lock = folder && new FairLock(folder, 'tree');
    try {
      this.tree = this.locked(() => openAtLastCommit(files));
    } catch (error) {
      this.lock?.close();
      throw error;
    }
    this.writer = new TreeWriter(this.tree, host.offThread);
    this.writer.beforeCommit = () => this.beforeCommit?.();
    this.runs = host.runs ??= [new ValueRun(), new ValueRun()];
    this.values.reset();
    this.resetRoom();
  }

  get values(): ValueRun {
    return this.runs[0];
  }

  /** Whether its commits have replaced few pages for what they added. */
  get isClustered(): boolean {
    return this.replaced < this.added * CLUSTERED_SHARE;
  }

  /** Counts bytes that the batch adds, and pages that it replaces. Returns whether it is full. */
  charge(added: number, replaced = 0): boolean {
    this.dirtyRoom -= added + replaced;
    this.replacedRoom -= replaced;
    this.added += added;
    this.replaced += replaced;
    return this.dirtyRoom <= 0 || this.replacedRoom <= 0;
  }

  /** Starts to commit the batch, after the commit before it. */
  *submit(): Task {
    const { batch } = this;
    if (batch.count === 0) return;
    this.resetRoom();
    yield* this.wait();
    // Memory that is freed commit after commit stays with the process, in pieces.
    this.batch = new TreeBatch(this.submitted);
    this.submitted = batch;
    this.runs.reverse();
    this.values.reset();
    for (const part of this.writer.split(batch)) {
      this.start(part);
      if (part !== batch) yield* this.wait();
    }
  }

  /** Commits everything so far, and waits for it. */
  *drain(): Task {
    yield* this.submit();
    yield* this.wait();
  }

  /** Creates tables in as few commits as the file allows, which is mostly one. */
  *createTables(tables: readonly NewTable[]): Task {
    for (const part of this.perCommit(tables))
      yield* this.alter((writer) => writer.alter([], part));
    if (tables.some(({ name }) => name === null)) this.tree.openTable(null);
  }

  /** Likewise. The batch should clear them, since their deletion runs on this thread. */
  *deleteTables(tables: readonly TreeTable[]): Task {
    for (const part of this.perCommit(tables))
      yield* this.alter((writer) => writer.alter(part, []));
  }

  /** Makes a commit that creates or deletes tables. */
  *alter(change: (writer: TreeWriter) => void): Task {
    yield* this.drain();
    this.locked(() => change(this.writer));
  }

  /** Like `drain`, and leaves the file safe for bulk commits. */
  *finishCommits(): Task {
    yield* this.drain();
    this.locked(() => this.writer.passGate());
  }

  /** Also leaves the file fit for every version of lmdb-js to write to. */
  *finish(): Task {
    yield* this.finishCommits();
    const makeClassic = (): boolean => this.locked(() => this.writer.makeFreeListClassic());
    if (makeClassic()) return;
    this.start(neutralBatch(this.tree));
    yield* this.wait();
    // This fails only if lmdb-js has just committed, and then the file is as that version leaves it.
    makeClassic();
  }

  *close(): Task {
    try {
      yield* this.wait();
    } finally {
      if (this.lock) closeUnderTreeLock(this.lock, () => this.tree.close());
      else this.tree.close();
    }
  }

  private *perCommit<T>(tables: readonly T[]): Generator<T[]> {
    for (let start = 0; start < tables.length;) {
      const end = start + this.tree.source.maxLookups;
      yield tables.slice(start, end);
      start = end;
    }
  }

  private resetRoom(): void {
    const share = statSync(this.tree.dataFile).size * REPLACED_SHARE;
    this.dirtyRoom = MAX_DIRTY_BYTES;
    this.replacedRoom = Math.max(share, MIN_REPLACED_BYTES);
  }

  private start(batch: TreeBatch): void {
    this.lock?.acquireSync(this.host.sleep);
    try {
      this.running = this.writer.commit(batch);
    } finally {
      if (!this.running) this.lock?.release();
    }
  }

  private *wait(): Task {
    const { running } = this;
    if (!running) return;
    this.running = undefined;
    try {
      yield running;
    } finally {
      this.lock?.release();
    }
  }

  private locked<T>(work: () => T): T {
    this.lock?.acquireSync(this.host.sleep);
    try {
      return work();
    } finally {
      this.lock?.release();
    }
  }
}

/** What is planned from a reader must hold for the commit, which starts from the file's last. */
function openAtLastCommit({ location, engine }: StoreFiles): Tree {
  const tree = new Tree(location, engine);
  try {
    if (!engine.readOnly) tree.revealLastCommit();
    return tree;
  } catch (error) {
    tree.close();
    throw error;
  }
}
