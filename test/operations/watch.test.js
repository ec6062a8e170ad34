import { getEventListeners } from 'node:events';
import { describe, expect, test } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { ENTRY, nextMessage, runProcess, startProcess } from '../support/processes.js';
import { openAt, openFresh, storePath, tuning, withCode } from '../support/stores.js';

const sharedStructuresKey = Symbol.for('structures');

/** The next `count` changes, or all that are left. */
async function take(changes, count = Infinity) {
  const taken = [];
  for (let next; taken.length < count && !(next = await changes.next()).done;) {
    taken.push(next.value);
  }
  return taken;
}
const pairs = (changes) => changes.map(({ key, value }) => [key, value]);

test('a watcher gets the later commits in order, with versions and commit numbers', async () => {
  const db = openFresh({ useVersions: true, cache: true, compression: { threshold: 1 } });
  await db.put('earlier', 0);
  const changes = db.watch();
  db.put('b', { n: 1 }, 5);
  db.put('failed', 1, 1, 99);
  db.transaction(() => (db.put('undone', 1), ABORT));
  db.openDB('other').put('elsewhere', 1);
  const txnId = await db.transaction(() => (db.put('a', 2), db.getWriteTxnId()));
  db.removeSync('b');
  await db.close();
  expect(await take(changes)).toStrictEqual([
    { key: 'b', value: { n: 1 }, version: 5, txnId },
    { key: 'a', value: 2, version: 0, txnId },
    { key: 'b', value: undefined, version: undefined, txnId: txnId + 1 },
  ]);
});

test('each watcher gets its own range', async () => {
  const db = openFresh();
  const ranges = [{ prefix: 'b' }, { start: 'b2', end: 'a', reverse: true }, { end: 'b1' }];
  const watchers = ranges.map((range) => db.watch(range));
  for (const key of [null, 'a', 'b1', 'b2', 'b3', 'c']) db.put(key, 1);
  await db.close();
  const seen = await Promise.all(watchers.map((changes) => take(changes)));
  expect(seen.map((changes) => changes.map(({ key }) => key))).toEqual([
    ['b1', 'b2', 'b3'],
    ['b1', 'b2'],
    [null, 'a'],
  ]);
});

test('with dupSort, a removal names its value', async () => {
  const db = openFresh({ dupSort: true, compression: { threshold: 1 } });
  const changes = db.watch();
  db.put('k', 'x'.repeat(50));
  db.remove('k');
  expect(await take(changes, 2)).toMatchObject([
    { key: 'k', value: 'x'.repeat(50) },
    { key: 'k', value: undefined, removed: 'x'.repeat(50) },
  ]);
});

test('a clear is one change without a key, and a drop also ends the watch', async () => {
  const db = openFresh().openDB('named', { sharedStructuresKey });
  const changes = db.watch({ prefix: 'k' });
  db.put('k', { n: 1 });
  db.removeRange();
  db.clearAsync();
  db.put('k', { m: 2 });
  await db.drop();
  expect((await take(changes)).map(({ key, value, cleared }) => [key, value, cleared])).toEqual([
    ['k', { n: 1 }, undefined],
    ['k', undefined, undefined],
    [undefined, undefined, true],
    ['k', { m: 2 }, undefined],
    [undefined, undefined, true],
  ]);
});

test('a change that waits while its database gets other settings is refused, not misread', async () => {
  const db = openFresh();
  await openAt(db.path, { encoding: 'string' }).put('k', 'text');
  const changes = db.watch();
  db.put('k', '1');
  await db.clearAsync();
  await openAt(db.path, { encoding: 'json' }).put('k', 2);
  await expect(changes.next()).rejects.toThrow(withCode('SLUICE_SETTINGS_MISMATCH', /encoding/));
});

test('a consumer may write, and calls of next may overlap', async () => {
  const db = openFresh();
  const changes = db.watch();
  const overlapping = Promise.all([changes.next(), changes.next()]);
  await db.put(1, 1);
  await db.put(2, 2);
  expect((await overlapping).map(({ value }) => value.key)).toEqual([1, 2]);
  db.put('n', 0);
  for await (const { value } of changes) {
    if (value === 3) break;
    db.putSync('n', value + 1);
  }
  await db.put('n', 'after the break');
  expect(await take(changes)).toEqual([]);
});

