import { describe, expect, onTestFinished, test } from 'vitest';
import { openFolder } from '../../build/checkpoint/store-files.js';
import { FileLock } from '../../build/locks/file-lock.js';
import { open, verify } from '../../dist/index.js';
import { startProcess } from '../support/processes.js';
import { openAt, openFresh, reopen, storePath, withCode } from '../support/stores.js';
import { failureOf } from '../support/writes.js';

const timedOut = (name) => withCode('SLUICE_LOCK_TIMEOUT', new RegExp(`the ${name} lock`));

/** Holds a lock as an opener would that has been stopped. */
function hold(path, name) {
  const lock = new FileLock(
    openFolder({ location: { path, singleFile: false }, engine: {} }),
    name,
  );
  onTestFinished(() => lock.close());
  expect(lock.tryAcquire()).toBe(true);
  return lock;
}

async function openWritten(options) {
  const db = openFresh({ lockTimeout: 20, ...options });
  await db.put('before', 1);
  return db;
}

describe('lockTimeout ends the wait', () => {
  test.for([
    ['put', 'writer', (db) => db.put('late', 1)],
    ['a large put', 'writer', (db) => db.put('late', Buffer.alloc(17_000_000))],
    ['putSync', 'writer', (db) => db.putSync('late', 1)],
    ['transaction', 'writer', (db) => db.transaction(() => db.put('late', 1))],
    ['openDB', 'writer', (db) => db.openDB('late')],
    ['backup', 'checkpoint', (db) => db.backup(storePath())],
    ['watch', 'watch', (db) => db.watch()],
  ])('of %s for the %s lock, and the store works on', async ([, name, act]) => {
    const db = await openWritten();
    const lock = hold(db.path, name);

    expect(await failureOf(() => act(db))).toEqual(timedOut(name));

    lock.release();
    await db.put('after', 1);
    expect((await reopen(db)).getKeys().asArray).toEqual(['after', 'before']);
  });

  test.for([{}, { readOnly: true }])('of open with %o', async (options) => {
    const db = await openWritten();
    await db.close();
    const lock = hold(db.path, 'tree');

    expect(() => open(db.path, { ...options, lockTimeout: 20 })).toThrow(timedOut('tree'));

    lock.release();
    expect(openAt(db.path, options).get('before')).toBe(1);
  });

  test.for(['checkpoint', 'tree'])(
    'of close for the %s lock, which still closes and loses nothing',
    async (name) => {
      const db = open(storePath(), { lockTimeout: 20 });
      await db.put('before', 1);
      const lock = hold(db.path, name);

      await expect(db.close()).rejects.toThrow(timedOut(name));

      lock.release();
      expect([db.status, openAt(db.path).get('before')]).toEqual(['closed', 1]);
    },
  );

  test('of writes for room in the journal', async () => {
    const db = await openWritten({ journalSize: 2 ** 20 });
    const lock = hold(db.path, 'checkpoint');
    const fill = async () => {
      for (let key = 0; key < 100; key++) await db.put(key, Buffer.alloc(100_000));
    };

    expect(await failureOf(fill)).toEqual(timedOut('checkpoint'));

    lock.release();
    expect(await db.put('after', 1)).toBe(true);
  });

  test('of verify', { tags: 'slow' }, async () => {
    const db = await openWritten();
    await db.close();
    hold(db.path, 'tree');

    await expect(verify(db.path, { lockTimeout: 20 })).rejects.toThrow(timedOut('tree'));
  });
});

test(
  'close leaves the journal to an opener that keeps the writer lock',
  { tags: 'slow' },
  async () => {
    const db = await openWritten({ lockTimeout: undefined });
    const lock = hold(db.path, 'writer');

    await db.close();

    lock.release();
    expect(openAt(db.path).get('before')).toBe(1);
  },
);

test.for([-1, '5', NaN])('lockTimeout cannot be %s', (lockTimeout) => {
  expect(() => open(storePath(), { lockTimeout })).toThrow(withCode('SLUICE_INVALID_OPTION'));
});

test(
  'without it, a long wait warns once and names the lock, also in a blocked thread',
  { tags: 'slow' },
  async () => {
    const waits = [
      ['writer', async ({ open }, path) => void (await open(path).put('late', 1))],
      ['tree', ({ open }, path) => open(path).putSync('late', 1)],
      [
        'writer',
        ({ open }, path) => {
          // The program's own listeners are called only after the write, so they may write too.
          const db = open(path);
          process.on('warning', () => db.putSync('late', db.get('late') + 1));
          db.putSync('late', 0);
        },
      ],
      [
        'checkpoint',
        async ({ open }, path) => (
          open(path).putSync('late', 1),
          await open(path).backup(`${path}-copy`)
        ),
      ],
    ];
    const check = async ([name, main]) => {
      const db = await openWritten();
      await db.close();
      const lock = hold(db.path, name);
      const child = startProcess(main, db.path);
      child.stderr.once('data', () => setTimeout(() => lock.release(), 200));

      const { code, stderr } = await child.finished;

      expect(stderr.match(/SLUICE_LOCK_WAIT.*?the \w+ lock/g)).toEqual([
        expect.stringContaining(`the ${name} lock`),
      ]);
      expect([code, openAt(db.path).get('late')]).toEqual([0, 1]);
    };
    await Promise.all(waits.map(check));
  },
);
