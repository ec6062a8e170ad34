/* Writes to a dupSort table, where an entry is a key and a value. `handle.writing` has been called. */
import { isCompressed } from '../base/stored-value.js';
import { ADD_VALUE, keyOf, makeRecord, REMOVE_VALUE } from '../journal/record.js';
import { appendValue, checkValueSize, findValue } from '../tables/entries.js';
import type { TableHandle } from '../tables/table-handle.js';
import { removalsOfKey } from '../write-queue/key-removals.js';
import type { Stage } from '../write-queue/stage.js';
import { checkWritableKey } from './reserved-keys.js';

export function addValue(
  handle: TableHandle,
  stage: Stage | undefined,
  userKey: unknown,
  value: unknown,
): true | Promise<boolean> {
  const { codec, queue } = handle;
  if (isStoredAsEncoded(handle)) return writeEncoded(handle, stage, userKey, value, ADD_VALUE);
  const forms = codec.storedForms(value);
  const key = writableKey(handle, userKey, true);
  const target = queue.target(codec.intent, stage);
  const record = makeRecord(ADD_VALUE, codec.table.id, key, forms[0]);
  if (hasOneForm(handle, forms)) {
    target.records.append(record);
  } else {
    queue.prepare((at) => {
      const snapshot = at.snapshot();
      // To add a value again in the same form changes nothing.
      const isOnlyForm = isPlain(forms) && !snapshot.mayHaveCompressedValue(codec.table, key);
      if (isOnlyForm || !findValue(codec, snapshot, key, forms)) at.records.append(record);
    });
  }
  return stage ? true : queue.written();
}

export function removeValue(
  handle: TableHandle,
  stage: Stage | undefined,
  userKey: unknown,
  value: unknown,
): boolean | Promise<boolean> {
  const { codec, queue } = handle;
  if (!stage && isStoredAsEncoded(handle))
    return writeEncoded(handle, stage, userKey, value, REMOVE_VALUE);
  const forms = codec.storedForms(value);
  const key = writableKey(handle, userKey, false);
  const { id } = codec.table;
  const target = queue.target(codec.intent, stage);
  const settle = (at: Stage): boolean => {
    const { records } = at;
    const before = records.length;
    // An earlier release may have stored the value in several of its forms.
    for (let found; (found = findValue(codec, at.snapshot(), key, forms));) {
      records.append(makeRecord(REMOVE_VALUE, id, key, found));
    }
    return records.length > before;
  };
  if (stage) return stage.attempt(settle);
  if (hasOneForm(handle, forms)) target.records.append(makeRecord(REMOVE_VALUE, id, key, forms[0]));
  else queue.prepare(settle);
  return queue.written();
}

/** In a transaction. A queued removal of a key is one record, as in any other table. */
export function removeAllValues(handle: TableHandle, stage: Stage, userKey: unknown): boolean {
  const { codec, queue } = handle;
  const key = writableKey(handle, userKey, false);
  const { records } = queue.target(codec.intent, stage);
  const removals = removalsOfKey(codec.table, stage.snapshot(), key);
  records.append(removals);
  return removals.length > 0;
}

function isStoredAsEncoded({ codec }: TableHandle): boolean {
  return !codec.inflation && !codec.structures;
}

/** The usual case, which allocates nothing. */
function writeEncoded(
  handle: TableHandle,
  stage: Stage | undefined,
  userKey: unknown,
  value: unknown,
  op: typeof ADD_VALUE | typeof REMOVE_VALUE,
): true | Promise<boolean> {
  const { codec, queue } = handle;
  const encoded = codec.encode(value);
  checkValueSize(codec, encoded);
  const lookupKey = codec.lookupKey(userKey);
  checkWritableKey(handle, userKey, lookupKey, op === ADD_VALUE);
  appendValue(codec, queue.target(codec.intent, stage).records, lookupKey, encoded, op);
  return stage ? true : queue.written();
}

function writableKey(handle: TableHandle, key: unknown, put: boolean): Buffer {
  const lookupKey = handle.codec.lookupKey(key);
  checkWritableKey(handle, key, lookupKey, put);
  return keyOf(lookupKey);
}

function isPlain([stored, other]: Buffer[]): boolean {
  return other === undefined && !isCompressed(stored, 0, stored.length);
}

/** If so, the record can be made without looking at what the key holds. */
function hasOneForm({ codec }: TableHandle, forms: Buffer[]): boolean {
  return forms.length === 1 && !codec.inflation;
}
