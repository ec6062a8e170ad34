import { MAX_COMMIT_SIZE } from '../base/limits.js';
import { DROP, RecordBuffer } from '../journal/record.js';
import { Layer } from '../view/layer.js';
import { NO_LIMIT, Snapshot } from '../view/snapshot.js';
import type { WriteTag, Table } from '../view/table.js';
import type { View } from '../view/view.js';
import type { WriteIntent } from './write-intent.js';
import type { WrittenTables } from './written-tables.js';

/** Where a write goes: the queued batch, or the stage of the commit that is being settled. */
export interface WriteTarget {
  readonly records: RecordBuffer;
  /** In the order of their records. */
  readonly tags: WriteTag[];
  readonly tables: WrittenTables;
}

export function commitBuffer(): RecordBuffer {
  return new RecordBuffer(MAX_COMMIT_SIZE);
}

/** Drops the tags of the records from `offset` on. */
export function finishTags(tags: WriteTag[], offset: number): void {
  while (tags.length > 0 && tags[tags.length - 1].offset >= offset) tags.pop()?.finish();
}

/** The private layer of a commit. A transaction is an offset in it, and a rollback cuts it there. */
export class Stage implements WriteTarget {
  readonly tags: WriteTag[] = [];
  /** Run on the commit's own stage after everything else, under the lock. One for each owner. */
  readonly finalizers = new Map<object, (stage: Stage) => void>();
  readonly layer: Layer;
  private rollbacks = 0;
  private cached: Snapshot | undefined;
  private cachedBase: Snapshot | undefined;

  constructor(
    private readonly view: View,
    readonly records: RecordBuffer,
    readonly tables: WrittenTables,
  ) {
    this.layer = new Layer(records);
  }

  get intents(): WriteIntent[] {
    return [...this.tables.intents];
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

  /** The stage whose records are in this buffer. Undefined means that the bytes are committed. */
  holding(bytes: Uint8Array): Stage | undefined {
    return bytes === this.records.bytes ? this : undefined;
  }

  /** The tag of the record at this offset. */
  tagAt(offset: number): WriteTag | undefined {
    const { tags } = this;
    for (let low = 0, high = tags.length - 1; low <= high;) {
      const middle = (low + high) >> 1;
      if (tags[middle].offset === offset) return tags[middle];
      if (tags[middle].offset < offset) low = middle + 1;
      else high = middle - 1;
    }
    return undefined;
  }

  rollback(offset: number): void {
    if (offset >= this.records.length) return;
    this.rollbacks++;
    this.layer.truncate(offset);
    finishTags(this.tags, offset);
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
