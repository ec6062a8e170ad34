import type { ByteRange } from '../base/byte-range.js';
import type { Slice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import { inflatedLength, type Inflation, isCompressed } from '../base/stored-value.js';
import { engine, engineError, NOT_FOUND, SIZE_IN_KEY_BUFFER, type TableStats } from './engine.js';
import { EngineCursor } from './engine-cursor.js';
import type { Access } from './engine-handle.js';
import { Lookup } from './lookup.js';
import { type RestorableCursor, type RootSelection, TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';
import { MARK } from './value-target.js';

const MAX_IDLE_CURSORS = 8;

/** The reader of a plain file, whose lookups and cursors are the engine's. */
export class EngineReader extends TreeReader {
  override readonly getsFirstValue = true;
  private readonly cursors = new Set<EngineCursor>();
  private readonly idleCursors: EngineCursor[] = [];

  override end(): void {
    // A cursor that is closed after its transaction crashes the engine.
    for (const cursor of this.cursors) this.discard(cursor);
    super.end();
  }

  get(
    table: TreeTable,
    key: Uint8Array,
    start: number,
    end: number,
    inflation?: Inflation,
  ): Slice | undefined {
    this.check(table);
    if (inflation) return this.getInflated(table, key, start, end, inflation);
    const size = this.lookUp(table, table.raw, key, start, end);
    const { target } = table.raw;
    if (size < 0) return undefined;
    if (size > target.bytes.length) {
      target.grow(size);
      this.lookUp(table, table.raw, key, start, end);
    }
    target.end = size;
    return target;
  }

  override has(table: TreeTable, key: Uint8Array, start: number, end: number): boolean {
    this.check(table);
    return this.lookUp(table, table.raw.sizeOnly, key, start, end) >= 0;
  }

  override lookup(table: TreeTable, inflation: Inflation | undefined): Lookup {
    this.check(table);
    const { raw } = table;
    const access = inflation ? raw.access(inflation) : raw;
    return new Lookup(this.environment, this.address, raw, access, access !== raw);
  }

  cursor(table: TreeTable, range: ByteRange, selection: RootSelection = 'own'): RestorableCursor {
    return this.takeCursor(table).start(range, selection);
  }

  count(table: TreeTable, range: ByteRange): number {
    const whole = !range.start && !range.end && !range.key;
    if (whole && this.isCurrent && (range.values || !table.layout.dupSort)) {
      return this.stat(table).entryCount;
    }
    const cursor = this.takeCursor(table).start(range, 'all');
    try {
      return cursor.count();
    } finally {
      cursor.close();
    }
  }

  stat(table: TreeTable): TableStats {
    this.check(table);
    return table.raw.dbi.stat();
  }

  /** Takes back a cursor that was closed. */
  private recycle(cursor: EngineCursor): void {
    if (this.ended) return;
    this.idleCursors.push(cursor);
    if (this.idleCursors.length > MAX_IDLE_CURSORS) this.discard(this.idleCursors.shift());
  }

  private getInflated(
    table: TreeTable,
    key: Uint8Array,
    start: number,
    end: number,
    inflation: Inflation,
  ): Slice | undefined {
    const access = table.raw.access(inflation);
    const { target } = access;
    const { prefix } = inflation;
    if (target.end > MiB) target.shrink();
    target.mark();
    const size = this.lookUp(table, access, key, start, end);
    target.end = Math.max(size, 0);
    if (size < 0) return undefined;
    if (target.holds(size)) return target;
    // The engine trusts the header, and does not report one that it cannot use.
    const stored = this.get(table, key, start, end) as Slice;
    if (!isCompressed(stored.bytes, prefix, stored.end)) return stored;
    if (inflatedLength(stored.bytes, prefix, stored.end) !== size - prefix) {
      throw new SluiceError('SLUICE_DECODE_FAILED', 'A stored value has a bad compression header');
    }
    if (size > target.bytes.length) {
      target.grow(size);
      target.mark();
    }
    target.end = size;
    // The value may end with any byte, but not with two different ones.
    for (const last of [MARK, MARK + 1]) {
      target.bytes[size - 1] = last;
      this.lookUp(table, access, key, start, end);
      if (target.bytes[size - 1] !== last) return target;
    }
    target.end = target.bytes.length;
    throw new SluiceError('SLUICE_DECODE_FAILED', 'A stored value cannot be decompressed');
  }

  /** Returns the size of the value, which was copied only if it fits, or -1 if there is none. */
  private lookUp(
    table: TreeTable,
    access: Access,
    key: Uint8Array,
    start: number,
    end: number,
  ): number {
    const { environment } = this;
    const { dataView } = key as { dataView?: DataView };
    if (dataView && !table.uint32 && end + 3 <= key.length) {
      // By words, since for a key of usual length a loop over its bytes is a twentieth of the lookup.
      const keyView = environment.keyBuffer.dataView;
      for (let at = start; at < end; at += 4) {
        keyView.setInt32(at - start, dataView.getInt32(at, true), true);
      }
      environment.owner = undefined;
    } else {
      environment.setKey(key, start, end, table.uint32);
    }
    const size = engine.getByBinary(access.address, end - start, 0, this.address);
    table.checkOpen();
    return size >= 0 ? size : size === NOT_FOUND ? -1 : this.sizeFromStatus(size);
  }

  private sizeFromStatus(status: number): number {
    if (SIZE_IN_KEY_BUFFER.includes(status)) return this.environment.keyWords[0];
    throw engineError('Cannot read from the data file', status);
  }

  private takeCursor(table: TreeTable): EngineCursor {
    this.check(table);
    const { idleCursors } = this;
    for (let i = idleCursors.length - 1; i >= 0; i--) {
      const cursor = idleCursors[i];
      if (cursor.table !== table) continue;
      if (i === idleCursors.length - 1) idleCursors.pop();
      else idleCursors.splice(i, 1);
      // The engine can move a cursor on to the default transaction only.
      if (this.isCurrent || cursor.generation === this.generation) return cursor;
      this.discard(cursor);
    }
    const cursor = new EngineCursor(this, table, (closed) => this.recycle(closed));
    this.cursors.add(cursor);
    return cursor;
  }

  private discard(cursor: EngineCursor | undefined): void {
    if (cursor && this.cursors.delete(cursor)) cursor.destroy();
  }
}
