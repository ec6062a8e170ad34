import type { ByteRange } from '../../base/byte-range.js';
import type { Slice } from '../../base/bytes.js';
import { inflatedLength, isCompressed, LONG_HEADER_SIZE } from '../../base/stored-value.js';
import type { TableCodec } from '../../tables/table-codec.js';
import type { TableHandle } from '../../tables/table-handle.js';
import { estimateTree } from '../../tree/pages/estimate/estimate-tree.js';
import type { Amount, Scale } from '../../tree/pages/estimate/tree-sample.js';
import { TablePages } from '../../tree/table-pages.js';
import type { Snapshot } from '../../view/snapshot.js';
import { isListed, lacksStart, type RangePlan } from '../range-plan.js';
import { OverlayRange } from './overlay-range.js';

/** About how much a range holds. */
export interface Estimate {
  /** Its entries. */
  count: number;
  /** The encoded bytes of their keys and values, before compression. */
  bytes: number;
}

export function estimateRange(handle: TableHandle, plan: RangePlan): Estimate {
  const codec = handle.reading();
  const snapshot = handle.source(plan);
  snapshot.reader.check();
  if (lacksStart(codec, snapshot, plan)) return { count: 0, bytes: 0 };
  const { range, offset, limit } = plan;
  const whole = bySampling(codec, snapshot, range) ?? byWalking(codec, snapshot, range);
  const count = Math.max(Math.min(whole.count - Math.floor(offset), Math.ceil(limit)), 0);
  const bytes = count && (whole.bytes * count) / whole.count;
  return { count: Math.round(count), bytes: Math.round(bytes) };
}

/**
 * Adds what the overlay puts to what it leaves of the tree. Nothing is subtracted, so the error
 * stays in proportion when most of a range has been removed.
 */
function bySampling(codec: TableCodec, snapshot: Snapshot, range: ByteRange): Amount | undefined {
  if (range.key) return undefined;
  const { table, prefix, inflation, settings } = codec;
  // In the overlay, only dupSort values are compressed.
  const overlay = new OverlayRange(snapshot, table, range, (key, value) =>
    entrySize(codec, key, value, value.end - value.start, table.dupSort),
  );
  const added = overlay.estimate();
  const { tree } = table.incarnation;
  if (!tree || !overlay.showsTree) return added;
  const pages = TablePages.open(codec.store.view.tree, snapshot.reader, tree);
  if (!pages) return undefined;
  const scale: Scale = {
    headSize: inflation || settings.expiry ? prefix + LONG_HEADER_SIZE : 0,
    sizeOf: (key, head, size) =>
      overlay.hides(key, head) ? 0 : entrySize(codec, key, head, size, true),
  };
  try {
    const kept = estimateTree(pages, scale, range, added);
    return { count: kept.count + added.count, bytes: kept.bytes + added.bytes };
  } finally {
    pages.close();
  }
}

/** For the values of one key, and for the root as of a commit whose top page is no longer known. */
function byWalking(codec: TableCodec, snapshot: Snapshot, range: ByteRange): Amount {
  const sum = { count: 0, bytes: 0 };
  const cursor = snapshot.cursor(codec.table, { ...range, values: true });
  try {
    while (cursor.next()) {
      if (!isListed(codec, cursor)) continue;
      const { inflation, table } = codec;
      const value = inflation && !table.dupSort ? cursor.inflatedValue(inflation) : cursor.value;
      sum.count++;
      sum.bytes += entrySize(codec, cursor.key, value, value.end - value.start, table.dupSort);
    }
  } finally {
    cursor.close();
  }
  return sum;
}

/** 0 for an entry that users do not see. `head` is the start of a value that has `size` bytes. */
function entrySize(
  codec: TableCodec,
  key: Slice,
  head: Slice,
  size: number,
  mayBeCompressed: boolean,
): number {
  if (codec.isStructuresKey(key.bytes, key.start, key.end) || codec.isExpired(head)) return 0;
  const [start, end] = [head.start + codec.prefix, head.start + size];
  const isPacked = mayBeCompressed && codec.inflation && isCompressed(head.bytes, start, end);
  const plain = isPacked ? inflatedLength(head.bytes, start, end) : end - start;
  return key.end - key.start + Math.max(plain, 0);
}
