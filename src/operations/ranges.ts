import { includesKey } from '../base/byte-range.js';
import type { Slice } from '../base/bytes.js';
import { wrapError } from '../base/errors.js';
import { findConflict } from '../base/settings.js';
import { ownCopy } from '../encoding/keys.js';
import { restarted } from '../store/read-transaction.js';
import { plainValue } from '../tables/entries.js';
import type { TableCodec } from '../tables/table-codec.js';
import type { TableHandle } from '../tables/table-handle.js';
import { passOver } from '../view/counting.js';
import type { SnapshotCursor } from '../view/merge-cursor.js';
import type { Snapshot } from '../view/snapshot.js';
import type { Incarnation } from '../view/table.js';
import { dropped, settingsMismatch } from '../write-queue/write-intent.js';
import { countRange } from './counts.js';
import { LiveCursor } from './live-cursor.js';
import { Range } from './range-iterable.js';
import { isListed, lacksStart, type RangePlan } from './range-plan.js';
import { noteVersion } from './reads.js';
import type { RangeEntry, RangeIterable } from './results.js';

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });
const MAX_ENGINE_OFFSET = 2 ** 31;

/** An iterator that is dropped before its end gives its snapshot back when it is collected. */
const abandoned = new FinalizationRegistry<SnapshotCursor>((cursor) => cursor.close());

export function createRange<T>(handle: TableHandle, plan: RangePlan): RangeIterable<T> {
  const iterable = new Range();
  iterable.iterate = () => new RangeIterator(handle, plan, iterable);
  return iterable as unknown as RangeIterable<T>;
}

export function firstOfRange(handle: TableHandle, plan: RangePlan): unknown {
  const iterator = new RangeIterator(handle, plan, undefined);
  const { value } = iterator.next();
  iterator.return();
  return value;
}

/** A plan whose first entry is the last one of `plan`. */
export function reversed(handle: TableHandle, plan: RangePlan): RangePlan {
  const { range, limit } = plan;
  if (limit !== Infinity || plan.offset > 0 || plan.exactMatch) {
    const count = Math.min(countRange(handle, plan), Math.ceil(limit));
    return { ...plan, offset: Math.floor(plan.offset) + Math.max(count - 1, 0), limit: count };
  }
  const opposite = {
    ...range,
    start: range.end,
    end: range.start,
    exclusiveStart: !range.inclusiveEnd,
    inclusiveEnd: !range.exclusiveStart,
    reverse: !range.reverse,
  };
  return { ...plan, range: opposite };
}

export function decodeKey({ keys }: TableCodec, { bytes, start, end }: Slice): unknown {
  try {
    return keys.read(bytes, start, end);
  } catch (cause) {
    throw wrapError('SLUICE_DECODE_FAILED', `Cannot decode a key as ${keys.encoding}`, cause);
  }
}

class RangeIterator implements Iterator<unknown, undefined> {
  private codec: TableCodec;
  /** The one that `codec` is for. */
  private incarnation: Incarnation;
  private cursor: SnapshotCursor | LiveCursor | undefined;
  /** Whether any entry may be one that users do not see. */
  private hidesSome = true;
  /** Whether entries have no version, expiry or compression to deal with. */
  private isSimple = false;
  private skip: number;
  private remaining: number;
  /** Most iterators end within their turn, and so never pay for the registry. */
  private readonly outliveTurn: (() => void) | undefined;

  constructor(
    private readonly handle: TableHandle,
    private readonly plan: RangePlan,
    private readonly iterable: Range | undefined,
  ) {
    this.codec = handle.reading();
    this.incarnation = handle.table.incarnation;
    this.skip = Math.floor(plan.offset);
    this.remaining = plan.limit;
    const { structuresKey, settings, prefix, inflation } = this.codec;
    this.hidesSome = structuresKey !== undefined || settings.expiry;
    this.isSimple = prefix === 0 && !inflation && !plan.versions && !plan.binaryKeys;
    if (plan.exactMatch && lacksStart(this.codec, handle.source(plan), plan)) this.remaining = 0;
    if (!plan.transaction && (plan.live || handle.stage)) {
      this.cursor = new LiveCursor(handle, plan.range);
    } else {
      const snapshot = plan.transaction ? handle.source(plan) : handle.view.snapshot();
      this.cursor =
        this.skip > 0 && this.listsAllOfTree
          ? this.cursorNearOffset(snapshot)
          : snapshot.cursor(handle.table, plan.range);
      if (iterable) handle.view.atTurnEnd.add((this.outliveTurn = () => this.register()));
    }
  }

