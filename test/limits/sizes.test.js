import { describe, expect, test } from 'vitest';
import { MAX_COMMIT_SIZE, MAX_NESTING, MAX_VALUE_SIZE, MiB } from '../../build/base/limits.js';
import { runProcess } from '../support/processes.js';
import { openFresh, reopen, storePath, withCode } from '../support/stores.js';
import { tally } from '../support/tally.js';

const HEAVY = Boolean(process.env.HEAVY);

test(
  'a value of 256 MiB is read back from the journal and from the tree',
  { tags: 'slow' },
  async () => {
    const db = openFresh({ encoding: 'binary' });
    const value = Buffer.alloc(256 * MiB, 'a pattern of 23 bytes. ');
    await db.put('large', value);
    expect(db.getBinaryFast('large').equals(value)).toBe(true);
    expect((await reopen(db)).getBinaryFast('large').equals(value)).toBe(true);
    tally('MiB in the largest value', 256);
  },
);

test.runIf(HEAVY)(
  'a commit of 1 GiB is stored whole',
  { tags: 'slow', timeout: 300_000 },
  async () => {
    let db = openFresh({ encoding: 'binary' });
    const valueOf = (key) => Buffer.alloc(MiB, `value ${key} `);
    await db.transaction(() => {
      for (let key = 0; key < 1024; key++) db.put(key, valueOf(key));
    });
    db = await reopen(db);
    const whole = db.getRange().map(({ key, value }) => value.equals(valueOf(key))).asArray;
    expect(whole).toEqual(Array(1024).fill(true));
    tally('MiB in the largest commit', 1024);
  },
);

test.runIf(HEAVY)(
  'the put that overfills a commit is refused alone',
  { tags: 'slow' },
  async () => {
    const db = openFresh({ encoding: 'binary' });
    const value = Buffer.alloc(MAX_COMMIT_SIZE / 4);
    const commit = db.transaction(() => {
      for (const key of [1, 2, 3]) db.put(key, value);
      db.put(4, value);
    });
    const other = db.put('other', 'value');
    await expect(commit).rejects.toThrow(withCode('SLUICE_COMMIT_TOO_LARGE'));
    await other;
    expect(db.getKeys().asArray).toEqual(['other']);
  },
);

/** Node's own `maxRSS` would start at the peak of the parent process. */
function memoryOf(field) {
  const status = require('node:fs').readFileSync('/proc/self/status', 'utf8');
  return parseInt(status.split(`${field}:`)[1]) * 1024;
}

/** Like `runProcess`, with `memoryOf` as a third argument. */
const runMeasured = (main, ...rest) =>
  runProcess(`(...given) => (${main})(...given, ${memoryOf})`, ...rest);

