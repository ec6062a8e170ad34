/*
 * An index is a hidden table that maps the keys in the index to the keys of the entries. That of
 * a unique index is a plain table, and any other has dupSort. It covers every stored entry, also
 * one that has expired, so that it never depends on the clock.
 */
import { EVERYTHING } from '../../base/byte-range.js';
import { cloneSlice, sliceOf } from '../../base/bytes.js';
import { SluiceError } from '../../base/errors.js';
import { ADD_VALUE, makeRecord, PUT, REMOVE, REMOVE_VALUE } from '../../journal/record.js';
import type { Store } from '../../store/store.js';
import { hasPassed } from '../../tables/entry-format.js';
import type { IndexTable, Table } from '../../view/table.js';
import type { Stage } from '../../write-queue/stage.js';
import { indexRemoval, storedExpiry } from '../expiry/expiry-index.js';
import { decodeKey } from '../ranges.js';
import { indexError, showKey } from './index-errors.js';
import { FieldReader, type IndexKeys, without } from './index-keys.js';
import { fromStoredForm } from './key-form.js';

const NONE: Buffer[] = [];

/** Changes the indexes of one table on a stage, just before the record that changes an entry. */
export class IndexWriter {
  readonly reader: FieldReader;

  constructor(
    store: Store,
    private readonly stage: Stage,
    private readonly table: Table,
  ) {
    this.reader = FieldReader.of(store, table);
  }

  /** Throws if a unique index refuses these keys to the entry. It changes nothing. */
  check(key: Buffer, wanted: IndexKeys): void {
    for (const [i, index] of this.table.indexes.entries()) {
      if (this.isKept(index)) for (const each of wanted[i]) this.checkFree(index, each, key);
    }
  }

  checkFree(index: IndexTable, indexKey: Buffer, key: Buffer): void {
    const holder = this.rivalFor(index, indexKey, key);
    if (!holder || this.hasExpired(holder)) return;
    const { codec, indexKeys } = this.reader;
    const [first, second] = [holder, key].map((k) => showKey(decodeKey(codec, sliceOf(k))));
    const shown = showKey(fromStoredForm(indexKeys.read(indexKey, 0, indexKey.length)));
    const problem = `is unique, so ${second} cannot have the key ${shown}: ${first} has it`;
    throw indexError('SLUICE_NOT_UNIQUE', this.table, index.definition.index.name, problem);
  }

  /** Gives the entry these keys, which have been checked, or without them none. */
  update(key: Buffer, wanted?: IndexKeys): void {
    const stored = this.storedKeys(key);
    for (const [i, index] of this.table.indexes.entries()) {
      if (!this.isKept(index)) continue;
      const [before, after] = [stored[i], wanted?.[i] ?? NONE];
      for (const indexKey of without(before, after)) this.remove(index, indexKey, key);
      for (const indexKey of without(after, before)) this.add(index, indexKey, key);
    }
  }

  /** The key has been checked, so any entry that holds it has expired. */
  add(index: IndexTable, indexKey: Buffer, key: Buffer): void {
    const holder = this.rivalFor(index, indexKey, key);
    if (holder) this.removeExpired(holder);
    this.stage.records.append(makeRecord(index.dupSort ? ADD_VALUE : PUT, index.id, indexKey, key));
  }

  isStored(key: Buffer): boolean {
    const { stage, table } = this;
    return stage.snapshot().get(table, makeRecord(PUT, table.id, key)) !== undefined;
  }

  hasExpired(key: Buffer): boolean {
    return hasPassed(this.expiryOf(key));
  }

  /** Does now what a sweep would do. */
  removeExpired(key: Buffer): void {
    const { stage, table } = this;
    const byTime = stage.view.expiryIndexOf(table);
    if (byTime) stage.records.append(indexRemoval(byTime, this.expiryOf(key), key));
    this.update(key);
    stage.records.append(makeRecord(REMOVE, table.id, key));
  }

  /** The key of the entry that has this key of a unique index. */
  holderOf(index: IndexTable, indexKey: Buffer): Buffer | undefined {
    const found = this.stage.snapshot().get(index, makeRecord(PUT, index.id, indexKey));
    return found && cloneSlice(found);
  }

  /** The keys of the entry as it is stored now. */
  storedKeys(key: Buffer): IndexKeys {
    const { reader, table } = this;
    const { codec } = reader;
    const found = this.stage.snapshot().get(table, makeRecord(PUT, table.id, key), codec.inflation);
    if (!found) return table.indexes.map(() => NONE);
    try {
      const value = codec.decode(found);
      return table.indexes.map((index) => reader.keysOf(value, index));
    } catch (error) {
      if (!(error instanceof SluiceError)) throw error;
      // It must be possible to replace or remove a value that is damaged, or that stops a build.
      return table.indexes.map((index) => this.searchFor(index, key));
    }
  }

  private remove(index: IndexTable, indexKey: Buffer, key: Buffer): void {
    const { records } = this.stage;
    if (index.dupSort) return records.append(makeRecord(REMOVE_VALUE, index.id, indexKey, key));
    // Until a build has compared them, two entries may have the same key.
    if (index.definition.index.state === 'building' && this.rivalFor(index, indexKey, key)) return;
    records.append(makeRecord(REMOVE, index.id, indexKey));
  }

  /** Another entry that has this key, if the index is unique. */
  private rivalFor(index: IndexTable, indexKey: Buffer, key: Buffer): Buffer | undefined {
    const holder = index.dupSort ? undefined : this.holderOf(index, indexKey);
    return holder?.equals(key) ? undefined : holder;
  }

  private expiryOf(key: Buffer): number {
    const { stage, table } = this;
    return storedExpiry(stage.snapshot(), table, makeRecord(PUT, table.id, key));
  }

  private isKept(index: IndexTable): boolean {
    return index.definition.index.state !== 'outdated' && !this.stage.drops(index);
  }

  private searchFor(index: IndexTable, key: Buffer): Buffer[] {
    const found: Buffer[] = [];
    const cursor = this.stage.snapshot().cursor(index, EVERYTHING);
    try {
      while (cursor.next()) {
        const { bytes, start, end } = cursor.value;
        if (key.compare(bytes, start, end) === 0) found.push(cloneSlice(cursor.key));
      }
      return found;
    } finally {
      cursor.close();
    }
  }
}
