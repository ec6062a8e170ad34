import { AsyncResource } from 'node:async_hooks';
import { SluiceError } from '../base/errors.js';
import { MAX_NESTING } from '../base/limits.js';
import type { RecordBuffer } from '../journal/record.js';
import type { WriteTag } from '../view/table.js';
import { Outcome } from './outcome.js';
import { commitBuffer, finishTags, type Stage, type WriteTarget } from './stage.js';
import { WrittenTables } from './written-tables.js';

export enum StepKind {
  /** Guards the records and steps up to its end. */
  Condition,
  /** Work of our own, which never suspends. */
  Action,
  /** An action that no caller asked for, and so not counted as a write that waits. */
  Upkeep,
  /** Brings the indexes in line with the record at its offset, and returns whether it could. */
  Indexing,
  /** A user's transaction callback, which may. */
  Callback,
}

/** Something to settle under the writer lock, after the records before `offset`. */
export interface Step {
  kind: StepKind;
  offset: number;
  run: (stage: Stage) => unknown;
  /** Without one, a failure fails the whole commit. */
  outcome: Outcome | undefined;
  /**
   * A callback runs in the async context of its caller. That of the commit may be another caller's,
   * and so even part of a transaction on another store.
   */
  scope: AsyncResource | undefined;
  endOffset: number;
  endStep: number;
  /** What is undone if it fails. The unit's own condition has this too. */
  unit: Unit | undefined;
}

/** An outermost block with a write that a unique index may refuse, and then nothing in it happens. */
export interface Unit {
  condition: Step;
  /** Those of the block and of all that is in it. */
  outcomes: Outcome[];
  /** Where its records begin on the stage. */
  stagedAt: number;
}

/** Writes that the async callback of a block made together, and that its failure takes back. */
export interface BlockPart {
  result: Outcome<boolean>;
  /** The result, and those of all that is in the part. */
  outcomes: Outcome[];
  tags: WriteTag[];
}

/** Says whether a commit may take the part. */
export type Guard = (part: BlockPart) => boolean;

interface Mark {
  offset: number;
  step: number;
  outcome: number;
}

/** An open `batch`, `ifVersion` or conditional write. */
interface Block extends Mark {
  result: Outcome<boolean>;
  /** Only if it, or a block around it, has a condition. */
  condition: Step | undefined;
  /** It holds one call that a block's callback made after an `await`, and has no caller of its own. */
  isContinuation: boolean;
}

const alwaysTrue = (): boolean => true;

/** Queued writes in call order: plain ones as journal records, and the rest as steps between them. */
export class Batch implements WriteTarget {
  tags: WriteTag[] = [];
  readonly tables = new WrittenTables();
  steps: Step[] = [];
  outcomes: Outcome[] = [];
  /** Innermost last. */
  private blocks: Block[] = [];
  private plain: Outcome<boolean> | undefined;
  /** Every outcome that has been `plain`. */
  private shared: Outcome[] = [];
  /** The last outcome of `afterAll`, if it was made outside every block. */
  private end: Outcome<boolean> | undefined;
  /** Where the first callback is, or the condition around it. A `*Sync` call stops there. */
  private barrier: Mark | undefined;

  constructor(readonly records: RecordBuffer) {}

  get isEmpty(): boolean {
    return this.outcomes.length === 0 && this.steps.length === 0 && this.records.length === 0;
  }

  get inBlock(): boolean {
    return this.blocks.length > 0;
  }

  /** Whether a block is open whose caller hears of a failed commit. */
  get inCallback(): boolean {
    const { blocks } = this;
    return blocks.length > 1 || (blocks.length === 1 && !blocks[0].isContinuation);
  }

  /** Whether the innermost block holds a write so far. */
  get blockHasWrites(): boolean {
    const { offset, step } = this.blocks[this.blocks.length - 1];
    return this.records.length > offset || this.steps.slice(step).some(({ kind }) => isWork(kind));
  }

