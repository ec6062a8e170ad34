import type { ByteRange } from '../base/byte-range.js';
import { cloneBytes, copyBytes, NO_BYTES, type Slice } from '../base/bytes.js';
import type { Inflation } from '../base/stored-value.js';
import type { TableHandle } from '../tables/table-handle.js';
import type { SnapshotCursor } from '../view/merge-cursor.js';
import type { Stage } from '../write-queue/stage.js';

/** The bytes of the last key or value, kept without an allocation for each. */
class LastBytes {
  private bytes = NO_BYTES;
  private size = 0;

  keep({ bytes, start, end }: Slice): void {
    this.size = end - start;
    if (this.size > this.bytes.length) this.bytes = Buffer.allocUnsafe(2 * this.size);
    copyBytes(bytes, start, end, this.bytes, 0);
  }

  /** Neither is ever empty, so undefined means that there was none yet. */
  copy(): Buffer | undefined {
    return this.size > 0 ? cloneBytes(this.bytes, 0, this.size) : undefined;
  }
}

/**
 * A cursor that sees what is written while it runs, as one in a transaction or with
 * `snapshot: false` does. Whenever the data has changed, it starts again after its last entry.
 */
export class LiveCursor {
  key!: Slice;
  value!: Slice;
  private cursor: SnapshotCursor | undefined;
  private viewVersion = 0;
  private stage: Stage | undefined;
  private stageVersion = 0;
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
    const { stage } = handle;
    const current =
      this.viewVersion === handle.view.version &&
      this.stage === stage &&
      this.stageVersion === (stage?.version ?? 0);
    let cursor = (current && this.cursor) || this.open(table.dupSort && range.values);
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

  private open(withinKey: boolean): SnapshotCursor {
    const { handle } = this;
    const lastKey = this.lastKey.copy();
    const lastValue = this.lastValue.copy();
    this.close();
    let { range } = this;
    this.finishingKey = withinKey && lastKey !== undefined && !range.key;
    if (lastKey) range = { ...range, start: withinKey ? lastValue : lastKey, exclusiveStart: true };
    if (this.finishingKey) range = { ...range, key: lastKey, end: undefined };
    const cursor = (this.cursor = handle.source().cursor(this.table, range));
    this.viewVersion = handle.view.version;
    this.stage = handle.stage;
    this.stageVersion = this.stage?.version ?? 0;
    handle.view.atTurnEnd.add(this.close);
    return cursor;
  }
}
