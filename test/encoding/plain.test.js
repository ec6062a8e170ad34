// msgpackr is the oracle: the shortcut for plain data must give its bytes and its values.
import fc from 'fast-check';
import { Packr } from 'msgpackr';
import { describe, expect, test } from 'vitest';
import { PlainReader } from '../../build/encoding/plain/reader.js';
import { DECLINED, output, PlainWriter } from '../../build/encoding/plain/writer.js';
import { SCALE, SEED } from '../crash/disk/random.js';
import { runProcess } from '../support/processes.js';
import { openFresh, reopen, storePath } from '../support/stores.js';

const sharedStructuresKey = Symbol.for('structures');
const runs = (count) => ({ seed: SEED, numRuns: count * SCALE });
const times = (length, make) => Array.from({ length }, (_, i) => make(i));

const EDGES = [0x20, 0x40, 0x80, 0x100, 0x8000, 0x10000, 2 ** 31, 2 ** 32];
const numbers = fc.oneof(
  fc.double(),
  fc.constantFrom(0, -0, ...EDGES.flatMap((edge) => [edge - 1, edge, -edge, -edge - 1])),
);
const strings = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 80, size: 'max' }),
  fc
    .tuple(
      fc.constantFrom(0, 3, 15, 30, 31, 47, 63, 254, 255, 1023, 4090),
      fc.constantFrom('', 'é'),
    )
    .map(([length, last]) => 'abcdefg'.repeat(600).slice(0, length) + last),
);
const names = fc.oneof(
  { arbitrary: fc.constantFrom('a', 'b', 'c', '0', '7', ''), weight: 5 },
  fc.constantFrom('__proto__', 'toJSON', 'é水', '"}) + ({', '\u2028\\', 'long'.repeat(20)),
);
const leaves = fc.oneof(
  fc
    .oneof(
      fc.nat().map((n) => n * 1000),
      fc.integer({ min: 0, max: 2 ** 41 }),
    )
    .map((ms) => new Date(ms)),
  fc.constantFrom(0, 1, 255, 256, 5000).map((length) => Buffer.alloc(length, 'bytes')),
  fc.constant([undefined]),
);
const { plain } = fc.letrec((tie) => ({
  plain: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(numbers, strings, fc.boolean(), fc.constant(null), leaves),
    fc.array(tie('plain'), { maxLength: 18 }),
    fc.array(fc.tuple(names, tie('plain')), { maxLength: 4 }).map(Object.fromEntries),
  ),
}));

/** msgpackr, and a writer and reader that know the structures which it has shared by now. */
function oracle(sharing, ...earlierValues) {
  let shared = sharing ? [] : undefined;
  const saveStructures = (list) => void (shared = list.map((names) => [...names]));
  const packr = new Packr(sharing ? { structures: [], saveStructures } : {});
  for (const value of earlierValues) packr.pack(value);
  return { packr, writer: new PlainWriter(shared), reader: new PlainReader(shared) };
}

function expectSame({ packr, writer, reader }, value) {
  const wanted = Buffer.from(packr.pack(value));
  const length = writer.write(value);
  expect(output.toString('hex', 0, length)).toBe(wanted.toString('hex'));
  const padded = Buffer.concat([Buffer.of(0xc3), wanted, Buffer.of(0xc3)]);
  expect(reader.read(padded, 1, padded.length - 1)).toStrictEqual(packr.unpack(wanted));
}

describe.each([false, true])('with shared structures: %s', (sharing) => {
  test('plain data gets the bytes and values that msgpackr gives it', () => {
    const property = fc.property(fc.array(plain, { maxLength: 6 }), (values) => {
      const codecs = oracle(sharing, ...values);
      for (const value of values) expectSame(codecs, value);
    });
    fc.assert(property, runs(300));
  });

  test('ids go round as in msgpackr when one value has more shapes than there are ids', () => {
    const shapes = fc.array(fc.nat(110), { minLength: 300, maxLength: 300 });
    const shaped = (list) => list.map((n) => ({ [`k${n}`]: { [`k${(n * 7) % 110}`]: n } }));
    const codecs = oracle(sharing, shaped(times(32, Number)));
    fc.assert(
      fc.property(shapes, (list) => expectSame(codecs, shaped(list))),
      runs(30),
    );
  });

  test('a shape that is read often enough to be compiled reads the same, whatever its names', () => {
    const keys = ['b', '1', '__proto__', '"}) + ({', '\u2028\\', "'`${x}", 'next', ''];
    const values = times(1200, (i) => Object.fromEntries(keys.map((key) => [key, [i, key]])));
    const codecs = oracle(sharing, values[0]);
    for (const value of values) expectSame(codecs, value);
  });

  test('spoilt bytes are declined, or read as msgpackr reads them', () => {
    const spoiling = fc.tuple(plain, fc.nat(), fc.nat(255), fc.nat(2));
    const property = fc.property(spoiling, ([value, place, byte, cut]) => {
      const { packr, reader } = oracle(sharing, value);
      const whole = Buffer.from(packr.pack(value));
      whole[place % whole.length] = byte;
      const end = Math.max(whole.length - cut, 1);
      const read = reader.read(whole, 0, end);
      if (read !== undefined) expect(read).toStrictEqual(packr.unpack(whole, end));
    });
    fc.assert(property, runs(1500));
  });
});

