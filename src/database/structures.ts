import { EVERYTHING } from '../byte-range.js';
import { sliceOf } from '../bytes.js';
import { ownCopy } from '../encoding/keys.js';
import type { StructureStore } from '../encoding/record-codec.js';
import { SluiceError } from '../errors.js';
import { ADD_VALUE, makeRecord, PUT, RecordBuffer } from '../journal/record.js';
import { findConflict } from '../settings.js';
import type { Snapshot } from '../view/snapshot.js';
import { grant } from '../write-queue/claim.js';
import type { Stage } from '../write-queue/stage.js';
import type { Binding } from './binding.js';
import {
  appendPut,
  findEntry,
  firstValue,
  plainValue,
  removalsOfKey,
  storedValue,
} from './entries.js';

const DISK_FAILURES = ['SLUICE_WRITE_FAILED', 'SLUICE_OUTCOME_UNKNOWN', 'SLUICE_IO'];

/**
 * A table's shared structures: an ordinary entry, but one that is read from the committed data and
 * journalled outside every commit, so that no rollback takes away what a value depends on.
 */
export class SharedStructures implements StructureStore {
  constructor(
    private readonly binding: Binding,
    private readonly key: Buffer,
  ) {}

  load(): Buffer | undefined {
    const { binding, key } = this;
    const { table } = binding;
    const snapshot = binding.store.view.current;
    const { settings } = table.definition;
    // Those of other settings go when this handle first writes.
    if (settings && findConflict(settings, binding.settings)) return undefined;
    // With dupSort, lmdb-js adds each longer list beside the others, and the longest sorts last.
    const last =
      table.dupSort && firstValue(binding, snapshot, { ...EVERYTHING, key, reverse: true });
    const found = last
      ? plainValue(binding, sliceOf(last))
      : findEntry(binding, snapshot, makeRecord(PUT, table.id, key));
    return found && ownCopy(found.bytes, found.start + binding.prefix, found.end);
  }

  update(change: () => Buffer | undefined): boolean {
    const { store, claim, settings } = this.binding;
    const { view, writer } = store;
    if (!writer) return false;
    const { appender, committer } = writer;
    try {
      // With dupSort a value is known by its bytes, so it must always be encoded the same way.
      return appender.underLock(settings.dupSort, () => {
        claim.checkAgainst(committer.batch.claims);
        claim.checkAgainst(committer.commit?.stage?.claims ?? []);
        grant(claim, view, appender);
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
    const { binding, key } = this;
    const { id, dupSort } = binding.table;
    if (!dupSort) return appendPut(binding, records, makeRecord(PUT, id, key), sliceOf(list), 0, 0);
    const addition = makeRecord(ADD_VALUE, id, key, storedValue(binding, sliceOf(list)));
    for (const record of [...removalsOfKey(binding, snapshot, key), addition])
      records.append(record);
  }
}
