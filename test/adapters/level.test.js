import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SluiceError } from '../../dist/index.js';
import DefaultExport, { SluiceLevel } from '../../dist/level.js';
import { nextMessage, startProcess } from '../support/processes.js';
import { sized } from '../support/scale.js';
import { openAt, storePath, withCode } from '../support/stores.js';

const BUFFERS = { keyEncoding: 'buffer', valueEncoding: 'buffer' };

function levelAt(location, options) {
  const db = new SluiceLevel(location, options);
  onTestFinished(() => db.close());
  return db;
}

async function freshLevel(options) {
  const db = levelAt(storePath(), options);
  await db.open();
  return db;
}

const putAll = (db, keys) => db.batch(keys.map((key) => ({ type: 'put', key, value: key })));
const numbered = (count) => Array.from({ length: count }, (_, i) => String(i).padStart(6, '0'));
const causedBy = (code, message) => expect.objectContaining({ cause: withCode(code, message) });

describe('opening', () => {
  test('the class is also the default export', () => {
    expect(DefaultExport).toBe(SluiceLevel);
  });

  test('declares the features on which the parts of the published suite depend', async () => {
    expect((await freshLevel()).supports).toMatchObject({
      createIfMissing: true,
      errorIfExists: true,
      explicitSnapshots: true,
      getSync: true,
      has: true,
      implicitSnapshots: true,
      signals: { iterators: true },
    });
  });

  test('a location is a directory even with an extension, made with its parents', async () => {
    const path = storePath('a b/c/my.db');
    const db = levelAt(pathToFileURL(path));
    await db.put('k', 'v');
    expect(db.location).toBe(path);
    expect(statSync(path).isDirectory()).toBe(true);
  });

  test.each([undefined, null, '', 5, {}])('refuses the location %j', (location) => {
    expect(() => new SluiceLevel(location)).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  });

  test("takes classic-level's options, and ignores those of its engine", async () => {
    const db = await freshLevel({
      valueEncoding: 'json',
      compression: true,
      cacheSize: 8 << 20,
      writeBufferSize: 4 << 20,
      multithreading: true,
    });
    const value = { text: 'long '.repeat(1000) };
    await db.put('k', value, { sync: true });
    await db.close();
    await db.open();
    expect(await db.get('k', { fillCache: false })).toEqual(value);
  });

  test('passes on the options of the store', async () => {
    const options = { encryptionKey: 'k'.repeat(32), noSubdir: true };
    const db = await freshLevel(options);
    await db.put('k', 'v');
    await db.close();
    await expect(levelAt(db.location).open()).rejects.toThrow(
      causedBy('SLUICE_WRONG_ENCRYPTION_KEY'),
    );
    const reader = levelAt(db.location, { ...options, readOnly: true });
    expect(await reader.get('k')).toBe('v');
    await expect(reader.put('k', 'w')).rejects.toThrow(withCode('SLUICE_READ_ONLY'));
  });

  test('options that would change how entries are stored have no effect', async () => {
    const db = await freshLevel({ dupSort: true, encoding: 'json', cache: true });
    await db.put('k', 'first');
    await db.put('k', 'second');
    expect(await db.values().all()).toEqual(['second']);
  });

  test('leaves a LevelDB directory alone instead of showing it as empty', async () => {
    const path = storePath();
    mkdirSync(path);
    writeFileSync(join(path, 'CURRENT'), 'MANIFEST-000001\n');
    await expect(levelAt(path).open()).rejects.toThrow(
      causedBy('SLUICE_ALREADY_EXISTS', /LevelDB/),
    );
    expect(readdirSync(path)).toEqual(['CURRENT']);
  });

  test("shares a store with the application's own databases", async () => {
    const root = openAt(storePath());
    await root.put('own', { n: 1 });
    const db = levelAt(root.path, { name: 'level' });
    await db.put('k', 'v');
    expect(root.openDB('level').get(Buffer.from('k'))).toEqual(Buffer.from('v'));
    await db.clear();
    await db.close();
    expect(root.get('own')).toEqual({ n: 1 });
    await expect(levelAt(root.path).open()).rejects.toThrow(causedBy('SLUICE_SETTINGS_MISMATCH'));
  });
});

