import type { ByteRange, Cursor } from '../base/byte-range.js';
import type { Slice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import { inflatedLength, type Inflation, isCompressed } from '../base/stored-value.js';
import {
  BAD_VALUE_SIZE,
  engine,
  engineError,
  NOT_FOUND,
  READ_ONLY,
  SIZE_IN_KEY_BUFFER,
  type TableStats,
  type Txn,
} from './engine.js';
import type { Environment } from './environment.js';
import { type RootSelection, TreeCursor } from './tree-cursor.js';
import type { Access, TreeTable } from './tree-table.js';
import { MARK } from './value-target.js';

const MAX_IDLE_CURSORS = 8;

/** A cursor over the tree, which can bring its entry back after other reads. */
export interface RestorableCursor extends Cursor {
  restore(): void;
}

/** One read transaction: the tree as of one commit. What it returns is valid until the next read. */
export class TreeReader {
  /** How many snapshots and cursors depend on it. */
  pins = 0;
  ended = false;
  /** Counts up with every renewal of every reader of this tree. */
  generation = 0;
  /** Whether this is the transaction that the engine's calls use by default. */
  isCurrent = true;
  readonly address: number;
  private readonly txn: Txn;
  private readonly cursors = new Set<TreeCursor>();
  private readonly idleCursors: TreeCursor[] = [];

  constructor(
    readonly environment: Environment,
    private readonly onUnpinned: (reader: TreeReader) => void,
  ) {
    this.txn = new engine.Txn(environment.env, READ_ONLY);
    this.address = this.txn.address;
  }

  /** Lets go of the commit, so that its pages can be reused. */
  reset(): void {
    engine.resetTxn(this.address);
  }

  /** Moves to the latest commit, after a reset. */
  renew(root: TreeTable): void {
    // Every read renews first, and an empty key ends it there.
    const status = engine.getByBinary(root.raw.dbi.address, 0, 0, this.address);
    if (status !== BAD_VALUE_SIZE) throw engineError('Cannot start a read', status);
  }

  pin(): void {
    this.pins++;
  }

  unpin(): void {
    if (--this.pins === 0 && !this.ended) this.onUnpinned(this);
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    // A cursor that is closed after its transaction crashes the engine.
    for (const cursor of this.cursors) cursor.destroy();
    this.txn.abort();
  }

  /** The stored value or, with `inflation`, the value as it was before compression. */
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

  cursor(table: TreeTable, range: ByteRange, selection: RootSelection = 'own'): RestorableCursor {
    return this.takeCursor(table).start(range, selection);
  }

  /** The number of entries in the range. In the root this includes named tables. */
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

  /** Only for the current reader. */
  stat(table: TreeTable): TableStats {
    this.check(table);
    return table.raw.dbi.stat();
  }

  /** Takes back a cursor that was closed. */
  recycle(cursor: TreeCursor): void {
    if (this.ended) return;
    this.idleCursors.push(cursor);
    if (this.idleCursors.length > MAX_IDLE_CURSORS) this.discard(this.idleCursors.shift());
  }

  /** Throws if the reader can no longer be used. */
  check(table?: TreeTable): void {
    if (this.ended) {
      throw new SluiceError(
        'SLUICE_SNAPSHOT_ENDED',
        'The snapshot was ended, because its store closed or too many newer ones are held',
      );
    }
    if (!table) return;
    table.checkOpen();
    if (table.since > this.generation) {
      throw new SluiceError(
        'SLUICE_SNAPSHOT_ENDED',
        `The snapshot is older than the opening of the database "${table.name}"`,
      );
    }
  }

  private getInflated(
    table: TreeTable,
    key: Uint8Array,
    start: number,
    end: number,
    inflation: Inflation,
  ): Slice | undefined {
    const access = table.access(inflation);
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
    const keySize = environment.setKey(key, start, end, table.uint32);
    const size = engine.getByBinary(access.dbi.address, keySize, 0, this.address);
    table.checkOpen();
    if (size >= 0) return size;
    if (size === NOT_FOUND) return -1;
    if (SIZE_IN_KEY_BUFFER.includes(size)) return environment.keyWords[0];
    throw engineError('Cannot read from the data file', size);
  }

  private takeCursor(table: TreeTable): TreeCursor {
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
    const cursor = new TreeCursor(this, table);
    this.cursors.add(cursor);
    return cursor;
  }

  private discard(cursor: TreeCursor | undefined): void {
    if (cursor && this.cursors.delete(cursor)) cursor.destroy();
  }
}
