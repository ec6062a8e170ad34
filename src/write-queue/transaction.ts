import { ChildStage } from './child-stage.js';
import { Line } from './line.js';
import { Scope } from './scope.js';
import type { Stage } from './stage.js';

/** One running callback. Its writes are its stage from `offset` on. */
export class Transaction extends Scope {
  readonly depth: number;
  /** Whether it, or a transaction around it, is a `transactionSync` that had to wait its turn. */
  waitedAsSync: boolean;
  /** The child that is running or suspended. */
  child: Transaction | undefined;
  /** What waits for that child to end: its siblings in call order, and then this one's own end. */
  readonly waiting = new Line<() => void>();
  /** While it is set, the end of a child starts nothing that waits. */
  holdsWaiting = false;
  /** Rejects its promise. Only a transaction that has suspended has one. */
  interrupt: ((error: Error) => void) | undefined;
  /** Undefined once it has ended. */
  private currentStage: Stage | undefined;
  private offset: number;
  /** Set if its stage is no longer that of its parent. */
  private ownStage: ChildStage | undefined;

  constructor(
    stage: Stage,
    readonly parent: Transaction | undefined,
  ) {
    super();
    this.currentStage = stage;
    this.offset = stage.records.length;
    this.depth = parent ? parent.depth + 1 : 0;
    this.waitedAsSync = parent?.waitedAsSync ?? false;
  }

  /** Its stage, with all that the transactions around it have written so far. */
  get stage(): Stage {
    const stage = this.currentStage as Stage;
    stage.catchUp();
    return stage;
  }

  /** Where the records of a suspended child begin, if they are on this one's stage. */
  get childOffset(): number | undefined {
    const { child } = this;
    return child && !child.ownStage ? child.offset : undefined;
  }

  /** Its stage, without the records of any suspended child. */
  writableStage(): Stage {
    if (this.child) this.separateStages();
    return this.stage;
  }

  /** Leaves its writes to its parent. If this throws, it can still be undone. */
  keep(): void {
    this.ownStage?.merge();
  }

  undo(): void {
    if (this.ownStage) this.ownStage.discard();
    else this.currentStage?.rollback(this.offset);
  }

  /** Lets go of the commit's memory, since code that the callback started may live on. */
  close(): void {
    this.ended = true;
    this.currentStage = this.ownStage = this.interrupt = this.child = undefined;
  }

  /**
   * Gives every open transaction but the outermost a stage of its own. Those below this one need it
   * because its writes are copied to them, and those above so that no stage is later moved from
   * under another.
   */
  private separateStages(): void {
    if (this.parent) return this.parent.separateStages();
    for (let { child } = this; child; child = child.child) child.moveToOwnStage();
  }

  private moveToOwnStage(): void {
    if (this.ownStage) return;
    const { currentStage: shared, offset } = this;
    const stage = (this.ownStage = new ChildStage(shared as Stage, offset));
    this.currentStage = stage;
    this.offset = 0;
    for (let { child } = this; child; child = child.child) {
      child.currentStage = stage;
      child.offset -= offset;
    }
  }
}
