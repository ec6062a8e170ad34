import { restarted } from '../../store/read-transaction.js';
import type { SnapshotCursor } from '../../view/merge-cursor.js';
import type { Snapshot } from '../../view/snapshot.js';
import type { Incarnation } from '../../view/table.js';
import { LiveCursor } from '../live-cursor.js';
import { presentEntry, presentKey } from '../range-entries.js';
import { Range } from '../range-iterable.js';
import type { RangePlan } from '../range-plan.js';
import { decodeKey } from '../ranges.js';
import type { IndexEntry, RangeIterable } from '../results.js';
import type { IndexCodec, IndexHandle } from './index-handle.js';
import { entryKey, lacksExactStart, listedEntry } from './index-reads.js';
import { fromStoredForm } from './key-form.js';

/** An iterator that is dropped before its end gives its snapshot back when it is collected. */
let abandoned: FinalizationRegistry<SnapshotCursor> | undefined;

export function createIndexRange<T>(index: IndexHandle, plan: RangePlan): RangeIterable<T> {
  const iterable = new Range();
  iterable.iterate = () => new IndexIterator(index, plan, iterable);
  return iterable as unknown as RangeIterable<T>;
}

/** Walks an index, and looks each entry up in the same snapshot. */
class IndexIterator implements Iterator<unknown, undefined> {
  private readonly codec: IndexCodec;
  /** That of the database. */
  private readonly incarnation: Incarnation;
  /** Undefined if the range follows later writes. */
  private readonly snapshot: Snapshot | undefined;
  private cursor: SnapshotCursor | LiveCursor | undefined;
  private skip: number;
  private remaining: number;
  /** Most iterators end within their turn, and so never pay for the registry. */
  private readonly outliveTurn: (() => void) | undefined;

  constructor(
    private readonly index: IndexHandle,
    private readonly plan: RangePlan,
    private readonly iterable: Range,
  ) {
    const { owner } = index;
    const { table } = (this.codec = index.reading(plan));
    this.incarnation = owner.table.incarnation;
    this.skip = Math.floor(plan.offset);
    this.remaining = lacksExactStart(index, table, owner.source(plan), plan) ? 0 : plan.limit;
    if (!plan.transaction && (plan.live || owner.stage)) {
      this.cursor = new LiveCursor(owner, plan.range, table);
      return;
    }
    this.snapshot = plan.transaction ? owner.source(plan) : owner.view.snapshot();
    const cursor = (this.cursor = this.snapshot.cursor(table, plan.range));
    this.outliveTurn = () => {
      abandoned ??= new FinalizationRegistry((held) => held.close());
      abandoned.register(this, cursor, this);
    };
    owner.view.atTurnEnd.add(this.outliveTurn);
  }

  next(): IteratorResult<unknown, undefined> {
    const { cursor } = this;
    try {
      while (cursor && this.remaining > 0 && this.advance(cursor)) {
        const value = this.present(cursor);
        if (value === undefined) continue;
        this.remaining--;
        return { done: false, value };
      }
    } catch (error) {
      this.return();
      throw error;
    }
    return this.return();
  }

  return(): IteratorReturnResult<undefined> {
    const { cursor, outliveTurn } = this;
    if (cursor) {
      this.cursor = undefined;
      cursor.close();
      if (outliveTurn && !this.index.owner.view.atTurnEnd.delete(outliveTurn)) {
        abandoned?.unregister(this);
      }
      this.iterable.onDone?.();
    }
    return { done: true, value: undefined };
  }

  throw(): IteratorReturnResult<undefined> {
    return this.return();
  }

  private advance(cursor: SnapshotCursor | LiveCursor): boolean {
    const { index } = this;
    const { owner } = index;
    if (this.snapshot) owner.checkNotClosed();
    else index.reading(undefined);
    if (this.codec.table.dropped) throw index.error('SLUICE_DROPPED', 'was dropped');
    if (owner.table.incarnation !== this.incarnation) throw restarted(owner.table);
    return cursor.next();
  }

  /** Undefined for an entry that has expired, or that the offset leaves out. */
  private present(cursor: SnapshotCursor | LiveCursor): unknown {
    const { index, plan } = this;
    const { codec } = index.owner;
    const { expiry } = codec.settings;
    if (!expiry && this.skip-- > 0) return undefined;
    const isKeyAlone = plan.shape === 'keys' && !plan.versions;
    // The cursor's key and value do not outlast the lookup.
    const indexKey = plan.shape === 'keys' ? undefined : this.indexKeyAt(cursor);
    const key = presentKey(codec, plan, cursor.value);
    if (isKeyAlone && !expiry) return key;
    const found = listedEntry(
      index,
      this.snapshot ?? index.owner.source(),
      entryKey(index, cursor.value),
    );
    if (!found || this.skip-- > 0) return undefined;
    if (plan.shape === 'keys') return isKeyAlone ? key : { key, version: codec.versionOf(found) };
    const entry = presentEntry(codec, plan, key, found) as IndexEntry<unknown, unknown, unknown>;
    entry.indexKey = indexKey;
    return entry;
  }

  private indexKeyAt({ key }: SnapshotCursor | LiveCursor): unknown {
    const { codec } = this;
    const decoded = fromStoredForm(decodeKey(codec, key));
    // An array of one element is read back as that element.
    const isCompound = typeof codec.table.definition.index.field !== 'string';
    return isCompound && !Array.isArray(decoded) ? [decoded] : decoded;
  }
}