  /** A block's callback that returns such a promise has nothing left to do. */
  isPromiseOfLastWrite(promise: unknown): boolean {
    const { blocks, outcomes } = this;
    if (blocks[blocks.length - 1].result.owns(promise)) return true;
    return outcomes.length > 0 && outcomes[outcomes.length - 1].owns(promise);
  }

  get inCondition(): boolean {
    const { blocks } = this;
    if (blocks.length === 0) return false;
    return (blocks[blocks.length - 1].condition ?? blocks[0].condition) !== undefined;
  }

  /** The promise for a write that has no condition of its own. */
  get promise(): Promise<boolean> {
    const { blocks } = this;
    if (blocks.length > 0) return blocks[blocks.length - 1].result.promise;
    if (!this.plain) {
      this.plain = new Outcome(true);
      this.outcomes.push(this.plain);
      this.shared.push(this.plain);
    }
    return this.plain.promise;
  }

  /** Settles with the last commit that any part of this batch goes into. */
  afterAll(): Promise<boolean> {
    const { end, inBlock, outcomes } = this;
    // With no outcome after it, it goes into the same commit as all that was queued since.
    if (end && !inBlock && end === outcomes[outcomes.length - 1]) return end.promise;
    const outcome = new Outcome(true, true);
    outcomes.push(outcome);
    if (!inBlock) this.end = outcome;
    return outcome.promise;
  }

  /** A failure reaches the caller in another way than through the promise of the plain writes. */
  silencePlain(): void {
    for (const outcome of this.shared) outcome.silence();
  }

  /** Its outcome stays false unless it runs. */
  addStep(kind: StepKind, run: (stage: Stage) => unknown, reported = true): Outcome {
    if (kind === StepKind.Callback && !this.barrier) {
      this.barrier = this.blocks.find((block) => block.condition) ?? this.mark();
      // The writes on either side may end up in different commits.
      this.plain = undefined;
    }
    const outcome = new Outcome<unknown>(false, this.inCallback && kind !== StepKind.Callback);
    if (reported) this.outcomes.push(outcome);
    this.pushStep(kind, run, reported ? outcome : undefined);
    return outcome;
  }

  /** For the record that is added next. If it `mayRefuse`, a block must be open. */
  addIndexing(run: (stage: Stage) => boolean, mayRefuse: boolean): void {
    const unit = mayRefuse ? this.openUnit() : undefined;
    this.pushStep(StepKind.Indexing, run, undefined).unit = unit;
  }

  openBlock(test: ((stage: Stage) => boolean) | undefined, isContinuation = false): void {
    if (this.blocks.length >= MAX_NESTING) throw tooDeep();
    if (this.inCondition) test ??= alwaysTrue;
    const result = new Outcome(!test, this.inCallback);
    const { offset, step, outcome } = this.mark();
    const condition = test && this.pushStep(StepKind.Condition, test, result);
    this.blocks.push({ offset, step, outcome, result, condition, isContinuation });
  }

  /** Ends the innermost block. Unless it is kept, nothing in it happens, and it all resolves false. */
  closeBlock(keep: boolean): Outcome<boolean> {
    const block = this.blocks.pop() as Block;
    const { condition, result } = block;
    if (!keep) {
      this.records.length = block.offset;
      this.steps.length = block.step;
      finishTags(this.tags, block.offset);
      for (const outcome of [...this.outcomes.slice(block.outcome), result]) outcome.value = false;
      if (this.barrier && this.barrier.step >= block.step) this.barrier = undefined;
    } else if (condition) {
      condition.endOffset = this.records.length;
      condition.endStep = this.steps.length;
    }
    this.outcomes.push(result);
    if (condition?.unit) condition.unit.outcomes = this.outcomes.slice(block.outcome);
    return result;
  }