test('strings and arrays of every size of header are the same', () => {
  const codecs = oracle(false);
  for (const length of [0xfffe, 0xffff, 0x10000]) {
    expectSame(codecs, { a: 'x'.repeat(length), b: 'y' });
    expectSame(codecs, `${'x'.repeat(length - 1)}é`);
  }
  expectSame(codecs, new Array(0xffff).fill(1));
  expectSame(codecs, Object.fromEntries(times(300, (i) => [`k${i}`, i])));
});

test('objects that are used as maps neither fill the memory nor change the bytes', () => {
  const { packr, writer } = oracle(true, ...times(32, (i) => ({ [`shared${i}`]: i })));
  let declined = 0;
  for (let i = 0; i < 5000; i++) {
    const value = [{ shared3: i }, Object.fromEntries(times(10, (j) => [`${i}.${j}`, j]))];
    const length = writer.write(value);
    if (length === DECLINED) declined++;
    else expect(output.subarray(0, length).equals(packr.pack(value))).toBe(true);
  }
  // Each time that the writer forgets its shapes: these are charged 11 MB, and it keeps 4 MiB.
  expect(declined).toBe(2);
});

test('an object that gains a property before each put leaves no copy of its names each time', async () => {
  const main = async ({ open }, path) => {
    const db = open(path);
    const map = {};
    const buffers = async () => {
      globalThis.gc();
      await new Promise(setImmediate);
      globalThis.gc();
      return process.memoryUsage().arrayBuffers;
    };
    const before = await buffers();
    for (let i = 0; i < 1500; i++) {
      map[String(i).padStart(80, 'k')] = i;
      // This encodes it as a put does, and fills no journal.
      db.doesExist('key', map);
    }
    console.log(((await buffers()) - before) / 2 ** 20);
    await db.close();
  };
  expect(Number(await runProcess(main, storePath(), ['--expose-gc']))).toBeLessThan(8);
});

test('each property is written before the getter of the next one runs', () => {
  const reused = [0];
  const next = () => ((reused[0] += 1), reused);
  const getters = { get: next, enumerable: true };
  const { packr, writer } = oracle(false);
  const length = writer.write(Object.defineProperties({}, { p: getters, q: getters }));
  expect(packr.unpack(output, length)).toEqual({ p: [1], q: [2] });
});

test('definitions are told apart by all their bytes, also once the first ones are forgotten', () => {
  const { packr, reader } = oracle(false);
  // The names differ only where the hash does not look, or else fill the reader's memory.
  const nameOf = (i) => (i % 2 ? `${i % 7}.....` : String(i).padStart(200));
  for (let i = 0; i < 24_000; i++) {
    const bytes = packr.pack({ [nameOf(i % 12_000)]: i });
    expect(reader.read(bytes, 0, bytes.length)).toEqual({ [nameOf(i % 12_000)]: i });
  }
});

test('whatever is not plain is declined', () => {
  const cycle = [];
  cycle.push(cycle);
  const shrinking = {
    get a() {
      return delete this.b;
    },
    b: 1,
  };
  const others = [
    ...[1n, Symbol.for('a'), () => 1, new Date(-1), new Map(), Buffer.alloc(10_000), cycle],
    ...[new (class A {})(), new (class B extends Array {})(), Object.create(null), shrinking],
    ...[{ constructor: 1 }, { hasOwnProperty: 1 }, { __keys__: 1 }, '\ud800', 'x'.repeat(1e6)],
    ...[new Array(0xffff).fill(0.5), Object.create({ inherited: 1 })],
  ];
  const { writer } = oracle(false);
  expect(others.map((value) => writer.write({ value }))).toEqual(others.map(() => DECLINED));
  expect(oracle(true).writer.write({ notSharedYet: 1 })).toBe(DECLINED);
});

test("a program's own extensions for Dates and timestamps are used", async () => {
  const main = async ({ open }, path) => {
    const { addExtension } = await globalThis.importModule('msgpackr');
    const db = open(path);
    await db.put('before', { date: new Date(1000) });
    addExtension({ type: 0xff, unpack: (bytes) => `${bytes.length} bytes` });
    addExtension({ Class: Date, type: 9, write: (date) => +date, read: (time) => `at ${time}` });
    await db.put('after', { date: new Date(1000) });
    console.log(db.get('before').date, db.get('after').date);
    await db.close();
  };
  expect(await runProcess(main, storePath())).toBe('4 bytes at 1000');
});

test('two databases keep their own structures, and a new opener learns them', async () => {
  let root = openFresh({ sharedStructuresKey });
  const valueOf = (name, i) => ({ [`${name}${i % 40}`]: i, when: i % 7 ? null : new Date(i) });
  const tables = () => ['a', 'b'].map((name) => [name, root.openDB(name, { sharedStructuresKey })]);
  for (const [name, db] of tables()) times(200, (i) => db.put(i, valueOf(name, i)));
  root = await reopen(root, { sharedStructuresKey });
  for (const [name, db] of tables()) {
    expect(times(200, (i) => db.get(i))).toEqual(times(200, (i) => valueOf(name, i)));
  }
});

test('options that are set on db.encoder afterwards take effect', async () => {
  const db = openFresh();
  await db.put('before', [0.1]);
  db.encoder.useFloat32 = 1;
  await db.put('after', [0.1]);
  expect([db.get('before'), db.get('after')]).toEqual([[0.1], [Math.fround(0.1)]]);
});
