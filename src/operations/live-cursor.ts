import type { ByteRange } from '../base/byte-range.js';
import type { Slice } from '../base/bytes.js';
import { LastBytes } from '../base/last-bytes.js';
import type { Inflation } from '../base/stored-value.js';
import { isControl, keyEnd, RECORD_HEADER_SIZE, recordEnd, tableOf } from '../journal/record.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { SnapshotCursor } from '../view/merge-cursor.js';
import { NO_LIMIT } from '../view/snapshot.js';
import type { Stage } from '../write-queue/stage.js';

/**
 * A cursor that sees what is written while it runs, as one in a transaction or with
 * `snapshot: false` does. Whenever the data ahead of it may have changed, it starts again after its
 * last entry.
 */
export class LiveCursor {
  key!: Slice;
  value!: Slice;
  private cursor: SnapshotCursor | undefined;
  private viewVersion = 0;
  private stage: Stage | undefined;
  private stageRollbacks = 0;
  /** The records of the stage from here on are news to the cursor. */
  private stageLength = 0;
  /** The writes of a suspended child come into view without a new record, when that ends. */
  private hidesChild = false;
  private readonly lastKey = new LastBytes();
  private readonly lastValue = new LastBytes();
  /** dupSort: the cursor covers only the rest of the last key's values. */
  private finishingKey = false;

  constructor(
    private readonly handle: TableHandle,
    private readonly range: ByteRange,
    private readonly table = handle.table,
  ) {}

  next(): boolean {
    const { handle, range, table } = this;
    handle.reading();
    let cursor = this.cursor;
    if (!cursor || !this.isRestUnchanged()) cursor = this.open(table.dupSort && range.values);
    if (!cursor.next()) {
      if (!this.finishingKey) return false;
      cursor = this.open(false);
      if (!cursor.next()) return false;
    }
    const { key, value } = cursor;
    this.key = key;
    this.value = value;
    this.lastKey.keep(key);
    if (table.dupSort && range.values) this.lastValue.keep(value);
    return true;
  }

  inflatedValue(inflation: Inflation): Slice {
    return (this.cursor as SnapshotCursor).inflatedValue(inflation);
  }

  readonly close = (): void => {
    this.handle.view.atTurnEnd.delete(this.close);
    this.cursor?.close();
    this.cursor = undefined;
  };

  /** A loop mostly writes the entry that it has just read, or another table. That needs no new start. */
  private isRestUnchanged(): boolean {
    const { view, stage } = this.handle;
    if (this.viewVersion !== view.version || this.stage !== stage) return false;
    if (!stage) return true;
    if (this.stageRollbacks !== stage.rollbacks || this.hidesChild) return false;
    const { bytes, length } = stage.records;
    for (let at = this.stageLength; at < length; at = recordEnd(bytes, at)) {
      if (tableOf(bytes, at) === this.table.id && !this.isBehind(bytes, at)) return false;
    }
    this.stageLength = length;
    return true;
  }

  /** Whether a record of the table is for an entry that the cursor has passed, or has just given. */
  private isBehind(bytes: Buffer, at: number): boolean {
    if (isControl(bytes[at]) || this.lastKey.isEmpty) return false;
    const valueAt = keyEnd(bytes, at);
    let order = this.lastKey.compareWith(bytes, at + RECORD_HEADER_SIZE, valueAt);
    if (order === 0 && !this.lastValue.isEmpty)
      order = this.lastValue.compareWith(bytes, valueAt, recordEnd(bytes, at));
    return this.range.reverse ? order <= 0 : order >= 0;
  }

  private open(withinKey: boolean): SnapshotCursor {
    const { handle } = this;
    const lastKey = this.lastKey.copy();
    const lastValue = this.lastValue.copy();
    this.close();
    let { range } = this;
    this.finishingKey = withinKey && lastKey !== undefined && !range.key;
    if (lastKey) range = { ...range, start: withinKey ? lastValue : lastKey, exclusiveStart: true };
    if (this.finishingKey) range = { ...range, key: lastKey, end: undefined };
    const snapshot = handle.source();
    const cursor = (this.cursor = snapshot.cursor(this.table, range));
    this.hidesChild = snapshot.limit !== NO_LIMIT;
    this.viewVersion = handle.view.version;
    this.stage = handle.stage;
    this.stageRollbacks = this.stage?.rollbacks ?? 0;
    this.stageLength = this.stage?.records.length ?? 0;
    handle.view.atTurnEnd.add(this.close);
    return cursor;
  }
}