describe('keys', () => {
  test(
    'ranges, seeks and clears agree with a sorted list, empty and zero keys included',
    { tags: 'scaled' },
    async () => {
      const bytes = fc.array(fc.constantFrom(0, 0, 1, 255), { maxLength: 3 }).map(Buffer.from);
      const ranges = fc.record(
        { gt: bytes, gte: bytes, lt: bytes, lte: bytes, reverse: fc.boolean(), limit: fc.nat(5) },
        { requiredKeys: [] },
      );
      const includes = ({ gt, gte, lt, lte }, key) =>
        (gte ? key.compare(gte) >= 0 : !gt || key.compare(gt) > 0) &&
        (lte ? key.compare(lte) <= 0 : !lt || key.compare(lt) < 0);
      const db = await freshLevel({ ...BUFFERS, noSync: true });
      const keySets = fc.uniqueArray(bytes, {
        selector: (key) => key.toString('hex'),
        size: 'max',
        maxLength: 20,
      });

      const agrees = async (keys, range, target, turn) => {
        await db.clear();
        await putAll(db, keys);
        if (turn === 0) await db.close().then(() => db.open());
        const sorted = keys.toSorted(Buffer.compare);
        const inRange = (range.reverse ? sorted.toReversed() : sorted).filter((key) =>
          includes(range, key),
        );
        const listed = inRange.slice(0, range.limit);
        expect(await db.iterator(range).all()).toEqual(listed.map((key) => [key, key]));

        const iterator = db.keys(range);
        iterator.seek(target);
        const rest = inRange.filter((key) => key.compare(target) * (range.reverse ? -1 : 1) >= 0);
        expect(await iterator.all()).toEqual(
          includes(range, target) ? rest.slice(0, range.limit) : [],
        );

        await db.clear({ ...range, snapshot: turn % 2 ? db.snapshot() : undefined });
        expect(await db.keys().all()).toEqual(sorted.filter((key) => !listed.includes(key)));
      };
      await fc.assert(fc.asyncProperty(keySets, ranges, bytes, fc.nat(9), agrees), {
        seed: Number(process.env.SEED ?? 1),
        numRuns: sized(40, 300) * Number(process.env.SCALE ?? 1),
      });
    },
  );

  test.each([
    [4096, 1978],
    [8192, 4026],
  ])('with pages of %i bytes a key may have %i', async (pageSize, limit) => {
    const db = await freshLevel({ pageSize });
    await db.put('k'.repeat(limit), 'v');
    const tooLong = 'k'.repeat(limit + 1);
    const refusal = withCode('SLUICE_KEY_TOO_LARGE', new RegExp(`limit is ${limit}`));
    await expect(db.put(tooLong, 'v')).rejects.toThrow(refusal);
    await expect(db.get(tooLong)).rejects.toThrow(refusal);
    await expect(db.keys({ gt: tooLong }).all()).rejects.toThrow(refusal);
    await expect(db.del(tooLong)).rejects.toThrow(SluiceError);
    await db.close();
    await db.open();
    expect(await db.get('k'.repeat(limit))).toBe('v');
  });

  test('a batch with a refused key stores nothing, and spares the writes beside it', async () => {
    const db = await freshLevel();
    const beside = db.put('beside', 'v');
    await expect(putAll(db, ['a', 'k'.repeat(5000), 'b'])).rejects.toThrow(
      withCode('SLUICE_KEY_TOO_LARGE'),
    );
    await beside;
    expect(await db.keys().all()).toEqual(['beside']);
  });

  test('a buffer may be reused once the call has returned', async () => {
    const db = await freshLevel(BUFFERS);
    const buffer = Buffer.from('a');
    const written = db.put(buffer, buffer);
    buffer.fill('b');
    await written;
    const iterator = db.iterator({ lt: buffer });
    buffer.fill(0);
    expect(await iterator.all()).toEqual([[Buffer.from('a'), Buffer.from('a')]]);
  });

  test('an entry that has the shape of a named database is an entry like any other', async () => {
    const db = await freshLevel(BUFFERS);
    const entry = [Buffer.from('name\0'), Buffer.alloc(48).fill(0xff, 40)];
    await db.put(...entry);
    await db.close();
    await db.open();
    expect(await db.iterator().all()).toEqual([entry]);
    expect(await db.get(entry[0])).toEqual(entry[1]);
  });
});

describe('snapshots', () => {
  test('each of more iterators than there are reader slots keeps its own data', async () => {
    const db = await freshLevel({ noSync: true, maxReaders: 16 });
    const iterators = [];
    for (const value of numbered(100)) {
      await db.put('k', value);
      iterators.push(db.values());
    }
    const values = await Promise.all(iterators.map((iterator) => iterator.next()));
    expect(values).toEqual(numbered(100));
  });

  test('a snapshot outlasts a clear, and writes that fill several segments', async () => {
    const db = await freshLevel({
      noSync: true,
      [Symbol.for('sluicedb.tuning')]: { segmentSize: 16384 },
    });
    await putAll(db, numbered(10));
    const snapshot = db.snapshot();
    await db.clear();
    for (const key of numbered(100)) await db.put(key, 'x'.repeat(2000));
    expect(await db.values({ snapshot }).all()).toEqual(numbered(10));
  });

  test('the snapshot of another store is refused', async () => {
    const [db, other] = [await freshLevel(), await freshLevel()];
    const snapshot = other.snapshot();
    await expect(db.get('k', { snapshot })).rejects.toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
    expect(() => db.iterator({ snapshot: { ref() {}, unref() {} } })).toThrow(
      withCode('SLUICE_INVALID_OPTION'),
    );
  });
});

test.each(['next', 'all'])(
  'a long scan by %s lets other work run, which may abort it',
  async (by) => {
    const db = await freshLevel();
    await putAll(db, numbered(5000));
    const controller = new AbortController();
    const keys = db.keys({ signal: controller.signal });
    setImmediate(() => controller.abort());
    const scan = async () => {
      if (by === 'all') await keys.all();
      else while (await keys.next());
    };
    await expect(scan()).rejects.toThrow(withCode('LEVEL_ABORTED'));
  },
);

test('a write survives a kill of its process, while another has the location open', async () => {
  const db = await freshLevel();
  const entry = new URL('../../dist/level.js', import.meta.url).href;
  // As text, since the test runner rewrites `import()`.
  const writer = `async (_, { entry, location }) => {
    const { SluiceLevel } = await import(entry);
    await new SluiceLevel(location).put('k', 'v');
    process.send('written', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
  }`;
  const child = startProcess(writer, { entry, location: db.location });
  await nextMessage(child);
  child.kill('SIGKILL');
  const { signal } = await child.finished;
  expect(signal).toBe('SIGKILL');
  expect(await db.get('k')).toBe('v');
});