describe('across processes', () => {
  test.for([false, true])(
    'nothing is missed through checkpoints (readOnly: %s)',
    { tags: 'slow' },
    async (readOnly) => {
      const path = storePath();
      await openAt(path).close();
      const changes = openAt(path, { readOnly }).watch();
      const write = async ({ open }, [path, name]) => {
        const db = open(path, { [Symbol.for('sluicedb.tuning')]: { segmentSize: 4000 } });
        for (let i = 0; i < 100; i++) await db.put([name, i], 'x'.repeat(200));
      };
      const writers = [...'ab'].map((name) => runProcess(write, [path, name]));
      const [seen] = await Promise.all([take(changes, 200), ...writers]);
      for (const name of 'ab') {
        const numbers = seen.filter(({ key }) => key[0] === name).map(({ key }) => key[1]);
        expect(numbers).toEqual([...Array(100).keys()]);
      }
      expect(seen.map(({ txnId }) => txnId - seen[0].txnId)).toEqual([...seen.keys()]);
    },
  );

  test(
    'writers that come and go while the event loop is blocked are all seen',
    { tags: 'slow' },
    async () => {
      const printed = await runProcess(
        async ({ open }, [path, entry]) => {
          const changes = open(path).watch();
          for (const key of 'abc') {
            const source = `(await import(${JSON.stringify(entry)}))
            .open(${JSON.stringify(path)}).put('${key}', 1)`;
            const { execFileSync } = require('node:child_process');
            execFileSync(process.execPath, ['--input-type=module', '-e', source]);
          }
          for (let i = 0; i < 3; i++) console.log((await changes.next()).value.key);
        },
        [storePath(), ENTRY],
      );
      expect(printed).toBe('a\nb\nc');
    },
  );

  test('a watcher learns the settings and structures of the first writer', async () => {
    const db = openFresh();
    const changes = db.watch();
    await runProcess(({ open }, path) => {
      const db = open(path, { useVersions: true, sharedStructuresKey: Symbol.for('structures') });
      db.put('a', { n: 1 }, 3);
      db.clearAsync();
      db.put('b', { m: 2 });
      db.transaction(() => db.put('c', 3));
    }, db.path);
    db.resetReadTxn();
    await db.close();
    const seen = await take(changes);
    expect(pairs(seen)).toEqual([
      ['a', { n: 1 }],
      [undefined, undefined],
      ['b', { m: 2 }],
      ['c', 3],
    ]);
    expect(seen[0].version).toBe(3);
  });

  test('a process lives while it awaits a change, and then exits by itself', async () => {
    const db = openFresh();
    const child = startProcess(async ({ open }, path) => {
      const changes = open(path).watch();
      process.send('watching');
      console.log((await changes.next()).value.key);
    }, db.path);
    await nextMessage(child);
    await db.put('k', 1);
    expect(await child.finished).toMatchObject({ code: 0, stdout: 'k\n', stderr: '' });
  });
});

describe('the end of a watch', () => {
  test('a signal ends it with its reason, whether it waits or not', async () => {
    const db = openFresh();
    const controller = new AbortController();
    const { signal } = controller;
    const waiting = db.watch({ prefix: 'never' }, { signal }).next();
    const behind = db.watch({}, { signal });
    await db.put('k', 1);
    controller.abort();
    for (const next of [waiting, behind.next(), db.watch({}, { signal }).next()]) {
      await expect(next).rejects.toBe(signal.reason);
    }
    expect([await take(behind), getEventListeners(signal, 'abort')]).toEqual([[], []]);
    expect(() => db.watch({}, { signal: 1 })).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
  });

  test('return and close wake a consumer that waits', async () => {
    const db = openFresh();
    const [returned, closed] = [db.watch(), db.openDB('named').watch()];
    const results = Promise.all([take(returned), take(closed)]);
    await returned.return();
    await db.close();
    expect(await results).toEqual([[], []]);
    expect(() => db.watch()).toThrow(withCode('SLUICE_CLOSED'));
  });

  test(
    'a consumer that falls too far behind gets an error after what was kept',
    { tags: 'slow' },
    async () => {
      const db = openFresh({ encoding: 'binary', noSync: true, ...tuning({ idleDelay: 60_000 }) });
      const [slow, prompt] = [db.watch(), db.watch()];
      const value = Buffer.alloc(8 << 20);
      for (let i = 0; i < 10; i++) {
        value[0] = i;
        db.put('k', value);
        expect((await prompt.next()).value.value[0]).toBe(i);
      }
      const seen = [];
      const consume = async () => {
        for await (const change of slow) seen.push(change.value[0]);
      };
      await expect(consume()).rejects.toThrow(withCode('SLUICE_WATCH_OVERFLOW'));
      expect(seen).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
    },
  );
});
