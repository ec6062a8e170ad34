import { EventEmitter, once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { ABORT } from '../../dist/index.js';
import { startProcess } from '../support/processes.js';
import { gate, nextTurn, openAt, openFresh, storePath, withCode } from '../support/stores.js';
import { contents, openCountingFlushes, recordCommits } from '../support/writes.js';

describe('beforecommit', () => {
  test.for([
    ['put', (db) => db.put('k', 'write')],
    ['putSync', (db) => db.putSync('k', 'write')],
    ['transactionSync', (db) => db.transactionSync(() => db.put('k', 'write'))],
    [
      'an async callback',
      (db) => db.transaction(() => nextTurn().then(() => db.put('k', 'write'))),
    ],
  ])('writes last in the commit of %s, and starts no other', async ([, write]) => {
    const { db, flushes } = await openCountingFlushes({ cache: true });
    const other = db.openDB('other');
    const listener = vi.fn(() => {
      other.putSync('seen', db.get('k'));
      db.put('k', 'listener');
    });
    other.on('beforecommit', listener);
    await write(db);
    await nextTurn();
    await db.committed;
    expect([listener.mock.calls.length, flushes.count]).toEqual([1, 1]);
    expect([db.get('k'), other.get('seen')]).toEqual(['listener', 'write']);
  });

  test('is not called for a transactionSync that changes nothing', () => {
    const db = openFresh();
    const listener = vi.fn();
    db.on('beforecommit', listener).on('aftercommit', listener);
    db.transactionSync(() => (db.put('k', 1), ABORT));
    expect(listener).not.toHaveBeenCalled();
  });

  test('gets promises that resolve once the commit is durable', async () => {
    const { db, flushes } = await openCountingFlushes();
    const held = gate();
    flushes.before = () => held;
    const resolved = vi.fn();
    db.on('beforecommit', () => db.put('own', 1).then(resolved));
    const stored = db.put('k', 1);
    await nextTurn();
    expect(resolved).not.toHaveBeenCalled();
    held.open();
    await stored;
    await nextTurn();
    expect(resolved).toHaveBeenCalledWith(true);
  });

  test('may use conditions, and transactions that await their own writes', async () => {
    const db = openFresh();
    const commits = recordCommits(db);
    db.on('beforecommit', () => {
      db.ifNoExists('k', () => db.put('no', 1));
      db.update('k', (n) => n + 1);
      db.transaction(async () => db.put('second', await db.put('first', 1)));
    });
    await db.put('k', 1);
    expect([contents(db), commits.length]).toEqual([{ k: 2, first: 1, second: true }, 1]);
  });

  test('cannot suspend a synchronous write', async () => {
    const db = openFresh();
    let refused;
    db.once('beforecommit', () => {
      refused = db.transaction(async () => (db.put('undone', 1), nextTurn()));
    });
    db.on('beforecommit', () => db.put('next listener', 1));
    expect([db.putSync('k', 1), contents(db)]).toEqual([true, { k: 1, 'next listener': 1 }]);
    await expect(refused).rejects.toThrow(withCode('SLUICE_TRANSACTION_BUSY', /listener/));
  });

  test('writes in the commit that close makes', async () => {
    const db = openFresh();
    db.on('beforecommit', () => db.put('listener', 1));
    db.put('k', 1);
    await db.close();
    expect(contents(openAt(db.path))).toEqual({ k: 1, listener: 1 });
  });
});

describe('aftercommit', () => {
  test('gives the number of each commit, when its writes can be read', async () => {
    const db = openFresh();
    const seen = [];
    db.on('aftercommit', ({ txnId }) => seen.push([txnId, db.get('k')]));
    const first = await db.transaction(() => (db.put('k', 1), db.getWriteTxnId()));
    db.putSync('k', 2);
    expect(seen).toEqual([
      [first, 1],
      [first + 1, 2],
    ]);
  });

  test.for(['put', 'putSync'])('stays in order if a listener calls %s', async (method) => {
    const db = openFresh();
    db.once('aftercommit', () => db[method]('second', 2));
    const commits = recordCommits(db);
    await db.put('first', 1);
    await db.committed;
    expect([commits, db.get('second')]).toEqual([[commits[0], commits[0] + 1], 2]);
  });

  test('may begin a suspending transaction when a putSync settles a large commit', async () => {
    const db = openFresh();
    await db.put('balance', 100);
    let declined;
    db.once('aftercommit', () => {
      declined = db.transactionSync(async () => {
        db.put('balance', 0);
        await nextTurn();
        throw new Error('declined');
      });
    });
    const large = db.put('large', Buffer.alloc(5_000_000));
    await nextTurn();

    expect(db.putSync('other', 1)).toBe(true);

    await Promise.all([expect(declined).rejects.toThrow('declined'), large]);
    expect([db.get('balance'), db.get('other')]).toEqual([100, 1]);
  });

  test('is not called for a commit that failed', async () => {
    const { db, flushes } = await openCountingFlushes();
    const commits = recordCommits(db);
    flushes.before = () => Promise.reject(new Error('EIO'));
    await expect(db.put('k', 1)).rejects.toThrow('EIO');
    expect(commits).toEqual([]);
  });
});

describe.for(['beforecommit', 'aftercommit'])('a listener for %s', (event) => {
  test('is added and removed as on any EventEmitter', async () => {
    const db = openFresh();
    const named = db.openDB('named');
    const calls = [];
    const [always, single, first, closed] = ['always', 'single', 'first', 'closed'].map(
      (name) => () => calls.push(name),
    );
    expect(db).toBeInstanceOf(EventEmitter);
    db.on(event, always).once(event, single).prependOnceListener(event, first);
    await named.on(event, closed).close();
    await db.put('k', 1);
    await db.put('k', 2);
    await db.off(event, always).put('k', 3);
    await db.addListener(event, always).put('k', 4);
    await db.removeAllListeners().put('k', 5);
    expect(calls).toEqual(['first', 'always', 'single', 'always', 'always']);
  });

  test('that throws is reported, and stops neither the commit nor the others', async () => {
    const db = openFresh();
    const cause = new Error('from the listener');
    const next = vi.fn();
    db.once(event, () => {
      if (event === 'beforecommit') db.put('undone', 1);
      throw cause;
    });
    db.on(event, next);
    const [[error], stored] = await Promise.all([once(db, 'error'), db.put('k', 1)]);
    expect(error).toEqual(withCode('SLUICE_LISTENER_FAILED', /from the listener/));
    expect([error.cause, stored, contents(db)]).toEqual([cause, true, { k: 1 }]);
    expect(next).toHaveBeenCalledOnce();
  });
});

test(
  'what a listener throws is a process warning if nothing listens for errors',
  { tags: 'slow' },
  async () => {
    const { code, stderr } = await startProcess(async ({ open }, path) => {
      await open(path).on('beforecommit', JSON.parse).put('k', 1);
    }, storePath()).finished;
    expect([code, stderr]).toEqual([0, expect.stringContaining('SLUICE_LISTENER_FAILED')]);
  },
);
