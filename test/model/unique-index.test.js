/* Few keys and few emails, so that writes of every kind keep running into a unique index. */
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { afterEach, beforeEach, test, vi } from 'vitest';
import { open } from '../../dist/index.js';
import { SCALE, SEED } from '../crash/disk/random.js';
import { sized } from '../support/scale.js';
import { storePath } from '../support/stores.js';
import { Reference } from './reference.js';
import { checkRange } from './runner.js';
import { storeOptions } from './store-options.js';

const NOT_UNIQUE = 'SLUICE_NOT_UNIQUE';
const indexes = { list: { field: 'list', unique: true, multi: true }, n: { field: 'n' } };

const small = fc.integer({ min: 0, max: 5 });
const value = fc.record(
  { n: small, list: fc.array(small, { maxLength: 2 }) },
  { noNullPrototype: true },
);
const put = fc.record({ key: small, value, ttl: fc.constantFrom(undefined, 1000) });
const { write } = fc.letrec((tie) => ({
  write: fc.oneof(
    { maxDepth: 3 },
    { weight: 5, arbitrary: put },
    fc.record({ key: small }),
    fc.record({
      unit: fc.constantFrom('batch', 'ifNoExists', 'transaction'),
      key: small,
      writes: fc.array(tie('write'), { maxLength: 3 }),
    }),
  ),
}));
const pause = fc.constantFrom('nothing', 'nothing', 'time', 'reopen', 'rebuild');
const program = fc.array(fc.tuple(fc.array(write, { maxLength: 6 }), pause), { minLength: 4 });

/** A callback inside a unit has a result of its own, so only the outermost unit is one. */
function start(db, { unit, key, value, ttl, writes }, isInside) {
  if (!unit) return value ? db.put(key, structuredClone(value), { ttl }) : db.remove(key);
  const body = () => writes.forEach((inner) => start(db, inner, true));
  if (unit === 'ifNoExists') return db.ifNoExists(key, body);
  return unit === 'batch' || isInside ? db.batch(body) : db.transaction(body).then(() => true);
}

/** Returns what the write should settle with. */
function apply(reference, { unit, key, value, ttl, writes }) {
  if (unit) {
    if (unit === 'ifNoExists' && reference.find(key)) return false;
    const { entries } = reference;
    if (writes.every((inner) => apply(reference, inner) !== NOT_UNIQUE)) return true;
    reference.entries = entries;
    return NOT_UNIQUE;
  }
  const shares = (other) =>
    other.key !== key && other.value.list.some((n) => value.list.includes(n));
  if (value && reference.live.some(shares)) return NOT_UNIQUE;
  if (value) reference.put({ key, value, expires: ttl && Date.now() + ttl });
  else reference.remove(key);
  return true;
}

beforeEach(() => vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => vi.useRealTimers());

test(
  'a unique index refuses just the writes that a sorted array would',
  { tags: 'scaled' },
  async () => {
    const path = storePath();
    const property = fc.asyncProperty(program, fc.boolean(), async (turns, cache) => {
      const options = { indexes, expiry: true, cache, ...storeOptions({ segmentSize: 700 }) };
      const reference = new Reference(options);
      let db = open(path, options);
      try {
        for (const [writes, pause] of turns) {
          const outcomes = await Promise.allSettled(writes.map((each) => start(db, each, false)));
          assert.deepEqual(
            outcomes.map(({ value, reason }) => reason?.code ?? value),
            writes.map((each) => apply(reference, each)),
          );
          if (pause === 'time') vi.setSystemTime(Date.now() + 1000);
          if (pause === 'rebuild') db.dropIndex('list');
          if (pause === 'rebuild' || pause === 'reopen')
            db = await db.close().then(() => open(path, options));
          checkRange(db, reference, {});
          for (let key = 0; key <= 5; key++)
            assert.deepEqual(db.get(key), reference.find(key)?.value);
        }
      } finally {
        await db.close();
        rmSync(path, { recursive: true });
      }
    });
    await fc.assert(property, { seed: SEED, numRuns: Math.ceil(sized(5, 50) * SCALE) });
  },
);
