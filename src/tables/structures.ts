import { isDeepStrictEqual } from 'node:util';
import { EVERYTHING } from '../base/byte-range.js';
import { sliceOf } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import { findConflict } from '../base/settings.js';
import { ownCopy } from '../encoding/keys.js';
import type { StructureStore } from '../encoding/record-codec.js';
import { ADD_VALUE, makeRecord, PUT, RecordBuffer } from '../journal/record.js';
import type { Snapshot } from '../view/snapshot.js';
import { removalsOfKey } from '../write-queue/key-removals.js';
import type { Stage } from '../write-queue/stage.js';
import { grant, type WriteIntent } from '../write-queue/write-intent.js';
import { appendPut, findEntry, firstValue, plainValue, storedValue } from './entries.js';
import type { EntryFormat } from './entry-format.js';

const DISK_FAILURES = ['SLUICE_WRITE_FAILED', 'SLUICE_OUTCOME_UNKNOWN', 'SLUICE_IO'];

/**
 * A table's shared structures: an ordinary entry, but one that is read from the committed data and
 * journalled outside every commit, so that no rollback takes away what a value depends on.
 */
export class SharedStructures implements StructureStore {
  private readonly key: Buffer;

  constructor(
    private readonly format: EntryFormat,
    private readonly intent: WriteIntent,
    private readonly decode: (list: Buffer) => unknown,
  ) {
    this.key = format.structuresKey as Buffer;
  }

  load(): Buffer | undefined {
    const { intent } = this;
    const list = this.read();
    if (!list) return undefined;
    intent.isBound = true;
    this.relyOn(list);
    return list;
  }

  update(change: () => Buffer | undefined): boolean {
    const { intent } = this;
    const { store, settings } = this.format;
    const { view, writeSide } = store;
    if (!writeSide) return false;
    const { appender, writer } = writeSide;
    try {
      // With dupSort a value is known by its bytes, so it must always be encoded the same way.
      return appender.underLock(settings.dupSort, () => {
        intent.checkAgainst(writer.batch.tables.intentsOn(intent.table));
        intent.checkAgainst(writer.commit?.batch.tables.intentsOn(intent.table) ?? []);
        grant(intent, view, appender);
        const list = change();
        if (!list) return;
        const records = new RecordBuffer();
        this.write(records, view.current, list);
        appender.appendAside(records);
        this.relyOn(Buffer.from(list));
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
    const list = this.read();
    if (list) this.write(stage.records, stage.snapshot(), list);
  }

  private read(): Buffer | undefined {
    const { format, key } = this;
    const { table } = format;
    const snapshot = format.store.view.current;
    const { settings } = table.definition;
    if (this.intent.incarnation !== table.incarnation) return undefined;
    // Those of other settings go when this handle first writes.
    if (settings && findConflict(settings, format.settings)) return undefined;
    // With dupSort, lmdb-js adds each longer list beside the others, and the longest sorts last.
    const last =
      table.dupSort && firstValue(format, snapshot, { ...EVERYTHING, key, reverse: true });
    const found = last
      ? plainValue(format, sliceOf(last))
      : findEntry(format, snapshot, makeRecord(PUT, table.id, key));
    return found && ownCopy(found.bytes, found.start + format.prefix, found.end);
  }

  /**
   * Structures only grow, with two exceptions, each followed by a new definition of the table. Until
   * their key is recorded, a clear by an opener that does not know it takes them along. And a replica
   * that is set back gets those of its new primary.
   */
  private relyOn(list: Buffer): void {
    this.intent.hasItsStructures = () => this.stillHolds(list);
  }

  private stillHolds(loaded: Buffer): boolean {
    const stored = this.read();
    if (!stored) return false;
    return stored.equals(loaded) || hasGrownFrom(this.decode(loaded), this.decode(stored));
  }

  private write(records: RecordBuffer, snapshot: Snapshot, list: Buffer): void {
    const { format, key } = this;
    const { id, dupSort } = format.table;
    if (!dupSort) return appendPut(format, records, makeRecord(PUT, id, key), sliceOf(list), 0, 0);
    const addition = makeRecord(ADD_VALUE, id, key, storedValue(format, sliceOf(list)));
    records.append(removalsOfKey(format.table, snapshot, key));
    records.append(addition);
  }
}

/** Structures are a list, or with some options of the encoders a map or an object of lists. */
function hasGrownFrom(before: unknown, after: unknown): boolean {
  if (Array.isArray(before)) {
    return Array.isArray(after) && isDeepStrictEqual(before, after.slice(0, before.length));
  }
  if (typeof before !== 'object' || !before) return true;
  const later = new Map(entriesOf(after));
  return entriesOf(before).every(([name, list]) => hasGrownFrom(list, later.get(name)));
}

function entriesOf(lists: unknown): [unknown, unknown][] {
  return lists instanceof Map ? [...(lists as Map<unknown, unknown>)] : Object.entries(lists ?? {});
}