describe.runIf(process.platform === 'linux')('with little memory', () => {
  // Pages that are never touched are not resident, so the peak shows whether the value was copied.
  test.for([
    ['binary', 'bytes'],
    ['msgpack', 'bytes'],
    ['msgpack', 'floats'],
    ['string', 'text'],
  ])(
    'an oversized value is refused before it is copied: %s, %s',
    { tags: 'slow' },
    async ([encoding, kind]) => {
      const output = await runMeasured(
        async ({ open }, { path, encoding, kind, size }, memoryOf) => {
          const db = open(path, { encoding });
          const make = {
            bytes: () => Buffer.alloc(size),
            floats: () => new Float64Array(size / 8),
            text: () => 'é'.repeat(size / 2),
          };
          const value = make[kind]();
          // Measuring a string joins its pieces, which is no copy of ours.
          if (kind === 'text') Buffer.byteLength(value);
          const before = memoryOf('VmHWM');
          let code;
          try {
            db.put('large', value);
          } catch (error) {
            code = error.code;
          }
          const grown = memoryOf('VmHWM') - before;
          await db.put('small', 'value');
          console.log(JSON.stringify({ code, grown, keys: db.getKeys().asArray }));
        },
        { path: storePath(), encoding, kind, size: MAX_VALUE_SIZE + 8 },
      );
      const { code, grown, keys } = JSON.parse(output);
      expect([code, keys]).toEqual(['SLUICE_VALUE_TOO_LARGE', ['small']]);
      expect(grown).toBeLessThan(32 * MiB);
    },
  );

  test('a producer that never awaits its puts is slowed down', { tags: 'slow' }, async () => {
    const output = await runMeasured(
      async ({ open }, path, memoryOf) => {
        const db = open(path, { [Symbol.for('sluicedb.tuning')]: { segmentSize: 2 ** 21 } });
        const value = { text: 'x'.repeat(4000) };
        for (let turn = 0; turn < 600; turn++) {
          for (let i = 0; i < 250; i++) db.put((turn * 250 + i) % 2000, value);
          await new Promise(setImmediate);
        }
        await db.put('last', 1);
        console.log(JSON.stringify([db.getCount(), memoryOf('VmHWM')]));
      },
      storePath(),
      ['--max-old-space-size=48'],
    );
    const [count, peak] = JSON.parse(output);
    expect(count).toBe(2001);
    // It has written 570 MiB.
    expect(peak).toBeLessThan(400 * MiB);
  });

  test('a put that finds no memory is refused alone', async () => {
    const output = await runMeasured(async ({ open }, path, memoryOf) => {
      const db = open(path, { encoding: 'binary' });
      await db.put('before', 'value');
      const value = Buffer.alloc(400 * 2 ** 20);
      const cap = memoryOf('VmData') + 200 * 2 ** 20;
      require('node:child_process').execFileSync('prlimit', [`-p${process.pid}`, `--data=${cap}`]);
      try {
        await db.put('large', value);
      } catch (error) {
        console.log(error.code);
      }
      await db.put('after', 'value');
      console.log(db.getKeys().asArray.join());
    }, storePath());
    expect(output).toBe('SLUICE_COMMIT_TOO_LARGE\nafter,before');
  });
});

describe('a cyclic value', () => {
  const cycle = { name: 'cycle' };
  cycle.self = cycle;

  test.for(['msgpack', 'json', 'cbor'])(
    'is refused by %s, and the batch commits',
    async (encoding) => {
      const db = openFresh({ encoding });
      db.put('before', { name: 'before' });
      expect(() => db.put('cycle', cycle)).toThrow(
        withCode('SLUICE_INVALID_VALUE', /c(ycle|ircular)/),
      );
      await db.put('after', { name: 'after' });
      expect(db.getRange().asArray.map(({ value }) => value.name)).toEqual(['after', 'before']);
    },
  );

  test('is stored with structuredClone', async () => {
    const db = openFresh({ encoder: { structuredClone: true } });
    await db.put('cycle', cycle);
    const value = db.get('cycle');
    expect(value.self).toBe(value);
  });
});

test('transactions nest up to the limit, and one more is refused', () => {
  const db = openFresh();
  const nest = (depth) =>
    db.transactionSync(() => (depth === 1 ? void db.put('key', 1) : nest(depth - 1)));
  expect(() => nest(MAX_NESTING + 2)).toThrow(withCode('SLUICE_NESTING_TOO_DEEP'));
  expect(db.get('key')).toBeUndefined();
  nest(MAX_NESTING);
  expect(db.get('key')).toBe(1);
});

test('a stack that overflows inside nested transactions undoes them all, and writing goes on', () => {
  const db = openFresh();
  // Each offset runs out of stack in another place.
  for (let offset = 0; offset < 40; offset++) {
    const pad = (frames, then) => (frames === 0 ? then() : [pad(frames - 1, then)]);
    const nest = () => db.transactionSync(() => (db.putSync('key', 1), pad(60, nest)));
    expect(() => pad(offset, nest)).toThrow(/call stack/);
    expect(db.get('key')).toBeUndefined();
    expect(db.putSync('offset', offset)).toBe(true);
  }
});
