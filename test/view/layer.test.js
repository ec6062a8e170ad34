import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EVERYTHING } from '../../build/base/byte-range.js';
import { makeRecord, PUT, RecordBuffer } from '../../build/journal/record.js';
import { Layer } from '../../build/view/layer.js';
import { LayerCursor } from '../../build/view/layer-cursor.js';
import { hashRecord, NONE } from '../../build/view/record-index.js';

const SEED = Number(process.env.SEED ?? 20261220);
const SCALE = Number(process.env.SCALE ?? 1);
const TABLE = 1;
/** Enough to fill several chunks of the key order, and to grow the hash index many times. */
const KEYS = 1009;

const recordOf = (key) => makeRecord(PUT, TABLE, Buffer.of(key >> 8, key));

function walk(layer, limit, reverse) {
  const cursor = new LayerCursor(layer, TABLE, { ...EVERYTHING, reverse }, NONE, limit);
  const offsets = [];
  while (cursor.next()) offsets.push(cursor.record);
  return offsets;
}

const share = fc.double({ min: 0, max: 1, noNaN: true });
const round = fc.record({
  count: fc.oneof(fc.nat(40), fc.nat(700)),
  first: fc.nat(KEYS),
  stride: fc.oneof(fc.constant(1), fc.nat(KEYS)),
  kept: fc.oneof(fc.constant(1), share),
  seen: fc.oneof(fc.constant(1), share),
});

test('a layer finds and orders the newest records below any limit, through rollbacks', () => {
  const size = recordOf(0).length;
  const property = fc.property(fc.array(round, { maxLength: 20, size: 'max' }), (rounds) => {
    const layer = new Layer(new RecordBuffer());
    const written = [];
    for (const { count, first, stride, kept, seen } of rounds) {
      for (let i = 0; i < count; i++) {
        written.push((first + i * stride) % KEYS);
        layer.records.append(recordOf(written.at(-1)));
      }
      const visible = Math.floor(written.length * seen);
      const newest = new Array(KEYS).fill(NONE);
      written.slice(0, visible).forEach((key, i) => (newest[key] = i * size));
      const found = newest.map((_, key) => {
        const probe = recordOf(key);
        return layer.find(probe, hashRecord(probe, 0), visible * size);
      });
      const ordered = newest.filter((offset) => offset !== NONE);
      expect(found.join()).toBe(newest.join());
      expect(walk(layer, visible * size, false).join()).toBe(ordered.join());
      expect(walk(layer, visible * size, true).join()).toBe(ordered.reverse().join());
      written.length = Math.floor(written.length * kept);
      layer.truncate(written.length * size);
    }
  });
  fc.assert(property, { seed: SEED, numRuns: 30 * SCALE });
});
