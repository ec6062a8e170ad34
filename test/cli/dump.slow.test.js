import { existsSync } from 'node:fs';
import { open as openLmdb } from 'lmdb';
import { describe, expect, test, vi } from 'vitest';
import { asBinary } from '../../dist/index.js';
import { openAt, storePath } from '../support/stores.js';
import {
  entriesOf,
  errorOf,
  jsonLinesOf,
  linesOf,
  output,
  runCli,
  startCli,
  storeOf,
  storeWith,
} from './run-cli.js';

const VALUES = [
  ...[null, undefined, true, 0.1, NaN, -Infinity, 2 ** 60, 5n, -(2n ** 70n), '', 'é\0😀\n'],
  ...[new Date(1e12 + 1), new Date(NaN), /a+/gu, new TypeError('bad', { cause: 1n })],
  ...[Buffer.from([0, 255]), Uint8Array.of(1), Float64Array.of(1.5), BigInt64Array.of(-1n)],
  ...[Uint8Array.of(7).buffer, new DataView(Uint8Array.of(8).buffer)],
  ...[new Map([[{ a: 1 }, new Set([undefined])]]), [[], {}], { nested: { at: new Date(0) } }],
  ...[{ $date: 'only looks like a tag' }, { $object: { $bigint: 1n } }, { $other: 1 }],
];
const KEYS = [null, Symbol.for('s'), false, -1, 2n ** 70n, '', 'k', ['k', 1], Buffer.of(254, 255)];
const STRUCTURES = Symbol.for('structures');

/** Loads the dump of a store into a new one, whose own dump must be the same. */
async function roundTrip(path, dumpFlags = []) {
  const input = await output(['dump', path, ...dumpFlags]);
  const copy = storePath();
  await output(['load', copy], { input });
  expect(await output(['dump', copy])).toBe(input);
  return copy;
}

function contentsOf(root) {
  return [null, ...root.getStats().databases].map((name) => {
    const { settings, settingsRecorded } = root.openDB(name).getStats();
    const raw = root.openDB(name, { encoding: 'binary' });
    const entries = [...raw.getRange({ start: undefined, versions: true, binaryKeys: true })];
    return { name, settings, settingsRecorded, entries };
  });
}

