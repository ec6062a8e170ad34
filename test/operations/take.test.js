import { expect, onTestFinished, test, vi } from 'vitest';
import { ABORT, asBinary } from '../../dist/index.js';
import { putAll } from '../support/lmdb.js';
import { runProcess } from '../support/processes.js';
import { openFresh, reopen, withCode } from '../support/stores.js';
import { contents } from '../support/writes.js';

const LONG = 'text '.repeat(100);

test.for([
  {},
  { cache: true },
  { useVersions: true, expiry: true },
  { compression: { threshold: 50 }, sharedStructuresKey: Symbol.for('structures') },
  { compression: { threshold: 50 }, dupSort: true },
])('take removes and gives what first gives, with %o', async (options) => {
  let db = openFresh(options);
  const entries = ['a', 'b1', 'b2', 'b3', 'c', 'd'].map((key) => [key, { key, LONG }, 7]);
  await putAll(db, entries.slice(0, 3));
  db = await reopen(db, options);
  await putAll(db, entries.slice(3));
  const ranges = [{ prefix: 'b', offset: 1 }, { reverse: true, versions: true }, undefined];
  for (const range of [...ranges, { binaryKeys: true }]) {
    const first = db.first(range);
    expect(await db.take(range)).toStrictEqual(first);
    expect(db.get(first.key)).toBeUndefined();
  }
  expect(await db.take({ prefix: 'x' })).toBeUndefined();
  expect(await db.take({ limit: 0 })).toBeUndefined();
  expect([...db.getKeys()]).toEqual(['b3', 'c']);
});

test('takes of one turn see the writes before them, and each get another entry', async () => {
  const db = openFresh({ dupSort: true });
  db.put('k', 1);
  db.put('k', 2);
  const taken = await Promise.all([db.take(), db.take(), db.take()]);
  expect(taken).toEqual([{ key: 'k', value: 1 }, { key: 'k', value: 2 }, undefined]);
});

test('a take is undone with its transaction', async () => {
  const db = openFresh();
  await db.put('k', 1);
  await db.transaction(async () => {
    expect(await db.take()).toEqual({ key: 'k', value: 1 });
    expect(db.get('k')).toBeUndefined();
    return ABORT;
  });
  expect(contents(db)).toEqual({ k: 1 });
});

test('take passes over an entry that has expired', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const db = openFresh({ expiry: true });
  await Promise.all([db.put('a', 1, { ttl: 10 }), db.put('b', 2, { ttl: 1000 })]);
  vi.advanceTimersByTime(20);
  expect(await db.take()).toEqual({ key: 'b', value: 2 });
  expect(db.getCount()).toBe(0);
});

test('take keeps an entry that it cannot decode, and refuses a range that it does not understand', async () => {
  const db = openFresh({ encoding: 'json' });
  await db.put('k', asBinary(Buffer.from('{')));
  await expect(db.take()).rejects.toThrow(withCode('SLUICE_DECODE_FAILED'));
  const transaction = db.useReadTransaction();
  for (const range of [{ prefx: 'a' }, { prefix: undefined }, { transaction }]) {
    expect(() => db.take(range)).toThrow(withCode('SLUICE_INVALID_OPTION', /^take /));
  }
  transaction.done();
  expect(db.getCount()).toBe(1);
});

test('processes that share a queue take each job once', { tags: 'slow' }, async () => {
  const db = openFresh();
  const jobs = Array.from({ length: 600 }, (_, i) => i);
  await putAll(
    db,
    jobs.map((job) => [job, job]),
  );
  const work = async ({ open }, path) => {
    const queue = open(path);
    const done = [];
    for (let job; (job = await queue.take());) done.push(job.value);
    console.log(JSON.stringify(done));
  };
  const outputs = await Promise.all([1, 2, 3].map(() => runProcess(work, db.path)));
  expect(outputs.flatMap((text) => JSON.parse(text)).sort((a, b) => a - b)).toEqual(jobs);
});
