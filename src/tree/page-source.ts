import type { EngineHandle } from './engine-handle.js';
import type { HandleRegistry } from './handle-registry.js';
import type { TreeBatch } from './tree-batch.js';
import type { TreeReader } from './tree-reader.js';
import type { TreeTable } from './tree-table.js';

/** What a lookup of some names found. */
export interface TableLookup {
  found: readonly TreeTable[];
  absent: readonly string[];
  /** Looks again, and keeps the handles of the tables that the file does not have. */
  stillAbsent: (handles: EngineHandle[]) => EngineHandle[];
}

/**
 * Where readers get the pages of a data file: the engine's map of it, our own decryption, or first
 * the map and then our own reader. It is chosen when the tree opens, and holds all that differs.
 */
export interface PageSource {
  /** How many tables one commit may touch, or places of the file if `split` counts those. */
  readonly maxLookups: number;

  newReader(onUnpinned: (reader: TreeReader) => void): TreeReader;

  /** Makes tables readable. Returns those that were deleted before that was done. */
  prepare(lookup: TableLookup, handles: HandleRegistry): TreeTable[];

  /** Brings the pages of these keys into memory, on another thread. */
  prefetch(table: TreeTable, keys: readonly Buffer[]): Promise<void>;

  /** The commits that make up a batch. Each must be done before the next is asked for. */
  split(batch: TreeBatch, read: () => TreeReader): Iterable<TreeBatch>;

  /** Called once a commit to these tables has ended, in whatever way. */
  afterCommit?(tables: readonly TreeTable[], handles: HandleRegistry): void;

  /** Called after the last reader has ended, and before the engine closes. */
  close(handles: HandleRegistry): void;
}
