import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ENTRY, runProcess } from '../support/processes.js';
import { nextTurn, openFresh, storePath, withCode } from '../support/stores.js';

test.for([
  ['a put', 1, (db) => db.put('k', 2)],
  ['a transaction', 1, (db) => db.transaction(() => db.put('k', 2))],
  ['a put that a putSync commits', 1, (db) => (db.put('k', 2), db.putSync('k', 3))],
  ['a putSync', 0, (db) => db.putSync('k', 2)],
  ['a transaction that writes nothing', 0, (db) => db.transaction(() => {})],
  ['a failed condition', 0, (db) => db.ifNoExists('k', () => db.put('k', 2))],
])(
  'after %s, every database hears committed %i times, without arguments',
  async ([, count, write]) => {
    const db = openFresh();
    db.putSync('k', 1);
    const listeners = [db, db.openDB('named')].map((each) => {
      const listener = vi.fn();
      each.on('committed', listener);
      return listener;
    });
    await write(db);
    expect(listeners[0]).not.toHaveBeenCalled();
    for (let turn = 0; turn < 3; turn++) await nextTurn();
    for (const listener of listeners) expect(listener.mock.calls).toEqual(Array(count).fill([]));
  },
);

test('committed is heard for the commit of another thread, whose writes can then be read', async () => {
  const db = openFresh();
  const seen = [];
  db.on('committed', () => seen.push(db.get('k')));
  await db.put('k', 'main');
  const worker = new Worker(
    `import(${JSON.stringify(ENTRY)}).then(async ({ open }) => {
      const db = open(${JSON.stringify(db.path)});
      await db.put('k', 'worker');
      await db.close();
    })`,
    { eval: true },
  );
  onTestFinished(() => worker.terminate());
  await once(worker, 'exit');
  await nextTurn();
  expect(seen).toEqual(['main', 'worker']);
});

test('a listener for committed hears the last commit, and does not keep the process alive', async () => {
  const printed = await runProcess(({ open }, path) => {
    open(path)
      .on('committed', () => console.log('heard'))
      .put('k', 1);
  }, storePath());
  expect(printed).toBe('heard');
});

test('a listener for committed that throws is reported, and the others still run', async () => {
  const db = openFresh();
  const next = vi.fn();
  db.on('committed', () => expect.fail('from the listener')).on('committed', next);
  const [[error]] = await Promise.all([once(db, 'error'), db.put('k', 1)]);
  expect(error).toEqual(withCode('SLUICE_LISTENER_FAILED', /committed.*from the listener/));
  expect(next).toHaveBeenCalledOnce();
});
