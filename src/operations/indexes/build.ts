/*
 * Fills an index from the entries that were there before it, in a series of small commits. Each
 * records how far it got, so any opener can go on with the next, also after a crash. Other writers
 * come in between, and keep the index right for the entries that they change.
 */
import { EVERYTHING } from '../../base/byte-range.js';
import { cloneSlice, sliceOf } from '../../base/bytes.js';
import { SluiceError } from '../../base/errors.js';
import { KiB, MiB } from '../../base/limits.js';
import { encodeDefinition, type IndexDefinition } from '../../journal/catalog.js';
import { DEFINE } from '../../journal/record.js';
import type { WriteSide } from '../../store/write-side.js';
import type { TableHandle } from '../../tables/table-handle.js';
import type { IndexTable } from '../../view/table.js';
import type { Stage } from '../../write-queue/stage.js';
import { define } from '../../write-queue/write-intent.js';
import { decodeKey } from '../ranges.js';
import { indexError, showKey } from './index-errors.js';
import type { FieldReader } from './index-keys.js';
import { IndexWriter } from './index-writer.js';

/** These keep one commit's hold on the writer lock to some milliseconds. */
const STEP_ENTRIES = 4 * KiB;
const STEP_BYTES = 4 * MiB;

interface Step {
  entries: [key: Buffer, indexKeys: Buffer[]][];
  isLast: boolean;
}

export function mayWrite({ connection, view }: TableHandle): boolean {
  return !connection.options.readOnly && connection.status === 'open' && view.tables.takesWrites;
}

/** Whether the running code could make synchronous commits. */
export function mayBuild(handle: TableHandle): boolean {
  if (!mayWrite(handle)) return false;
  const { writer, queue } = handle.store.writeSide as WriteSide;
  return !writer.commit && !queue.inCondition;
}

/** Empties an outdated index, so that writes keep it right from now on. */
export function restart({ store }: TableHandle, index: IndexTable): void {
  const { appender } = store.writeSide as WriteSide;
  const isDue = (): boolean => !index.dropped && index.definition.index.state === 'outdated';
  if (!isDue()) return;
  appender.underLock(true, () => {
    if (!isDue()) return;
    const { definition } = index;
    const building: IndexDefinition = { ...definition.index, state: 'building' };
    define(appender, { ...definition, index: building, born: appender.nextSequence() }, true);
  });
}

/** Returns once the index is ready or dropped. An entry that it cannot take stops it there. */
export function build(handle: TableHandle, index: IndexTable): void {
  restart(handle, index);
  const isDue = (): boolean => !index.dropped && index.definition.index.state === 'building';
  while (isDue()) {
    handle.queue.actSync((stage) => {
      if (isDue() && !stage.drops(index)) advance(handle, stage, index);
    });
  }
}

function advance({ store, table }: TableHandle, stage: Stage, index: IndexTable): void {
  const writer = new IndexWriter(store, stage, table);
  const { entries, isLast } = readStep(writer.reader, stage, index);
  const hasExpiry = writer.reader.codec.settings.expiry;
  for (const [key, indexKeys] of entries) {
    // It may have expired since it was read, and have given way to an earlier one of these.
    if (hasExpiry && !writer.isStored(key)) continue;
    // It must not keep a unique key from an entry that has not expired.
    if (writer.hasExpired(key)) {
      writer.removeExpired(key);
      continue;
    }
    for (const indexKey of indexKeys) {
      writer.checkFree(index, indexKey, key);
      writer.add(index, indexKey, key);
    }
  }
  const { definition } = index;
  const progress: IndexDefinition = isLast
    ? { ...definition.index, state: 'ready', reached: undefined }
    : { ...definition.index, reached: entries[entries.length - 1][0].toString('base64') };
  stage.records.appendControl(
    DEFINE,
    index.id,
    encodeDefinition({ ...definition, index: progress }),
  );
}

function readStep(reader: FieldReader, stage: Stage, index: IndexTable): Step {
  const { codec } = reader;
  const { name, reached } = index.definition.index;
  const start = reached === undefined ? undefined : Buffer.from(reached, 'base64');
  const cursor = stage
    .snapshot()
    .cursor(codec.table, { ...EVERYTHING, start, exclusiveStart: true });
  const entries: Step['entries'] = [];
  try {
    for (let size = 0; entries.length < STEP_ENTRIES && size < STEP_BYTES;) {
      if (!cursor.next()) return { entries, isLast: true };
      const key = cloneSlice(cursor.key);
      if (codec.isStructuresKey(key, 0, key.length)) continue;
      try {
        const value = codec.inflation ? cursor.inflatedValue(codec.inflation) : cursor.value;
        size += value.end - value.start;
        const indexKeys = codec.isExpired(value) ? [] : reader.keysOf(codec.decode(value), index);
        for (const indexKey of indexKeys) size += indexKey.length + key.length;
        entries.push([key, indexKeys]);
      } catch (cause) {
        if (!(cause instanceof SluiceError)) throw cause;
        const problem = `cannot take the entry ${showKey(decodeKey(codec, sliceOf(key)))}`;
        throw indexError(cause.code, codec.table, name, `${problem}: ${cause.message}`, cause);
      }
    }
    return { entries, isLast: false };
  } finally {
    cursor.close();
  }
}