describe('load restores a dump exactly', () => {
  test('with every type of key and value, none of which needs raw bytes', async () => {
    const path = await storeWith((root) => {
      KEYS.forEach((key, index) => root.put(key, index));
      const values = root.openDB('values');
      VALUES.forEach((value, index) => values.put(index, value));
    });
    const copy = openAt(await roundTrip(path));
    expect(contentsOf(copy)).toEqual(contentsOf(openAt(path)));
    expect(copy.openDB('values').get(VALUES.indexOf(5n))).toBe(5n);
    expect(await output(['dump', path])).not.toContain('"bytes"');
  });

  test('with every setting', async () => {
    const long = 'a phrase that repeats '.repeat(100);
    const dictionary = Buffer.from('a phrase that repeats, and again');
    const path = await storeWith(
      async (root) => {
        const fill = (name, options, ...entries) => {
          const db = root.openDB(name, options);
          for (const entry of entries) db.put(...entry);
          return db;
        };
        const records = [
          ['b', { x: 1 }],
          ['a', { y: 2, z: 3 }],
          ['a', { x: 4 }],
        ];
        root.put('k'.repeat(3000), 'a key that needs large pages');
        fill('cbor', { encoding: 'cbor', sharedStructuresKey: STRUCTURES }, ...records);
        fill('shared', { sharedStructuresKey: STRUCTURES }, ...records);
        fill('shared duplicates', { sharedStructuresKey: 'shapes', dupSort: true }, ...records);
        fill(
          'json',
          { encoding: 'json', useVersions: true },
          [1, [], 2.5],
          [2, asBinary(Buffer.from('1.0'))],
        );
        fill('string', { encoding: 'string' }, ['long', long], ['not UTF-8', Buffer.of(255)]);
        fill('binary', { encoding: 'binary', keyEncoding: 'binary' }, [Buffer.of(0), Buffer.of()]);
        fill('uint32', { keyEncoding: 'uint32', sharedStructuresKey: 9 }, [0, { a: 1 }], [256, 1]);
        fill('index', { dupSort: true, encoding: 'ordered-binary' }, ['k', 2], ['k', ['a', 1]]);
        fill('packed', { compression: { threshold: 16, dictionary } }, ['k', long]);
        fill('expiring', { expiry: true }, ['soon', 1, { ttl: 600_000 }], ['never', 2]);
        fill('never written', {});
        await fill('emptied', { encoding: 'json', dupSort: true }, ['k', 1]).remove('k');
      },
      { pageSize: 8192 },
    );
    const copy = openAt(await roundTrip(path));
    expect(contentsOf(copy)).toEqual(contentsOf(openAt(path)));
    expect(copy.openDB('shared').get('b')).toEqual({ x: 1 });
  });

  test("with values that only the application's encoder settings can write", async () => {
    const options = { encoder: { structuredClone: true, useFloat32: 3 } };
    const cycle = { name: 'loop' };
    cycle.self = cycle;
    const copy = openAt(
      await roundTrip(
        await storeOf(
          [
            ['cycle', cycle],
            ['float', 0.1],
          ],
          options,
        ),
      ),
      options,
    );
    expect(copy.get('float')).toBe(0.1);
    const loaded = copy.get('cycle');
    expect(loaded.self).toBe(loaded);
  });

  test('with custom encoders', async () => {
    const options = {
      encoder: {
        encode: (text) => Buffer.from(text, 'hex'),
        decode: (bytes) => bytes.toString('hex'),
      },
      keyEncoder: {
        writeKey: (key, target, start) => target.writeInt16BE(key, start),
        readKey: (source, start) => source.readInt16BE(start),
      },
    };
    const copy = await roundTrip(await storeOf([[-2, 'c0ffee']], options));
    expect(entriesOf(openAt(copy, options))).toEqual([{ key: -2, value: 'c0ffee' }]);
  });

  test('from lmdb-js, given its settings', async () => {
    const options = { sharedStructuresKey: 'shapes' };
    const fill = (root) => {
      const duplicates = root.openDB('duplicates', { ...options, dupSort: true });
      for (const db of [root, duplicates]) {
        db.putSync('a', { x: 1 });
        db.putSync('b', { y: 2 });
      }
    };
    const path = await storeWith(fill, options, openLmdb);
    const refused = await runCli(['dump', path]);
    expect(refused).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/--shared-structures/),
    });
    const copy = openAt(await roundTrip(path, ['--shared-structures', 'shapes']));
    for (const db of [copy, copy.openDB('duplicates')]) {
      expect(entriesOf(db)).toEqual([
        { key: 'a', value: { x: 1 } },
        { key: 'b', value: { y: 2 } },
      ]);
    }
  });

  test('with a value that cannot be decoded, of which dump warns', async () => {
    const bytes = Buffer.of(0xd4, 0x01, 0x00);
    const path = await storeOf([['k', asBinary(bytes)]]);
    const { code, stdout: input, stderr } = await runCli(['dump', path]);
    expect(code).toBe(0);
    expect(stderr).toMatch(/^sluicedb: Warning: 1 value .* could not be decoded/);
    const copy = storePath();
    await output(['load', copy], { input });
    expect(openAt(copy).getBinary('k')).toEqual(bytes);
  });
});

describe('load with other settings', () => {
  test('it changes the encoding and compression, and the name', async () => {
    const value = { text: 'long '.repeat(500) };
    const path = await storeWith((root) => {
      root.openDB('old', { sharedStructuresKey: STRUCTURES, useVersions: true }).put('k', value, 3);
    });
    const input = await output(['dump', path, '--db', 'old']);
    await output(['load', path, '--db', 'new', '--encoding', 'json', '--compression'], { input });
    const db = openAt(path).openDB('new');
    expect(db.getStats().settings).toMatchObject({ encoding: 'json', compression: true });
    expect(entriesOf(db)).toEqual([{ key: 'k', value, version: 3 }]);
  });

  test('it stops at a value that the new encoding cannot hold', async () => {
    const input = await output([
      'dump',
      await storeOf([
        ['a', 1],
        ['b', { at: new Date(0) }],
      ]),
    ]);
    expect(await errorOf(3, ['load', storePath(), '--encoding', 'json'], { input })).toMatch(
      /^stdin, line 4: The encoding json cannot hold .*Stored: the first 1 entry, and nothing after$/,
    );
  });
});

