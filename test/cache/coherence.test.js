import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { runProcess } from '../support/processes.js';
import { nextTurn, openFresh } from '../support/stores.js';

describe('an entry that was hit, and then evicted by another database,', () => {
  test.for([
    ['a put', (db) => db.put('mode', 'new'), 'new'],
    ['a removal', (db) => db.remove('mode'), undefined],
    ['removeRange', (db) => db.removeRange(), undefined],
    ['a clear', (db) => db.clearAsync(), undefined],
  ])('follows %s', async ([, change, expected]) => {
    const root = openFresh({ noSync: true });
    const [flags, rows] = ['flags', 'rows'].map((name) => root.openDB(name, { cache: true }));
    const count = 17_000;
    for (let i = 0; i < count; i++) rows.put(i, i);
    await flags.put('mode', 'old');
    expect([flags.get('mode'), flags.get('mode')]).toEqual(['old', 'old']);
    for (let i = 0; i < count; i++) rows.get(i);
    await change(root.openDB('flags'));
    rows.get(0);
    expect(flags.get('mode')).toBe(expected);
  });
});

test('an object that is changed and put under another key leaves the first entry as it was', async () => {
  const db = openFresh({ cache: true });
  const other = db.openDB('other', { cache: true });
  const reused = {};
  for (let n = 0; n < 3; n++) db.put(n, Object.assign(reused, { n }));
  await db.committed;
  expect([0, 1, 2].map((key) => db.get(key).n)).toEqual([0, 1, 2]);
  await other.put('copy', Object.assign(db.get(0), { n: 9 }));
  await db.transaction(() => (db.put('undone', Object.assign(db.get(1), { n: 9 })), ABORT));
  expect([db.get(0).n, db.get(1).n, other.get('copy').n]).toEqual([0, 1, 9]);
});

test.for([
  ['json', NaN],
  ['json', -0],
  ['msgpack', 'lone \ud800'],
  ['string', 'lone \ud800'],
  ['ordered-binary', 5n],
])('with %s, the primitive %s is read as it is without a cache', async ([encoding, value]) => {
  const db = openFresh({ cache: true, encoding });
  await db.put('k', value);
  expect(db.get('k')).toBe(db.openDB(null, { encoding }).get('k'));
});

test('with cachePuts: false, only reads fill the cache', async () => {
  const db = openFresh({ cache: true, cachePuts: false });
  await db.put('k', { n: 1 });
  expect(db.get('k')).toBe(db.get('k'));
  const object = { n: 2 };
  const stored = db.put('k', object);
  expect(db.get('k')).toEqual({ n: 1 });
  await stored;
  expect(db.get('k')).toEqual(object);
  expect(db.get('k')).not.toBe(object);
});

test('a write through another handle reaches the cached entry of any string or number', async () => {
  const db = openFresh({ cache: true, noSync: true });
  const other = db.openDB(null);
  const unit = fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code));
  const low = fc.constantFrom('\0', '\x04', '\x1b', '\x1c', '\ud800', '\udc00', 'a');
  const key = fc.oneof(fc.string({ unit: fc.oneof(unit, low), maxLength: 5 }), fc.double());
  const keys = fc.sample(key, { seed: 1, numRuns: 1000 });
  for (const value of ['old', 'new']) {
    await Promise.all(keys.map((each) => other.put(each, value)));
    await nextTurn();
    expect(keys.filter((each) => db.get(each) !== value || db.get(each) !== value)).toEqual([]);
  }
});

test(
  'memory does not follow the number of puts of the same objects, or of handles',
  { tags: 'slow' },
  async () => {
    const grown = await runProcess(
      async ({ open }) => {
        const db = open({ cache: { cacheSize: 8 } });
        const objects = Array.from({ length: 100 }, (_, n) => ({ n }));
        const heapAfter = async (rounds) => {
          for (let round = 0; round < rounds; round++) {
            objects.forEach((object, key) => db.put(key, object));
            db.openDB(null, { cache: true }).get(0);
            await db.committed;
          }
          // Finalizers and the compiler's threads let go a little later. A leak is in every sample.
          const samples = [];
          while (samples.length < 8) {
            await new Promise((done) => setTimeout(done, 10));
            gc();
            samples.push(process.memoryUsage().heapUsed);
          }
          return Math.min(...samples);
        };
        const { gc } = globalThis;
        const before = await heapAfter(50);
        console.log((await heapAfter(600)) - before);
      },
      undefined,
      ['--expose-gc'],
    );
    expect(Number(grown)).toBeLessThan(1_000_000);
  },
);