  /** Ends the innermost block, which happens only if `guard` allows it when its turn comes. */
  closeGuarded(guard: Guard): BlockPart {
    const { tags } = this;
    const block = this.blocks[this.blocks.length - 1];
    const result = this.closeBlock(true);
    let firstTag = tags.length;
    while (firstTag > 0 && tags[firstTag - 1].offset >= block.offset) firstTag--;
    const outcomes = this.outcomes.slice(block.outcome);
    const part: BlockPart = { result, outcomes, tags: tags.slice(firstTag) };
    const step = this.insertCondition(block, () => guard(part), undefined);
    step.endOffset = this.records.length;
    step.endStep = this.steps.length;
    return part;
  }

  /** Keeps what a `*Sync` call commits, and returns the rest. No condition may be open. */
  splitOffRest(): Batch {
    const cut = this.barrier ?? this.mark();
    const { offset, step, outcome } = cut;
    const rest = new Batch(commitBuffer());
    rest.records.append(this.records.bytes, offset, this.records.length);
    this.records.length = offset;
    rest.steps = this.steps.splice(step);
    rest.outcomes = this.outcomes.splice(outcome);
    rest.tags = this.tags.filter((tag) => tag.offset >= offset);
    this.tags.length -= rest.tags.length;
    rest.blocks = this.blocks.splice(0);
    for (const item of [...rest.steps, ...rest.tags, ...rest.blocks]) {
      item.offset = Math.max(item.offset - offset, 0);
    }
    for (const moved of rest.steps) {
      moved.endOffset -= offset;
      moved.endStep -= step;
    }
    for (const block of rest.blocks) {
      block.step = Math.max(block.step - step, 0);
      block.outcome = Math.max(block.outcome - outcome, 0);
    }
    if (this.barrier) {
      rest.barrier = { offset: 0, step: 0, outcome: 0 };
      rest.plain = this.plain;
      rest.shared = this.shared;
      for (const intent of this.tables.intents) {
        rest.tables.add(intent);
        intent.listedIn = rest;
      }
    }
    this.barrier = this.plain = undefined;
    return rest;
  }

  /** Whether a `*Sync` call can commit all of it, none of it, or has to split it. */
  get readiness(): 'all' | 'none' | 'some' {
    const { barrier } = this;
    if (!barrier) return this.inBlock ? 'some' : 'all';
    return barrier.offset + barrier.step + barrier.outcome === 0 ? 'none' : 'some';
  }

  private openUnit(): Unit {
    const block = this.blocks[0];
    const condition = (block.condition ??= this.makeConditional(block));
    return (condition.unit ??= { condition, outcomes: [], stagedAt: 0 });
  }

  /** Makes the outermost block what it would be if it had been opened with a condition that holds. */
  private makeConditional(block: Block): Step {
    const condition = this.insertCondition(block, alwaysTrue, block.result);
    for (let i = 1; i < this.blocks.length; i++) this.blocks[i].step++;
    return condition;
  }

  /** Puts a condition in front of all that is in the block. */
  private insertCondition(block: Block, run: Step['run'], outcome?: Outcome): Step {
    const inside = this.steps.splice(block.step);
    const inserted = this.pushStep(StepKind.Condition, run, outcome);
    inserted.offset = block.offset;
    for (const step of inside) {
      step.endStep++;
      this.steps.push(step);
    }
    if (this.barrier && this.barrier.step >= block.step) this.barrier = block;
    return inserted;
  }

  private mark(): Mark {
    return { offset: this.records.length, step: this.steps.length, outcome: this.outcomes.length };
  }

  /** Unlike `addStep`, it tells no caller of the outcome. */
  pushStep(kind: StepKind, run: Step['run'], outcome: Outcome | undefined): Step {
    const scope = kind === StepKind.Callback ? new AsyncResource('SluiceTransaction') : undefined;
    const offset = this.records.length;
    const step = { kind, offset, run, outcome, scope, endOffset: 0, endStep: 0, unit: undefined };
    this.steps.push(step);
    return step;
  }
}

function isWork(kind: StepKind): boolean {
  return kind !== StepKind.Condition && kind !== StepKind.Indexing;
}

export function tooDeep(): SluiceError {
  const message = `Transactions and blocks can be nested ${MAX_NESTING} deep`;
  return new SluiceError('SLUICE_NESTING_TOO_DEEP', message);
}
