import type { ByteRange, Cursor } from '../base/byte-range.js';
import type { Slice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import type { Inflation } from '../base/stored-value.js';
import {
  BAD_VALUE_SIZE,
  engine,
  engineError,
  READ_ONLY,
  type TableStats,
  type Txn,
} from './engine.js';
import type { Environment } from './environment.js';
import type { Lookup } from './lookup.js';
import type { TreeTable } from './tree-table.js';

/** Which entries of the root to give: those that describe named tables, the others, or both. */
export type RootSelection = 'names' | 'own' | 'all';

/** A cursor over the tree, which can bring its entry back after other reads. */
export interface RestorableCursor extends Cursor {
  restore(): void;
  /** Before the first `next`: has it pass over so many entries, names of tables included. */
  skip?(count: number): void;
}

/**
 * One read transaction: the tree as of one commit, whose pages it keeps from being reused. What it
 * returns is valid until the next read. Each page source has its own way to read those pages.
 */
export abstract class TreeReader {
  /** How many snapshots and cursors depend on it. */
  pins = 0;
  ended = false;
  /** Counts up with every renewal of every reader of this tree. */
  generation = 0;
  /** For its user, who gives readers the same number if no bulk commit lies between them. */
  epoch = 0;
  /** Whether this is the transaction that the engine's calls use by default. */
  isCurrent = true;
  /** Whether `get` is for dupSort tables too, where it gives the key's first value. */
  readonly getsFirstValue: boolean = false;
  readonly address: number;
  private readonly txn: Txn;

  constructor(
    readonly environment: Environment,
    private readonly onUnpinned: (reader: TreeReader) => void,
  ) {
    this.txn = new engine.Txn(environment.env, READ_ONLY);
    this.address = this.txn.address;
  }

  /** The stored value or, with `inflation`, the value as it was before compression. */
  abstract get(
    table: TreeTable,
    key: Uint8Array,
    start: number,
    end: number,
    inflation?: Inflation,
  ): Slice | undefined;

  /** Whether the table has this key. */
  has(table: TreeTable, key: Uint8Array, start: number, end: number): boolean {
    return this.get(table, key, start, end) !== undefined;
  }

  /** A faster way to `get` and `has`, if this kind of reader has one. */
  lookup?(table: TreeTable, inflation: Inflation | undefined): Lookup;

  /** @param selection By default, the root's own entries. */
  abstract cursor(table: TreeTable, range: ByteRange, selection?: RootSelection): RestorableCursor;

  /** The number of entries in the range. In the root this includes named tables. */
  abstract count(table: TreeTable, range: ByteRange): number;

  /** Only for the current reader. */
  abstract stat(table: TreeTable): TableStats;

  /** Called once the transaction is on its commit: after the constructor, and after `renew`. */
  started(): void {}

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
    this.txn.abort();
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
}
