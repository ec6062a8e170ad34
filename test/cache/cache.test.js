import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ABORT, asBinary, getLastVersion } from '../../dist/index.js';
import { nextMessage, runProcess, startProcess } from '../support/processes.js';
import { nextTurn, openAt, openFresh, reopen, storePath, withCode } from '../support/stores.js';
import { failureOf, suspend } from '../support/writes.js';

const CACHES = [true, { validated: true }, { cacheSize: 1 }, { cacheSize: 0 }, { expirer: false }];
/** Pairs of a key and another spelling of it, by key encoding. */
const KEYS = {
  'ordered-binary': [
    ['text', ['text']],
    ['', ''],
    ['\x01\0\ud800', ['\x01\0\ud800']],
    ['é😀'.repeat(30), ['é😀'.repeat(30)]],
    [0, -0],
    [-1.5, [-1.5]],
    [7n, 7],
    [2n ** 70n + 1n, 2n ** 70n + 1n],
    [true, true],
    [null, null],
    [Symbol.for('s'), Symbol.for('s')],
    [
      ['a', 1],
      ['a', 1],
    ],
    [Buffer.from('bytes'), 'bytes'],
  ],
  uint32: [
    [0, 0],
    [2 ** 32 - 1, 2 ** 32 - 1],
  ],
  binary: [
    [Buffer.of(0), Uint8Array.of(0)],
    [Buffer.of(0, 0), Uint8Array.of(0, 0)],
  ],
};

const thrown = () => expect.fail('rolls back');
const ROLLBACKS = {
  'ABORT in transactionSync': (db, write) => db.transactionSync(() => (write(), ABORT)),
  'a throw in transactionSync': (db, write) => db.transactionSync(() => thrown(write())),
  'ABORT in transaction': (db, write) => db.transaction(() => (write(), ABORT)),
  'a late throw': (db, write) => db.childTransaction(() => (write(), nextTurn().then(thrown))),
  'ABORT in a child': (db, write) =>
    db.transaction(() => void db.childTransaction(() => (write(), ABORT))),
  'ABORT in the parent': (db, write) => db.transaction(() => (db.childTransaction(write), ABORT)),
  'ABORT in batch': (db, write) => db.batch(() => (write(), ABORT)),
  'a throw in batch': (db, write) => db.batch(() => thrown(write())),
  'a failed condition': (db, write) => db.ifVersion(KEYS.binary[0][0], 99, write),
  'a timeout': (db, write) => db.transaction(() => (write(), db.committed)),
};

describe.for(CACHES)('with cache: %j', (cache) => {
  test('an object is the same one from put on, and from one read to the next', async () => {
    const db = openFresh({ cache, useVersions: true });
    const object = { n: 1 };
    const stored = db.put('k', object, 3);
    expect(db.get('k')).toBe(object);
    expect([getLastVersion(), db.doesExist('k', 3)]).toEqual([3, true]);
    await stored;
    expect(db.getEntry('k')).toEqual({ value: object, version: 3 });
    expect(db.get('k')).toBe(object);
    expect(db.transactionSync(() => db.get('k'))).toBe(object);
    const again = await reopen(db, { cache });
    const read = again.get('k');
    expect(read).toEqual(object);
    expect(again.get('k')).toBe(read);
  });

  test('falsy values are told from absent ones', async () => {
    const db = openFresh({ cache });
    const values = [0, '', false, null, NaN];
    const read = () => values.map((_, i) => db.get(i));
    values.forEach((value, i) => db.put(i, value));
    expect(read()).toEqual(values);
    await db.committed;
    expect([read(), read()]).toEqual([values, values]);
  });

  test('every way to roll back restores the earlier value, for every kind of key', async () => {
    const root = openFresh({ noSync: true, transactionTimeout: 1 });
    const guard = root.openDB('guard', { useVersions: true });
    for (const [keyEncoding, pairs] of Object.entries(KEYS)) {
      const db = root.openDB(keyEncoding, { cache, keyEncoding });
      for (const [key] of pairs) db.put(key, { state: 'committed' });
      await db.committed;
      const writes = {
        put: (key) => db.put(key, { state: 'undone' }),
        remove: (key) => db.remove(key),
        change: (key) => db.put(key, Object.assign(db.get(key), { state: 'undone' })),
        clear: () => db.clearAsync(),
      };
      for (const [name, rollBack] of Object.entries(ROLLBACKS)) {
        for (const write of Object.values(writes)) {
          const writeAll = () => pairs.forEach(([key, same]) => (write(same), db.get(key)));
          await failureOf(() => rollBack(guard, writeAll));
          const states = pairs.flat().map((key) => db.get(key)?.state);
          expect(new Set(states), name).toEqual(new Set(['committed']));
        }
      }
    }
  });
});

test.for(Object.keys(KEYS))('another handle evicts every kind of %s key', async (keyEncoding) => {
  const db = openFresh({ cache: true, keyEncoding });
  const other = openAt(db.path, { keyEncoding });
  for (const [key, same] of KEYS[keyEncoding]) {
    await db.put(key, 'old');
    expect(db.get(same)).toBe('old');
    await other.put(same, 'new');
    expect([db.get(key), db.get(same)]).toEqual(['new', 'new']);
  }
});