  next(): IteratorResult<unknown, undefined> {
    const { cursor, handle } = this;
    if (!cursor) return DONE;
    const { table } = handle;
    try {
      if (handle.isClosed || table.dropped) this.refuse();
      while (this.remaining > 0 && cursor.next()) {
        if (this.incarnation !== table.incarnation) this.meetNewIncarnation();
        if ((this.hidesSome && !isListed(this.codec, cursor)) || this.skip-- > 0) continue;
        this.remaining--;
        const value = this.isSimple ? this.presentSimply(cursor) : this.present(cursor);
        return { done: false, value };
      }
    } catch (error) {
      this.return();
      throw error;
    }
    return this.return();
  }

  return(): IteratorReturnResult<undefined> {
    const { cursor, iterable } = this;
    if (!cursor) return DONE;
    this.cursor = undefined;
    cursor.close();
    if (this.outliveTurn && !this.handle.view.atTurnEnd.delete(this.outliveTurn)) {
      abandoned.unregister(this);
    }
    iterable?.onDone?.();
    return DONE;
  }

  throw(): IteratorReturnResult<undefined> {
    return this.return();
  }

  /** Whether the engine may count off the offset, as it can if every entry that it meets is listed. */
  private get listsAllOfTree(): boolean {
    const { isRoot, settings, structuresKey } = this.codec;
    const { view } = this.handle;
    const { range } = this.plan;
    if (settings.expiry || this.skip > MAX_ENGINE_OFFSET) return false;
    if (structuresKey && includesKey(range, structuresKey)) return false;
    return !isRoot || (view.journal !== undefined && view.tables.namesSeen.size === 0);
  }

  private cursorNearOffset(snapshot: Snapshot): SnapshotCursor {
    const { table } = this.handle;
    const { range } = this.plan;
    const passed = passOver(snapshot, table, range, this.skip);
    const cursor = snapshot.cursor(table, passed?.rest ?? range);
    this.skip -= passed?.count ?? 0;
    if (cursor.skip?.(this.skip)) this.skip = 0;
    return cursor;
  }

  private refuse(): never {
    this.handle.checkNotClosed();
    throw dropped(this.handle.table);
  }

  /** The table was emptied and given other settings while this range was open. */
  private meetNewIncarnation(): void {
    const { codec, handle } = this;
    const { table } = handle;
    if (this.cursor instanceof LiveCursor) {
      const later = handle.reading();
      const option = findConflict(later.settings, codec.settings);
      if (option) throw settingsMismatch(table, option, later.settings, codec.settings);
      this.codec = later;
      this.hidesSome = true;
      this.isSimple = false;
      this.incarnation = table.incarnation;
    } else if (codec.structuresKey) {
      // The codec may not have loaded all the structures of these entries, and now they are gone.
      throw restarted(table);
    }
  }

  private register(): void {
    abandoned.register(this, this.cursor as SnapshotCursor, this);
  }

  /** The usual case is kept small, so that the compiler can inline it. */
  private presentSimply({ key, value }: SnapshotCursor | LiveCursor): unknown {
    const { codec } = this;
    const { shape } = this.plan;
    if (shape === 'values') return codec.decode(value);
    const decoded = decodeKey(codec, key);
    return shape === 'keys' ? decoded : { key: decoded, value: codec.decode(value) };
  }

  private present(cursor: SnapshotCursor | LiveCursor): unknown {
    const { codec, plan } = this;
    const { shape, versions } = plan;
    const { key: bytes, value: stored } = cursor;
    let key: unknown;
    if (shape !== 'values' || versions) {
      key = plan.binaryKeys
        ? ownCopy(bytes.bytes, bytes.start, bytes.end)
        : decodeKey(codec, bytes);
    }
    const version = plan.range.values ? codec.versionOf(stored) : undefined;
    noteVersion(version);
    if (shape === 'keys') return versions ? { key, version } : key;
    const expires = codec.expiryOf(stored);
    const { inflation } = codec;
    let plain = stored;
    if (inflation) {
      plain = this.incarnation.dupSort
        ? plainValue(codec, stored)
        : cursor.inflatedValue(inflation);
    }
    const value = codec.decode(plain);
    if (!versions) return shape === 'values' ? value : { key, value };
    const entry: RangeEntry<unknown, unknown> = { key, value, version };
    if (expires !== 0) entry.expires = expires;
    return entry;
  }
}
