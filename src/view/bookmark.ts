import { cloneBytes, type Slice } from '../base/bytes.js';
import {
  isControl,
  isRemoval,
  keyEnd,
  RECORD_HEADER_SIZE,
  recordEnd,
  tableOf,
} from '../journal/record.js';
import { isTableRecord } from '../tree/table-record.js';
import type { Layer } from './layer.js';
import { NO_LIMIT, Snapshot } from './snapshot.js';
import type { Incarnation, Table } from './table.js';
import type { View } from './view.js';

/** What one record did to an entry. Sizes are of values, with -1 for none. */
export interface Change {
  key: Slice;
  before: number;
  /** Whether `before` is a size in the tree, where the value may be compressed. */
  wasInTree: boolean;
  now: number;
}

/**
 * A place in the overlay. A sum over a whole table takes a lookup for each of its records in the
 * overlay, so whoever keeps the sum with a bookmark adds only the records that have come since.
 */
export class Bookmark {
  private constructor(
    /** Weakly, or the bookmark would keep layers in memory after their checkpoint. */
    private readonly layers: WeakRef<readonly Layer[]>,
    private readonly length: number,
    private readonly epoch: number,
    private readonly incarnation: Incarnation,
  ) {}

  /** Undefined unless the snapshot is the view's own, and its newest layer is not sealed, and so not in the tree. */
  static at(view: View, snapshot: Snapshot, table: Table): Bookmark | undefined {
    if (snapshot !== view.current || !view.journal?.tail || snapshot.isBare) return undefined;
    const { layers, reader } = snapshot;
    const { length } = layers[0].records;
    return new Bookmark(new WeakRef(layers), length, reader.epoch, table.incarnation);
  }

  /** Tells of each change from here up to a later bookmark. Returns false, perhaps half way, if it cannot. */
  replay(until: Bookmark, view: View, table: Table, visit: (change: Change) => void): boolean {
    const { layers, reader } = view.current;
    if (this.layers.deref() !== layers || this.epoch !== until.epoch) return false;
    if (this.incarnation !== until.incarnation) return false;
    if (layers[0].clearedAt(table.id, NO_LIMIT) >= this.length) return false;
    const { bytes } = layers[0].records;
    for (let at = this.length; at < until.length; at = recordEnd(bytes, at)) {
      if (isControl(bytes[at]) || tableOf(bytes, at) !== table.id) continue;
      const key = { bytes, start: at + RECORD_HEADER_SIZE, end: keyEnd(bytes, at) };
      const size = recordEnd(bytes, at) - key.end;
      const now = isRemoval(bytes[at]) ? -1 : size;
      const earlier = new Snapshot(reader, layers, at);
      if (table.dupSort) {
        const value = cloneBytes(bytes, key.end, key.end + size);
        const had = earlier.hasValue(table, cloneBytes(bytes, key.start, key.end), value);
        visit({ key, before: had ? size : -1, wasInTree: true, now });
        continue;
      }
      const found = earlier.get(table, cloneBytes(bytes, at, key.end));
      // The root may still describe a dropped table under this key.
      if (found && isTableRecord(found)) return false;
      const wasInTree = !layers.some(({ records }) => records.bytes === found?.bytes);
      visit({ key, before: found ? found.end - found.start : -1, wasInTree, now });
    }
    return true;
  }
}
