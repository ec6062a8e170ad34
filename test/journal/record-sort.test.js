import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ADD_VALUE, makeRecord, PUT, RecordBuffer } from '../../build/journal/record.js';
import { sortLatest } from '../../build/journal/record-sort.js';
import { SCALE, SEED } from '../crash/disk/random.js';

const DUP_SORT_TABLE = 256;

function expectSorted(entries) {
  const records = new RecordBuffer();
  const latest = new Map();
  const offsets = Int32Array.from(entries, ([table, key, value]) => {
    const at = records.length;
    const dupSort = table === DUP_SORT_TABLE;
    records.append(makeRecord(dupSort ? ADD_VALUE : PUT, table, key, value));
    // A space sorts below every hex digit, as the end of a key does below every byte.
    const parts = [
      String(table).padStart(4),
      key.toString('hex'),
      dupSort && value.toString('hex'),
    ];
    latest.set(parts.join(' '), at);
    return at;
  });
  const wanted = [...latest.keys()].sort().map((identity) => latest.get(identity));
  expect([...sortLatest(records.bytes, offsets)]).toEqual(wanted);
}

test('the last record of each entry comes out, in the order of the tree', () => {
  const bytes = (minLength, maxLength) =>
    fc.array(fc.constantFrom(0, 0, 1, 255), { minLength, maxLength, size: 'max' });
  const key = fc
    .tuple(fc.constantFrom(0, 3, 4, 8, 21), fc.constantFrom(0, 7), bytes(1, 5))
    .map(([length, filler, rest]) =>
      Buffer.concat([Buffer.alloc(length, filler), Buffer.from(rest)]),
    );
  const entries = fc.constantFrom([0], [DUP_SORT_TABLE], [0, 1, DUP_SORT_TABLE]).chain((tables) => {
    const entry = fc.tuple(fc.constantFrom(...tables), key, bytes(1, 2).map(Buffer.from));
    return fc.array(entry, { maxLength: 600, size: 'max' });
  });
  fc.assert(fc.property(entries, expectSorted), { seed: SEED, numRuns: 150 * SCALE });
});

test('keys that are already in order, all equal, or prefixes of each other', () => {
  const value = Buffer.of(1);
  const keyed = (length, keyOf) => Array.from({ length }, (_, i) => [0, keyOf(i), value]);
  expectSorted(keyed(300, (i) => Buffer.of(i >> 8, i)));
  expectSorted(keyed(300, (i) => Buffer.of(Math.min(i, 255))));
  expectSorted(keyed(300, () => Buffer.from('the same key')));
  expectSorted(keyed(3000, (i) => Buffer.alloc(1 + ((i * 7) % 1900), 9)));
});
