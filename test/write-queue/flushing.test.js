import { expect, test, vi } from 'vitest';
import { realDisk } from '../../build/journal/disk.js';
import { gate, nextTurn, openFresh, tuning, withCode } from '../support/stores.js';

/**
 * A store that has had its first commit. `files` has the open files of its segments, and `calls`
 * what was done to them. An asynchronous flush awaits `hooks.flush()`.
 */
async function openWatchingFiles(settings) {
  const files = new Set();
  const calls = [];
  const hooks = { flush() {}, flushSync() {} };
  const watch = (real) => {
    const file = Object.assign(Object.create(real), {
      write(parts, position) {
        calls.push({ call: 'write', position });
        real.write(parts, position);
      },
      async flush() {
        calls.push({ call: 'flush', file });
        await hooks.flush();
        expect(files).toContain(file);
        await real.flush();
      },
      flushSync() {
        calls.push({ call: 'flushSync', file });
        hooks.flushSync();
        real.flushSync();
      },
      close(deleted) {
        files.delete(file);
        real.close(deleted);
      },
    });
    files.add(file);
    return file;
  };
  const open = (path, writable) => {
    const real = realDisk.open(path, writable);
    return real && path.endsWith('.segment') ? watch(real) : real;
  };
  const db = openFresh(tuning({ disk: { ...realDisk, open }, idleDelay: 600_000, ...settings }));
  await db.put('first', 1);
  return { db, files, calls, hooks };
}

/** Leaves a put in its flush. Returns the function that lets it end. */
async function holdFlush({ db, hooks, calls }) {
  const held = gate();
  hooks.flush = () => held;
  calls.length = 0;
  const stored = db.put('held', 1);
  await nextTurn();
  expect(calls.map(({ call }) => call)).toEqual(['write', 'flush']);
  return () => (held.open(), stored);
}

test('awaited and synchronous writes share one file of the segment', async () => {
  const { db, files } = await openWatchingFiles();
  db.putSync('a', 1);
  await db.put('b', 1);
  db.putSync('c', 1);
  expect(files.size).toBe(1);
});

test('a synchronous flush that overtakes another writes its frames again, and uses another file', async () => {
  const store = await openWatchingFiles();
  const { db, calls, files } = store;
  const release = await holdFlush(store);
  const [overtaken, running] = calls.splice(0);
  db.putSync('a', 1);
  expect(calls).toContainEqual(overtaken);
  expect(calls.at(-1).call).toBe('flushSync');
  expect(calls.at(-1).file).not.toBe(running.file);

  calls.length = 0;
  db.putSync('b', 1);
  expect([calls.map(({ call }) => call), files.size]).toEqual([['write', 'flushSync'], 2]);
  expect(await release()).toBe(true);
  await db.close();
  await vi.waitFor(() => expect(files.size).toBe(0));
});

test('if the overtaking flush fails, the callers of both commits are told', async () => {
  const store = await openWatchingFiles();
  const release = await holdFlush(store);
  store.hooks.flushSync = () => expect.fail('EIO');
  const unknown = withCode('SLUICE_OUTCOME_UNKNOWN', /EIO/);
  expect(() => store.db.putSync('a', 1)).toThrow(unknown);
  store.hooks.flushSync = () => {};
  await expect(release()).rejects.toThrow(unknown);
  expect(await store.db.put('b', 1)).toBe(true);
});

test('a synchronous loop closes checkpointed segments while a flush waits for the event loop', async () => {
  const store = await openWatchingFiles({ segmentSize: 4096 });
  const release = await holdFlush(store);
  let most = 0;
  for (let i = 0; i < 20; i++) {
    store.db.putSync(i % 4, 'x'.repeat(5000));
    most = Math.max(most, store.files.size);
  }
  expect(most).toBeLessThanOrEqual(10);
  expect(await release()).toBe(true);
  await store.db.close();
  await vi.waitFor(() => expect(store.files.size).toBe(0));
});

test('reading committed after every put gives one promise, which waits for all of them', async () => {
  const store = await openWatchingFiles();
  const { db } = store;
  const promises = new Set([1, 2, 3].map((key) => (db.put(key, key), db.committed)));
  expect(promises.size).toBe(1);
  db.transaction(() => db.put('behind', 1));
  const all = db.committed;
  db.putSync('overtaking', 1);
  await Promise.all(promises);
  expect(db.get('behind')).toBeUndefined();
  await all;
  expect(db.get('behind')).toBe(1);
});

test.for([{ noSync: true }, {}])(
  'with %o no write resolves before the immediates of its turn',
  async (options) => {
    const db = openFresh(options);
    const events = [];

    const written = db.put('a', 1).then(() => events.push('resolved'));
    setImmediate(() => events.push('immediate'));
    await written;

    expect(events).toEqual(['immediate', 'resolved']);
  },
);