describe('load notices', () => {
  const dumpOfThree = async () =>
    output([
      'dump',
      await storeOf([
        ['a', 1],
        ['b', 2],
        ['c', 3],
      ]),
    ]);

  test('a dump that is cut short or lacks a line', async () => {
    const whole = await dumpOfThree();
    const without = (index) => linesOf(whole).toSpliced(index, 1).join('\n');
    const errors = [without(5), whole.slice(0, -35), without(3)].map((input) =>
      errorOf(3, ['load', storePath()], { input }),
    );
    expect(await Promise.all(errors)).toEqual([
      expect.stringMatching(/cut short.*the first 3 entries/),
      expect.stringMatching(/line 5: .*the first 2 entries/),
      expect.stringMatching(/should have 3 entries, and has 2/),
    ]);
  });

  test('input that is no dump, and creates no store', async () => {
    const path = storePath();
    expect(await errorOf(3, ['load', path], { input: '{"id":1}' })).toMatch(/add --key FIELD/);
    expect(await errorOf(3, ['load', path], { input: '' })).toMatch(/empty/);
    expect(existsSync(path)).toBe(false);
  });

  test('a database that has entries, unless told to merge', async () => {
    const input = await dumpOfThree();
    const path = await storeOf([
      ['a', 'old'],
      ['z', 'kept'],
    ]);
    expect(await errorOf(3, ['load', path], { input })).toMatch(/--merge. Nothing was stored$/);
    await output(['load', path, '--merge'], { input });
    expect(entriesOf(openAt(path)).map(({ value }) => value)).toEqual([1, 2, 3, 'kept']);
  });

  test('a conflict in a later database before it writes to the first', async () => {
    const fill = (names) => (root) => names.forEach((name) => root.openDB(name).put('k', name));
    const input = await output(['dump', await storeWith(fill(['a', 'b']))]);
    const path = await storeWith(fill(['b']));
    expect(await errorOf(3, ['load', path], { input })).toMatch(/"b".*Nothing was stored$/);
    expect(await errorOf(3, ['load', path, '--db', 'c'], { input })).toMatch(/one database/);
    expect(openAt(path).getStats().databases).toEqual(['b']);
  });

  test('entries that have expired since the dump', async () => {
    const path = await storeWith((db) => db.put('k', 1, { ttl: 600_000 }), { expiry: true });
    const input = (await output(['dump', path])).replace(/"expires":\d+/, '"expires":1');
    const result = await output(['load', storePath(), '--json'], { input });
    expect(JSON.parse(result)).toEqual({ entries: 0, databases: 1, expired: 1 });
    const forEver = await output(['load', storePath(), '--json', '--no-expiry'], { input });
    expect(JSON.parse(forEver)).toEqual({ entries: 0, databases: 1, expired: 1 });
  });

  test('an entry that expires, in a database without expiry', async () => {
    const path = await storeWith((db) => db.put('k', 1, { ttl: 600_000 }), { expiry: true });
    const input = (await output(['dump', path])).replace('"expiry":true', '"expiry":false');
    expect(await errorOf(3, ['load', storePath()], { input })).toMatch(/--no-expiry/);
  });
});

test('a dump is one snapshot of all databases, however slowly it is read', async () => {
  const root = openAt(storePath());
  const last = root.openDB('last');
  for (let key = 0; key < 2000; key++) root.put(key, 'x'.repeat(1000));
  await last.put('k', 'before');
  const child = startCli(['dump', root.path]);
  child.stdout.pause();
  await vi.waitUntil(() => child.stdout.readableLength > 0, { timeout: 30_000 });
  await Promise.all([root.clearAsync(), last.put('k', 'after')]);
  child.stdout.resume();
  expect(jsonLinesOf((await child.finished).stdout).slice(-2)).toEqual([
    { key: 'k', value: 'before' },
    { end: true, entries: 2001 },
  ]);
});

test('dump and load stream more than their heaps can hold', async () => {
  const count = 4000;
  const path = await storeWith((db) => {
    for (let key = 0; key < count; key++) db.put(key, `${key}`.padEnd(10_000));
  });
  const options = { nodeFlags: ['--max-old-space-size=24'] };
  const copy = storePath();
  await output(['load', copy], { ...options, input: await output(['dump', path], options) });
  expect(openAt(copy).getCount()).toBe(count);
});
