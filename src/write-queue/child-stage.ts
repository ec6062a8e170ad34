/*
 * A transaction and its children normally share one stage, where a child is the records from some
 * offset on. That fails when a parent writes while its child is suspended: undoing the child would
 * cut off the parent's write too. So at that moment the child's records move to a stage of their
 * own, above the parent's:
 *
 *   parent's stage:  [ before the child ][ P1 ][ P2 ]        the data if the child aborts
 *   child's stage:                       [ C1 ][ P1 ][ C2 ][ P2 ]    the data if it does not
 *
 * The parent's later records are copied up before the child goes on, so the child's stage has the
 * writes of both in call order. If the child is kept, its stage replaces the end of the parent's.
 */
import type { WriteTag } from '../view/table.js';
import { commitBuffer, type Derivation, finishTags, Stage } from './stage.js';

/** Stands for a tag of the parent at the copy of its record. The tag itself stays with the parent. */
class CopiedTag implements WriteTag {
  constructor(
    public offset: number,
    readonly original: WriteTag,
  ) {}

  finish(): void {}
}

/** The stage of a suspended child whose parent has written since. */
export class ChildStage extends Stage {
  /** The offset in the parent's stage up to which this one has its records. */
  private copied: number;
  private readonly derivations: Derivation[] = [];

  /** Takes over the parent's records from `start` on. */
  constructor(
    private readonly parent: Stage,
    readonly start: number,
  ) {
    super(parent.view, commitBuffer(), parent.tables, parent);
    this.copied = start;
    this.appendFrom(parent, start, parent.records.length);
    for (const tag of parent.tags.splice(parent.countTagsBefore(start))) {
      tag.offset -= start;
      this.tags.push(tag);
    }
    parent.rollback(start);
    parent.derivationLogs = [...parent.derivationLogs, this.derivations];
  }

  override catchUp(): void {
    const { derivations, parent } = this;
    parent.catchUp();
    if (derivations.length > 0) {
      for (const { offset, derive } of derivations) {
        this.copyUpTo(offset);
        this.derive(derive);
      }
      derivations.length = 0;
    }
    this.copyUpTo(parent.records.length);
  }

  /** The child is kept. If this throws, the parent's stage is as it was. */
  merge(): void {
    const { parent, records, start } = this;
    this.catchUp();
    parent.records.reserve(Math.max(start + records.length - parent.records.length, 0));
    // They come back below, so they must not be finished by the rollback.
    parent.tags.length = parent.countTagsBefore(start);
    parent.rollback(start);
    parent.appendFrom(this, 0, records.length);
    for (const held of this.tags.splice(0)) {
      const tag = held instanceof CopiedTag ? held.original : held;
      tag.offset = start + held.offset;
      parent.tags.push(tag);
    }
    this.discard();
  }

  /** The child is undone. */
  discard(): void {
    const { parent } = this;
    finishTags(this.tags, 0);
    parent.derivationLogs = parent.derivationLogs.filter((log) => log !== this.derivations);
  }

  private copyUpTo(end: number): void {
    const { copied, parent } = this;
    if (end <= copied) return;
    const shift = this.records.length - copied;
    this.appendFrom(parent, copied, end);
    this.copied = end;
    const tags = parent.tags.slice(parent.countTagsBefore(copied), parent.countTagsBefore(end));
    for (const tag of tags) this.tags.push(new CopiedTag(tag.offset + shift, tag));
  }
}
