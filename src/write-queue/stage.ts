import { DROP, RecordBuffer } from '../journal/record.js';
import { MAX_COMMIT_SIZE } from '../limits.js';
import { Layer } from '../view/layer.js';
import { NO_LIMIT, Snapshot } from '../view/snapshot.js';
import type { Note, Table } from '../view/table.js';
import type { View } from '../view/view.js';
import type { Claim } from './claim.js';

/** Where a write goes: the queued batch, or the stage of the commit that is being settled. */
export interface WriteTarget {
  readonly records: RecordBuffer;
  /** In the order of their records. */
  readonly notes: Note[];
  readonly claims: Claim[];
}

export function commitBuffer(): RecordBuffer {
  return new RecordBuffer(MAX_COMMIT_SIZE);
}

/** Drops the notes of the records from `offset` on. */
export function finishNotes(notes: Note[], offset: number): void {
  while (notes.length > 0 && notes[notes.length - 1].offset >= offset) notes.pop()?.finish();
}

/** The private layer of a commit. A transaction is an offset in it, and a rollback cuts it there. */
export class Stage implements WriteTarget {
  readonly notes: Note[] = [];
  readonly claims: Claim[] = [];
  /** Run after everything else, under the lock. One for each owner. */
  readonly finalizers = new Map<object, () => void>();
  readonly layer: Layer;
  private rollbacks = 0;
  private cached: Snapshot | undefined;
  private cachedBase: Snapshot | undefined;

  constructor(
    private readonly view: View,
    readonly records: RecordBuffer,
  ) {
    this.layer = new Layer(records);
  }

  /** Two equal values mean that nothing was written or rolled back in between. */
  get version(): number {
    return this.rollbacks * 2 ** 31 + this.records.length;
  }

  /** The committed data with the stage above it, up to `limit`. Only for immediate use. */
  snapshot(limit: number = NO_LIMIT): Snapshot {
    const base = this.view.current;
    if (limit !== NO_LIMIT) return new Snapshot(base.reader, [this.layer, ...base.layers], limit);
    if (base !== this.cachedBase) {
      this.cached = new Snapshot(base.reader, [this.layer, ...base.layers]);
      this.cachedBase = base;
    }
    return this.cached as Snapshot;
  }

  drops(table: Table): boolean {
    const { records, layer } = this;
    return records.hasControl && records.bytes[layer.clearedAt(table.id, NO_LIMIT)] === DROP;
  }

  /** The note of the record at this offset. */
  noteAt(offset: number): Note | undefined {
    const { notes } = this;
    for (let low = 0, high = notes.length - 1; low <= high;) {
      const middle = (low + high) >> 1;
      if (notes[middle].offset === offset) return notes[middle];
      if (notes[middle].offset < offset) low = middle + 1;
      else high = middle - 1;
    }
    return undefined;
  }

  rollback(offset: number): void {
    if (offset >= this.records.length) return;
    this.rollbacks++;
    this.layer.truncate(offset);
    finishNotes(this.notes, offset);
  }

  /** Runs `work`, and undoes its writes if it throws. */
  attempt<T>(work: (stage: Stage) => T): T {
    const offset = this.records.length;
    try {
      return work(this);
    } catch (error) {
      this.rollback(offset);
      throw error;
    }
  }
}
