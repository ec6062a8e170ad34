import { ABORT } from '../base/constants.js';
import type { BlockPart, Guard } from './batch.js';
import { Scope } from './scope.js';
import { stateOf } from './settled.js';
import type { Stage } from './stage.js';

export type Test = (stage: Stage) => boolean;

/**
 * The callback of a `batch` or `ifVersion` outside every transaction. No commit waits for it, so its
 * writes are queued in parts: one for all that it writes at once, and one for each later write.
 * Each part has a guard, by which a failure undoes it until a commit has taken it.
 */
export class QueuedBlock extends Scope {
  /** Whether it, or a block around it, has a condition. */
  readonly isConditional: boolean;
  /** Whether a commit has taken its first part. */
  isCommitted = false;
  /** Whether it has queued a write, which may have changed what its condition looks at. */
  hasWritten = false;
  /** What the callback returned, if that is a promise. */
  result: PromiseLike<unknown> | undefined;
  /** Undefined until the condition has had its turn. */
  private held: boolean | undefined;
  /** The parts that no commit has taken yet. */
  private parts: Set<BlockPart> | undefined;

  constructor(
    readonly parent: QueuedBlock | undefined,
    private readonly test: Test | undefined,
  ) {
    super();
    this.isConditional = test !== undefined || parent?.isConditional === true;
  }

  /** Whether neither it nor a block around it has failed. */
  get isIntact(): boolean {
    return !this.failure && (this.parent?.isIntact ?? true);
  }

  /** The condition of the first part. */
  get firstTest(): Test | undefined {
    const { test } = this;
    return test && ((stage) => (this.held = test(stage)));
  }

  /** Whether a later write may happen now. Undefined if a condition has not had its turn. */
  admits(stage: Stage): boolean | undefined {
    const around = this.parent ? this.parent.admits(stage) : true;
    if (!around || !this.test) return around;
    // Other writers may have come in between, and nothing of the block depends on the first answer.
    if (this.held && !this.hasWritten) this.held = this.test(stage);
    if (this.held) this.hasWritten = true;
    return this.held;
  }

  /** The guard of a part, which `add` is given once it is closed. */
  guard(isFirst: boolean): Guard {
    return (part) => {
      // A `*Sync` call can commit before the handlers of a settled promise have run.
      const state = isFirst && !this.ended && stateOf(this.result);
      if (!this.isIntact || state === 'rejected' || state === ABORT) {
        takeBack(part);
        return false;
      }
      if (isFirst) this.isCommitted = true;
      this.forget(part);
      return true;
    };
  }

  add(part: BlockPart): void {
    if (!this.ended) (this.parts ??= new Set()).add(part);
    this.parent?.add(part);
  }

  /** The callback has finished. If it failed, its guards keep the queued parts out of the commit. */
  close(): void {
    if (this.failure) this.parts?.forEach(takeBack);
    this.ended = true;
    this.parts = this.result = undefined;
  }

  /** A part that a commit has taken cannot be undone. */
  private forget(part: BlockPart): void {
    this.parts?.delete(part);
    this.parent?.forget(part);
  }
}

function takeBack({ tags, outcomes }: BlockPart): void {
  for (const tag of tags) tag.finish();
  for (const outcome of outcomes) outcome.value = false;
}
