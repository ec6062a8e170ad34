import { existsSync, readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { open as openWithLmdb } from 'lmdb';
import { describe, expect, test } from 'vitest';
import { ENTRY, runProcess, startProcess } from '../../support/processes.js';
import { openAt, scratchDirectory, storePath, withCode } from '../../support/stores.js';

/** How many entries the data file has by itself. */
async function countWithLmdb(path) {
  const db = openWithLmdb(path, { readOnly: true });
  const count = db.getCount();
  await db.close();
  return count;
}

describe('a script that never calls close()', () => {
  test.for([
    ['a few puts that it does not await', 100, 10],
    ['more than the main thread folds by itself', 2000, 1000],
  ])('exits by itself, and lmdb-js reads %s', { tags: 'slow' }, async ([, count, size]) => {
    const path = storePath();
    await runProcess(
      ({ open }, { path, count, size }) => {
        const db = open(path);
        for (let i = 0; i < count; i++) db.put(i, 'x'.repeat(size));
      },
      { path, count, size },
    );
    expect(await countWithLmdb(path)).toBe(count);
  });

  test('leaves an empty journal from a worker thread too', { tags: 'slow' }, async () => {
    const path = storePath();
    await runProcess(
      (_, { path, entry }) => {
        const source = `require(${JSON.stringify(entry)}).open(${JSON.stringify(path)}).put(1, 1)`;
        new (require('node:worker_threads').Worker)(source, { eval: true, execArgv: [] });
      },
      { path, entry: fileURLToPath(ENTRY) },
    );
    expect(await countWithLmdb(path)).toBe(1);
  });

  test('exits although a transaction waits for something that never comes', async () => {
    const path = storePath();
    const output = await runProcess(({ open }, path) => {
      const db = open(path);
      db.transaction(async () => {
        db.put('open', 1);
        await new Promise(() => {});
      }).catch((error) => console.log(error.code));
      db.put('after', 1);
    }, path);
    expect(output).toBe('SLUICE_TRANSACTION_TIMEOUT');
    expect(openAt(path).getKeys().asArray).toEqual(['after']);
  });
});

describe('process.exit()', () => {
  test('stores the puts that were not awaited', async () => {
    const path = storePath();
    await runProcess(({ open }, path) => {
      const db = open(path);
      for (let i = 0; i < 100; i++) db.put(i, i);
      process.exit(0);
    }, path);
    expect(openAt(path).getCount()).toBe(100);
  });

  test('stores them after an uncaught exception too, and keeps the exit code', async () => {
    const path = storePath();
    const { code, stderr } = await startProcess(({ open }, path) => {
      open(path).put('key', 'value');
      throw new Error('a bug in the program');
    }, path).finished;
    expect([code, stderr]).toEqual([1, expect.stringContaining('a bug in the program')]);
    expect(openAt(path).get('key')).toBe('value');
  });

  test.for([
    ['transactionSync', false],
    ['transaction', false],
    ['transaction', true],
    ['childTransaction', true],
  ])(
    'inside %s (suspended: %s) leaves that transaction out',
    { tags: 'slow' },
    async ([method, suspend]) => {
      const path = storePath();
      const survivor = openAt(path);
      await runProcess(
        async ({ open }, { path, method, suspend }) => {
          const db = open(path);
          db.put('before', 1);
          await db[method](() => {
            db.put('inside', 1);
            return suspend
              ? new Promise(setImmediate).then(() => process.exit(0))
              : process.exit(0);
          });
        },
        { path, method, suspend },
      );
      await survivor.put('later', 1);
      expect(survivor.getKeys().asArray).toEqual(['before', 'later']);
    },
  );

  test(
    'lets a later exit listener write more than the journal holds',
    { tags: 'slow' },
    async () => {
      const path = storePath();
      await runProcess(({ open }, path) => {
        const db = open(path, {
          noSync: true,
          [Symbol.for('sluicedb.tuning')]: { segmentSize: 4096 },
        });
        const write = (from) => {
          for (let i = from; i < from + 100; i++) db.putSync(i, 'x'.repeat(1000));
        };
        write(0);
        process.on('exit', () => {
          write(100);
          db.put('queued', 1);
        });
        process.exit(0);
      }, path);
      expect(openAt(path).getCount()).toBe(201);
    },
  );
});

describe('a temporary store', () => {
  test.for(['close', 'exit', 'throw', 'end'])(
    'is removed on %s',
    { tags: 'slow' },
    async (ending) => {
      const TMPDIR = scratchDirectory();
      const { stdout } = await startProcess(
        async ({ open }, ending) => {
          const db = open({ [Symbol.for('sluicedb.tuning')]: { segmentSize: 4096 } });
          for (let i = 0; i < 50; i++) await db.put(i, 'x'.repeat(1000));
          console.log(db.path);
          if (ending === 'close') await db.close();
          if (ending === 'exit') process.exit(0);
          if (ending === 'throw') throw new Error('a bug in the program');
        },
        ending,
        [],
        { env: { ...process.env, TMPDIR, TEMP: TMPDIR } },
      ).finished;
      expect(stdout).toContain(TMPDIR);
      expect(existsSync(stdout.trim())).toBe(false);
      expect(readdirSync(TMPDIR)).toEqual([]);
    },
  );

  test('is removed if it cannot be opened', async () => {
    const TMPDIR = scratchDirectory();
    const output = await runProcess(
      ({ open }) => {
        try {
          open({ mapSize: 2 ** 52 });
        } catch (error) {
          console.log(error.name);
        }
      },
      null,
      [],
      { env: { ...process.env, TMPDIR, TEMP: TMPDIR } },
    );
    expect([output, readdirSync(TMPDIR)]).toEqual(['SluiceError', []]);
  });
});

test('a write to a named database is refused once its root is closing', async () => {
  const root = openAt(storePath());
  const named = root.openDB('named');
  const queued = named.put('queued', 1);
  const closing = root.close();
  expect(() => named.put('key', 1)).toThrow(withCode('SLUICE_CLOSED'));
  await closing;
  expect(() => named.put('key', 1)).toThrow(withCode('SLUICE_CLOSED'));
  expect(await queued).toBe(true);
  expect(openAt(root.path).openDB('named').getKeys().asArray).toEqual(['queued']);
});