describe('a queued write', () => {
  test('that removes is seen at once, and a read meanwhile does not bring the entry back', async () => {
    const db = openFresh({ cache: true });
    await db.put('k', 1);
    const removed = db.remove('k');
    expect([db.get('k'), db.doesExist('k')]).toEqual([undefined, false]);
    await removed;
    expect([db.get('k'), db.doesExist('k')]).toEqual([undefined, false]);
  });

  test.for([
    ['a conditional remove', (db) => db.remove('k', 0)],
    ['removeRange', (db) => db.removeRange()],
    ['clearAsync', (db) => db.clearAsync()],
    ['update', (db) => db.update('k', () => undefined)],
    ['a transaction', (db) => db.transaction(() => db.remove('k'))],
  ])('is gone after %s, though it was read in between', async ([, remove]) => {
    const db = openFresh({ cache: true, useVersions: true });
    for (const awaited of [true, false]) {
      const stored = db.put('k', { n: 1 });
      if (awaited) await stored;
      const removed = remove(db);
      expect(db.get('k')).toEqual({ n: 1 });
      await removed;
      expect([db.get('k'), db.doesExist('k')]).toEqual([undefined, false]);
    }
  });

  test('with a condition is not read before it is known to hold', async () => {
    const db = openFresh({ cache: true, useVersions: true });
    db.put('k', 'plain', 1);
    const results = Promise.all([db.put('k', 'held', 2, 1), db.put('k', 'failed', 3, 1)]);
    expect(db.getEntry('k')).toEqual({ value: 'plain', version: 1 });
    await results;
    expect(db.getEntry('k')).toEqual({ value: 'held', version: 2 });
  });

  test('stays in front while an older one commits', async () => {
    const db = openFresh({ cache: true });
    const transaction = await suspend(db, () => db.put('k', 'older'));
    db.put('k', 'newer');
    await transaction.resume();
    expect(db.get('k')).toBe('newer');
  });

  test('is not seen by a transaction before it, nor by a snapshot', async () => {
    const db = openFresh({ cache: true });
    await db.put('k', 'old');
    const transaction = db.useReadTransaction();
    const seen = db.transaction(() => db.get('k'));
    await db.put('k', 'new');
    expect([await seen, db.get('k', { transaction }), db.get('k')]).toEqual(['old', 'old', 'new']);
    transaction.done();
  });

  test('is forgotten if its commit is refused', async () => {
    const db = openFresh({ cache: true });
    await db.put('k', 'old');
    const named = db.openDB('named');
    const drop = `require('sluicedb').open(process.argv[1]).openDB('named').dropSync()`;
    named.put('k', 1);
    const refused = db.put('k', 'refused');
    execFileSync(process.execPath, ['-e', drop, db.path]);
    await expect(refused).rejects.toThrow(withCode('SLUICE_DROPPED'));
    expect(db.get('k')).toBe('old');
  });

  test('whose object a rolled-back transaction changed is read as it was stored', async () => {
    const db = openFresh({ cache: true });
    db.put('k', { n: 1 });
    await db.transaction(() => (db.put('k', Object.assign(db.get('k'), { n: 2 })), ABORT));
    expect(db.get('k')).toEqual({ n: 1 });
  });

  test('of bytes is read as a copy, and raw bytes as what they encode', async () => {
    const db = openFresh({ cache: true });
    const bytes = Buffer.of(1);
    db.put('bytes', bytes);
    db.put('raw', asBinary(bytes));
    bytes[0] = 2;
    expect([db.get('bytes'), db.get('raw')]).toEqual([Buffer.of(1), 1]);
    await db.committed;
    expect([db.get('bytes'), db.get('raw')]).toEqual([Buffer.of(1), 1]);
  });
});

describe('what another process writes', () => {
  test.for([
    ['put', 'new'],
    ['remove', undefined],
    ['clearAsync', undefined],
  ])(
    'is read in the next turn, even if it has checkpointed and left: %s',
    async ([call, value]) => {
      const db = openFresh({ cache: true });
      await db.put('k', 'old');
      const write = ({ open }, [path, call]) =>
        call === 'clearAsync' ? open(path).clearAsync() : open(path)[call]('k', 'new');
      await runProcess(write, [db.path, call]);
      expect(db.get('k')).toBe(value);
    },
  );

  test('is read after whole segments were missed', { tags: 'slow' }, async () => {
    const db = await reopen(openFresh(), { cache: true });
    await db.put('k', 'old');
    const write = ({ open }, [path, key]) => open(path).put(key, 'new');
    for (const key of ['first', 'k', 'last']) await runProcess(write, [db.path, key]);
    expect(db.get('k')).toBe('new');
  });

  test('is read at once after resetReadTxn', async () => {
    const db = openFresh({ cache: true });
    const marker = storePath('written');
    await db.put('k', 'old');
    const child = startProcess(
      async ({ open }, [path, marker]) => {
        const db = open(path);
        process.send('ready');
        await require('node:events').once(process, 'message');
        await db.put('k', 'new');
        require('node:fs').writeFileSync(marker, '');
      },
      [db.path, marker],
    );
    await nextMessage(child);
    expect(db.get('k')).toBe('old');
    child.send('write');
    const pause = new Int32Array(new SharedArrayBuffer(4));
    for (let i = 0; i < 10_000 && !existsSync(marker); i++) Atomics.wait(pause, 0, 0, 2);
    expect(db.get('k')).toBe('old');
    db.resetReadTxn();
    expect(db.get('k')).toBe('new');
  });
});

test('an object that nobody holds is collected, and then decoded again', async () => {
  const printed = await runProcess(
    async ({ open }) => {
      const db = open({ cache: { expirer: false } });
      await db.put('k', { n: 1 });
      const reference = new WeakRef(db.get('k'));
      await new Promise(setImmediate);
      globalThis.gc();
      console.log(reference.deref(), db.get('k'));
    },
    undefined,
    ['--expose-gc'],
  );
  expect(printed).toBe('undefined { n: 1 }');
});
