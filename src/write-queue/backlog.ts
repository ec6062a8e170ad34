import { statSync } from 'node:fs';
import { JOURNAL_SEGMENTS, MiB } from '../base/limits.js';
import type { CheckpointJob } from '../checkpoint/checkpoint.js';
import type { Journal } from '../journal/journal.js';
import type { View } from '../view/view.js';
import type { Checkpointer } from '../worker/checkpointer.js';

/**
 * Scattered writes make a checkpoint rewrite most of the tree, however few they are. So a larger
 * tree waits for more, up to about half the limit, which leaves the other half to fill meanwhile.
 */
const TREE_SHARE = 1 / 4;
const MAX_START_SEGMENTS = 2.5;
/**
 * Frames of this size on average that replace few pages, as those of a streamed file, are folded no
 * faster for being many. So fewer segments of them may wait, which saves their memory.
 */
const BULK_FRAME = MiB;
const BULK_SEGMENTS = 2;
/** Folding this much takes less time than starting a worker. */
const SMALL_BYTES = MiB;

/** Decides when the sealed part of the journal is checkpointed, and when commits wait for that. */
export class Backlog {
  /** The last segment for which the worker was started early. */
  private anticipated = 0;

  constructor(
    private readonly view: View,
    private readonly checkpointer: Checkpointer,
    private readonly segmentSize: number,
  ) {}

  /** Whether the next commit has to wait. */
  get isFull(): boolean {
    if (!this.hasReachedLimit) return false;
    this.view.refresh();
    return this.hasReachedLimit;
  }

  get isBeingFolded(): boolean {
    return this.checkpointer.busy;
  }

  /** Starts a checkpoint if enough is sealed or, with `now`, if anything is. False if one is running. */
  consider(now = false): boolean {
    if (this.checkpointer.busy) return false;
    const due = now ? !this.isEmpty : this.hasEnoughSealed;
    if (due) this.checkpointer.request(this.job(now));
    return true;
  }

  /** Resolves when the oldest segment is gone. */
  relieve(): Promise<void> {
    return this.checkpointer.run(this.job(false));
  }

  relieveSync(): void {
    while (this.isFull) this.checkpointer.runSync(this.job(false));
  }

  /** Starts the worker once there is more than `close` would fold without it. */
  anticipate(): void {
    const { tail } = this.journal;
    if (!tail || tail.end <= SMALL_BYTES || tail.number === this.anticipated) return;
    this.anticipated = tail.number;
    this.checkpointer.prepare();
  }

  /** Resolves when everything that is sealed now is in the tree. */
  async clear(): Promise<void> {
    if (this.isEmpty) return;
    await this.checkpointer.run(this.job(true), this.journal.sealedBytes <= SMALL_BYTES);
  }

  clearSync(): void {
    if (!this.isEmpty) this.checkpointer.runSync(this.job(true));
  }

  /** Like `clearSync`, on this thread. It returns false rather than wait for another opener's checkpoint. */
  tryClearHere(): boolean {
    return this.checkpointer.tryRunHere(this.job(true));
  }

  /** The index that reads make of small records takes more memory than they do. */
  private get weight(): number {
    return this.journal.sealedBytes + this.view.indexBytes;
  }

  private get hasEnoughSealed(): boolean {
    return this.journal.sealedBytes >= this.segmentSize && this.weight >= this.threshold();
  }

  private get hasReachedLimit(): boolean {
    const { sealedBytes, segments, sequence } = this.journal;
    if (sealedBytes < BULK_SEGMENTS * this.segmentSize) return false;
    const { wasClustered, backups } = this.checkpointer;
    // No checkpoint can run beside a backup, so commits then get all the room that they can have.
    if ((backups > 0 ? sealedBytes : this.weight) >= JOURNAL_SEGMENTS * this.segmentSize)
      return true;
    const frames = sequence - segments[0].firstSequence;
    return wasClustered && backups === 0 && sealedBytes / frames >= BULK_FRAME;
  }

  /** Whether no segment waits to be checkpointed or deleted. */
  private get isEmpty(): boolean {
    return this.journal.sealedBytes === 0 && !this.journal.hasLeftovers;
  }

  private get journal(): Journal {
    return this.view.journal as Journal;
  }

  private threshold(): number {
    // Ascending keys and large values cost the same whenever they are applied.
    if (this.checkpointer.wasClustered) return this.segmentSize;
    const treeSize = statSync(this.view.tree.dataFile, { throwIfNoEntry: false })?.size ?? 0;
    const wanted = Math.min(treeSize * TREE_SHARE, MAX_START_SEGMENTS * this.segmentSize);
    return Math.max(wanted, this.segmentSize);
  }

  private job(all: boolean): CheckpointJob {
    const { journal } = this;
    const journalSize = JOURNAL_SEGMENTS * this.segmentSize;
    const until = journal.unsealedNumber;
    const needed = all ? until : journal.segments[0].number + 1;
    const storeId = this.view.storeId as string;
    return { kind: 'checkpoint', storeId, until, needed, journalSize, recycles: !all };
  }
}
