import { sliceOf } from '../bytes.js';
import { SluiceError } from '../errors.js';
import { keyEnd, RECORD_HEADER_SIZE } from '../journal/record.js';
import { mayBeName } from '../tree/table-record.js';
import type { Binding } from './binding.js';

/** Whether the probe's key is the one under which the root holds a named table. */
export function namesTable({ store }: Binding, probe: Buffer): boolean {
  const { tables } = store.view;
  const end = keyEnd(probe, 0);
  if (probe[end - 1] !== 0 || tables.namesSeen.size === 0) return false;
  const key = probe.subarray(RECORD_HEADER_SIZE, end);
  return (
    mayBeName(sliceOf(key)) && tables.get(key.toString('utf8', 0, key.length - 1)) !== undefined
  );
}

function textOf(probe: Buffer): string {
  return probe.toString('utf8', RECORD_HEADER_SIZE, keyEnd(probe, 0));
}

/** Throws if writing under this key would harm the shared structures or a named database. */
export function checkNotReserved(
  binding: Binding,
  key: unknown,
  probe: Buffer,
  put: boolean,
): void {
  if (binding.isStructuresKey(probe, RECORD_HEADER_SIZE, keyEnd(probe, 0))) {
    throw new SluiceError('SLUICE_RESERVED_KEY', 'That key holds the shared structures');
  }
  const { tables } = binding.store.view;
  if (!binding.isRoot || tables.namesSeen.size === 0) return;
  if (typeof key === 'number') return;
  const text = typeof key === 'string' ? key : textOf(probe);
  if ((put && tables.get(text)) || namesTable(binding, probe)) {
    const message = `The key ${JSON.stringify(text)} is the name of a database`;
    throw new SluiceError('SLUICE_RESERVED_KEY', message);
  }
}
