/* When the indexes change for a write: at once in a transaction, and else when its commit is settled. */
import { cloneBytes, type Slice } from '../../base/bytes.js';
import { SluiceError } from '../../base/errors.js';
import { keyEnd, keyOf, RECORD_HEADER_SIZE, recordEnd, REMOVE } from '../../journal/record.js';
import type { Store } from '../../store/store.js';
import type { WriteSide } from '../../store/write-side.js';
import type { TableHandle } from '../../tables/table-handle.js';
import type { Table } from '../../view/table.js';
import type { IndexRecord } from '../../write-queue/commit.js';
import type { Stage } from '../../write-queue/stage.js';
import type { IndexKeys } from './index-keys.js';
import { IndexWriter } from './index-writer.js';

export function hasUniqueIndex({ indexes }: Table): boolean {
  return indexes.some(({ definition }) => definition.index.unique);
}

/** Call it just before adding the entry's put or, without `put`, its removal. */
export function scheduleIndexing(
  { store, table }: TableHandle,
  stage: Stage | undefined,
  lookupKey: Buffer,
  put?: { encoded: Slice; indexKeys: IndexKeys },
): void {
  const key = keyOf(lookupKey);
  const wanted = put?.indexKeys;
  if (stage) {
    if (wanted) new IndexWriter(store, stage, table).check(key, wanted);
    if (stage.derivationLogs.length > 0) checkChildren(store, stage, table, key, wanted);
    return stage.derive((at) => new IndexWriter(store, at, table).update(key, wanted));
  }
  const { indexes } = table;
  // A put that can be refused by itself keeps its value, in case the indexes change while it waits.
  const kept = hasUniqueIndex(table) ? put?.encoded : undefined;
  (store.writeSide as WriteSide).writer.batch.addIndexing((at) => {
    const isCurrent = table.indexes === indexes;
    if (table.dropped || !(isCurrent || kept)) return false;
    const writer = new IndexWriter(store, at, table);
    settle(writer, key, isCurrent ? wanted : writer.reader.keysOfNew(kept as Slice));
    return true;
  }, kept !== undefined);
}

/** For the records of a batch that `scheduleIndexing` has not dealt with. */
export function recordIndexer(store: Store): IndexRecord {
  return (stage, table, bytes, at) => {
    const writer = new IndexWriter(store, stage, table);
    const { reader } = writer;
    const valueAt = keyEnd(bytes, at);
    const encoded = { bytes, start: valueAt + reader.codec.prefix, end: recordEnd(bytes, at) };
    const wanted = bytes[at] === REMOVE ? undefined : reader.keysOfNew(encoded);
    settle(writer, cloneBytes(bytes, at + RECORD_HEADER_SIZE, valueAt), wanted);
  };
}

function settle(writer: IndexWriter, key: Buffer, wanted: IndexKeys | undefined): void {
  if (wanted) writer.check(key, wanted);
  writer.update(key, wanted);
}

/**
 * A suspended child transaction may yet be kept or undone. So its parent cannot take or give up a
 * unique key that the two see in different hands.
 */
function checkChildren(
  store: Store,
  stage: Stage,
  table: Table,
  key: Buffer,
  wanted: IndexKeys | undefined,
): void {
  const parent = new IndexWriter(store, stage, table);
  const stored = parent.storedKeys(key);
  const { current } = (store.writeSide as WriteSide).writer.transactions;
  for (let child = current?.child; child; child = child.child) {
    const other = new IndexWriter(store, child.stage, table);
    for (const [i, index] of table.indexes.entries()) {
      for (const indexKey of index.dupSort ? [] : [...stored[i], ...(wanted?.[i] ?? [])]) {
        const holders = [parent, other].map((writer) => writer.holderOf(index, indexKey));
        if (holders.every((h) => !h) || holders.every((h) => h?.equals(key))) continue;
        const message =
          `A child transaction that is suspended may change the same key of the unique index ` +
          `${JSON.stringify(index.definition.index.name)}: await that child first`;
        throw new SluiceError('SLUICE_TRANSACTION_BUSY', message);
      }
    }
  }
}
