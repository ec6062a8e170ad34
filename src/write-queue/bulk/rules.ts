/* What makes a store, or the records of one commit, fit for the bulk route. */
import { MiB } from '../../base/limits.js';
import { sortsAlike } from '../../base/settings.js';
import { ROOT_TABLE } from '../../journal/catalog.js';
import type { Folder } from '../../journal/folder.js';
import {
  countRecords,
  keyEnd,
  type RecordBuffer,
  recordEnd,
  REMOVE,
  tableOf,
} from '../../journal/record.js';
import { hasFileLocks } from '../../locks/file-lock.js';
import type { Table } from '../../view/table.js';
import type { View } from '../../view/view.js';

/** A commit may replace pages of this many times its own size. */
const MAX_REPLACED_SHARE = 2;
/** The engine holds all pages of a commit in memory, and keeps that memory until the store closes. */
const MAX_DIRTY_BYTES = 96 * MiB;
/** The engine takes about as long for any record, even a removal, as for replacing this many bytes. */
const LEAST_RECORD_WEIGHT = 256;

export function allowsBulk({ tables, tree }: View, folder: Folder): boolean {
  // The commits of an encrypted file have to stay small, and a temporary one is never flushed.
  if (folder.encryptionKey || tree.environment.options.temporary || !hasFileLocks) return false;
  // History needs the values. Snapshots on either side of a bulk commit cannot share a reader.
  return !tables.store.history && tables.takesWrites && !tree.isCrowded;
}

/**
 * Whether one commit of the tree is a cheap way to store these records. Small entries all over a large
 * tree would replace a page each, whereas a checkpoint shares those pages among many commits.
 *
 * @param size What the records would take in the journal.
 */
export function fitsOneCommit(
  { tree }: View,
  { bytes, length }: RecordBuffer,
  size: number,
): boolean {
  if (length > MAX_DIRTY_BYTES) return false;
  const { env, pageSize } = tree.environment;
  const count = countRecords(bytes, 0, length);
  // Not by the size of the file, which on Windows the engine extends ahead of its last page.
  const replaced = Math.min(count, env.info().lastPageNumber + 1) * pageSize;
  const weight = Math.max(size, count * LEAST_RECORD_WEIGHT);
  // A record that replaces an entry takes no room besides that entry's page.
  return replaced <= Math.min(MAX_REPLACED_SHARE * weight, MAX_DIRTY_BYTES);
}

/** Whether the tree has the table as it is defined now, and the engine a handle to write through. */
export function isInTree(table: Table | undefined): table is Table {
  const found = table?.incarnation.tree;
  return Boolean(
    table && found?.handle?.isOpen && sortsAlike(found.layout, table.definition.layout),
  );
}

/**
 * Table names are keys of the root. Removing such a key is ignored only if one checkpoint sees both
 * the removal and the new table, so the table must not be checkpointed ahead of these records.
 */
export function mayRemoveName({ bytes, length }: RecordBuffer): boolean {
  for (let at = 0; at < length; at = recordEnd(bytes, at)) {
    const isRootRemoval = bytes[at] === REMOVE && tableOf(bytes, at) === ROOT_TABLE;
    if (isRootRemoval && bytes[keyEnd(bytes, at) - 1] === 0) return true;
  }
  return false;
}
