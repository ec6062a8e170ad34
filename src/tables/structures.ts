import { EVERYTHING } from '../base/byte-range.js';
import { sliceOf } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { findConflict } from '../base/settings.js';
import { ownCopy } from '../encoding/keys.js';
import type { StructureStore } from '../encoding/record-codec.js';
import { ADD_VALUE, makeRecord, PUT, RecordBuffer } from '../journal/record.js';
import type { Snapshot } from '../view/snapshot.js';
import type { Stage } from '../write-queue/stage.js';
import { grant } from '../write-queue/write-intent.js';
import {
  appendPut,
  findEntry,
  firstValue,
  plainValue,
  removalsOfKey,
  storedValue,
} from './entries.js';
import type { TableCodec } from './table-codec.js';

const DISK_FAILURES = ['SLUICE_WRITE_FAILED', 'SLUICE_OUTCOME_UNKNOWN', 'SLUICE_IO'];

/**
 * A table's shared structures: an ordinary entry, but one that is read from the committed data and
 * journalled outside every commit, so that no rollback takes away what a value depends on.
 */
export class SharedStructures implements StructureStore {
  constructor(
    private readonly codec: TableCodec,
    private readonly key: Buffer,
  ) {}

  load(): Buffer | undefined {
    const { codec, key } = this;
    const { table } = codec;
    const snapshot = codec.store.view.current;
    const { settings } = table.definition;
    // Those of other settings go when this handle first writes.
    if (settings && findConflict(settings, codec.settings)) return undefined;
    // With dupSort, lmdb-js adds each longer list beside the others, and the longest sorts last.
    const last =
      table.dupSort && firstValue(codec, snapshot, { ...EVERYTHING, key, reverse: true });
    const found = last
      ? plainValue(codec, sliceOf(last))
      : findEntry(codec, snapshot, makeRecord(PUT, table.id, key));
    return found && ownCopy(found.bytes, found.start + codec.prefix, found.end);
  }

  update(change: () => Buffer | undefined): boolean {
    const { store, intent, settings } = this.codec;
    const { view, writer } = store;
    if (!writer) return false;
    const { appender, committer } = writer;
    try {
      // With dupSort a value is known by its bytes, so it must always be encoded the same way.
      return appender.underLock(settings.dupSort, () => {
        intent.checkAgainst(committer.batch.intents);
        intent.checkAgainst(committer.commit?.stage?.intents ?? []);
        grant(intent, view, appender);
        const list = change();
        if (!list) return;
        const records = new RecordBuffer();
        this.write(records, view.current, list);
        appender.appendAside(records);
      });
    } catch (error) {
      // If the disk goes on failing, it is the commit that reports it, as a rejection.
      const failed = error instanceof SluiceError && DISK_FAILURES.includes(error.code);
      if (failed && !settings.dupSort) return false;
      throw error;
    }
  }

  /** Puts the structures back after a clear: queued values, here and elsewhere, may use them. */
  carryOver(stage: Stage): void {
    const list = this.load();
    if (list) this.write(stage.records, stage.snapshot(), list);
  }

  private write(records: RecordBuffer, snapshot: Snapshot, list: Buffer): void {
    const { codec, key } = this;
    const { id, dupSort } = codec.table;
    if (!dupSort) return appendPut(codec, records, makeRecord(PUT, id, key), sliceOf(list), 0, 0);
    const addition = makeRecord(ADD_VALUE, id, key, storedValue(codec, sliceOf(list)));
    for (const record of [...removalsOfKey(codec, snapshot, key), addition]) records.append(record);
  }
}
