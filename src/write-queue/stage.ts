import { MAX_COMMIT_SIZE } from '../base/limits.js';
import { DROP, RecordBuffer } from '../journal/record.js';
import { Layer } from '../view/layer.js';
import { NO_LIMIT, Snapshot } from '../view/snapshot.js';
import type { WriteTag, Table } from '../view/table.js';
import type { View } from '../view/view.js';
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

/** Work that adds records which depend on the data, such as those of an index, and where it ran. */
export interface Derivation {
  offset: number;
  derive: (stage: Stage) => void;
}

const NO_LOGS: readonly Derivation[][] = [];

/** The private layer of a commit. A transaction is an offset in it, and a rollback cuts it there. */
export class Stage implements WriteTarget {
  readonly tags: WriteTag[] = [];
  /** Run on the commit's own stage after everything else, under the lock. One for each owner. */
  readonly finalizers: Map<object, (stage: Stage) => void>;
  readonly layer: Layer;
  /** One for each stage that lies on this one. It sees other data, so it repeats these for itself. */
  derivationLogs = NO_LOGS;
  /** While it stays the same, records are only added. */
  rollbacks = 0;
  private cached: Snapshot | undefined;
  private cachedBase: Snapshot | undefined;

  /** @param below The stage of the parent, for that of a child: see child-stage.ts. */
  constructor(
    readonly view: View,
    readonly records: RecordBuffer,
    readonly tables: WrittenTables,
    private readonly below?: Stage,
  ) {
    this.finalizers = below?.finalizers ?? new Map<object, (stage: Stage) => void>();
    this.layer = new Layer(records);
  }

  /** The committed data with the stage above it, up to `limit`. Only for immediate use. */
  snapshot(limit: number = NO_LIMIT): Snapshot {
    const base = this.view.current;
    if (limit !== NO_LIMIT) return new Snapshot(base.reader, this.layersOver(base), limit);
    if (base !== this.cachedBase) {
      this.cached = new Snapshot(base.reader, this.layersOver(base));
      this.cachedBase = base;
    }
    return this.cached as Snapshot;
  }

  drops(table: Table): boolean {
    const { below, layer, records } = this;
    if (below?.drops(table)) return true;
    return records.hasControl && records.bytes[layer.clearedAt(table.id, NO_LIMIT)] === DROP;
  }

  /** The stage whose records are in this buffer. Undefined means that the bytes are committed. */
  holding(bytes: Uint8Array): Stage | undefined {
    return bytes === this.records.bytes ? this : this.below?.holding(bytes);
  }

  /** The tag of the record at this offset. */
  tagAt(offset: number): WriteTag | undefined {
    const tag: WriteTag | undefined = this.tags[this.countTagsBefore(offset)];
    return tag?.offset === offset ? tag : undefined;
  }

  countTagsBefore(offset: number): number {
    const { tags } = this;
    let low = 0;
    for (let high = tags.length; low < high;) {
      const middle = (low + high) >> 1;
      if (tags[middle].offset < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Takes in what was written to the stage below since the last call. */
  catchUp(): void {}

  /** Copies records, without their tags. */
  appendFrom({ records }: Stage, start: number, end: number): void {
    this.records.append(records.bytes, start, end);
    this.records.hasControl ||= records.hasControl;
  }

  /** Runs work that adds records which depend on the data. */
  derive(derive: Derivation['derive']): void {
    for (const log of this.derivationLogs) log.push({ offset: this.records.length, derive });
    derive(this);
  }

  rollback(offset: number): void {
    if (offset >= this.records.length) return;
    this.rollbacks++;
    this.layer.truncate(offset);
    this.records.length = offset;
    finishTags(this.tags, offset);
    for (const log of this.derivationLogs) {
      while (log.length > 0 && log[log.length - 1].offset >= offset) log.pop();
    }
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

  /** Newest first. */
  private layersOver(base: Snapshot): Layer[] {
    return [this.layer, ...(this.below?.layersOver(base) ?? base.layers)];
  }
}
