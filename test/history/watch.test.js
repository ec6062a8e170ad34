import { describe, expect, it } from 'vitest';
import { ABORT, open } from '../../dist/index.js';
import { changesAfter, nextChanges, txnIdOf } from '../support/history.js';
import { runProcess } from '../support/processes.js';
import {
  gate,
  nextTurn,
  openAt,
  openFresh,
  reopen,
  storePath,
  tuning,
  withCode,
} from '../support/stores.js';
import { openCountingFlushes } from '../support/writes.js';

const pairs = (changes) =>
  changes.map(({ key, value, cleared }) => (cleared ? 'clear' : [key, value]));
const STRUCTURES = { sharedStructuresKey: Symbol.for('structures') };

describe('watch with after', () => {
  it.each([
    ['a plain store', {}],
    ['an encrypted store', { encryptionKey: 'k'.repeat(32) }],
    [
      'shared structures, compression, versions and a cache',
      { ...STRUCTURES, compression: { threshold: 10 }, useVersions: true, cache: true },
    ],
  ])('gives the changes from disk and then the live ones, with %s', async (_, options) => {
    let db = openFresh({ ...options, history: true });
    await db.put('before', { n: 0 });
    const after = txnIdOf(db);
    await db.put('a', { text: 'a'.repeat(100) });
    db = await reopen(db, options);
    await db.clearAsync();
    await db.put('b', { other: 2 });
    const changes = db.watch({}, { after });
    expect(pairs(await nextChanges(changes, 3))).toEqual([
      ['a', { text: 'a'.repeat(100) }],
      'clear',
      ['b', { other: 2 }],
    ]);
    const live = changes.next();
    await db.remove('b');
    expect((await live).value).toMatchObject({
      key: 'b',
      value: undefined,
      txnId: after + 4,
      last: true,
    });
  });

  it('marks the last change that each commit makes to the range', async () => {
    const db = openFresh({ history: true });
    const other = db.openDB('other');
    await Promise.all([db.put('e1', 1), db.put('e2', 2), db.put('z', 3), other.put('e3', 3)]);
    await db.put('z', 4);
    await db.put('e4', 5);
    const changes = await changesAfter(db, 0, { prefix: 'e' });
    expect(changes.map(({ key, last }) => [key, last])).toEqual([
      ['e1', false],
      ['e2', true],
      ['e4', true],
    ]);
  });

  it('leaves out what was rolled back or refused by a condition', async () => {
    const db = openFresh({ history: true });
    await db.transaction(() => {
      db.put('kept', 1);
      db.childTransaction(() => (db.put('undone', 1), ABORT));
    });
    await db.ifNoExists('kept', () => db.put('refused', 1));
    expect(pairs(await changesAfter(db, 0))).toEqual([['kept', 1]]);
  });

  it('goes on exactly where a snapshot ends', async () => {
    const db = openFresh({ history: true });
    await db.put('a', 1);
    const snapshot = db.useReadTransaction();
    await db.put('b', 2);
    expect(db.getKeys({ transaction: snapshot }).asArray).toEqual(['a']);
    snapshot.done();
    expect(pairs(await changesAfter(db, snapshot.txnId))).toEqual([['b', 2]]);
  });

  it('gives no commit before it is flushed', async () => {
    const { db, flushes } = await openCountingFlushes({ history: true });
    const changes = db.watch({}, { after: txnIdOf(db) });
    const disk = gate();
    flushes.before = () => disk;
    let given = false;
    const change = changes.next().finally(() => (given = true));
    const put = db.put('a', 1);
    // One flush is the writer's, and the other the watcher's.
    while (flushes.count < 2 && !given) await nextTurn();
    await nextTurn();
    expect([db.get('a'), given]).toEqual([1, false]);
    disk.open();
    await put;
    expect((await change).value.key).toBe('a');
  });

  it('flushes what a writer did not before it tells or gives that commit', async () => {
    const { db, flushes } = await openCountingFlushes({ history: true, noSync: true });
    await db.put('a', 1);
    const snapshot = db.useReadTransaction();
    expect(flushes.count).toBe(0);
    snapshot.done();
    expect(snapshot.txnId).toBe(txnIdOf(db));
    expect(flushes.count).toBe(1);
  });

  it('follows another process, also as a reader that never names the option', async () => {
    const path = storePath();
    await openAt(path, { history: true }).close();
    const changes = openAt(path, { readOnly: true }).watch({}, { after: 0 });
    const taken = nextChanges(changes, 40);
    await runProcess(async ({ open }, path) => {
      for (let i = 0; i < 40; i += 10) {
        const db = open(path);
        for (let key = i; key < i + 10; key++) await db.put(key, key);
        await db.close();
      }
    }, path);
    expect((await taken).map(({ key }) => key)).toEqual([...Array(40).keys()]);
  });

  it(
    'lets a slow consumer read on, over large commits and many checkpoints',
    { tags: 'slow' },
    async () => {
      const db = openFresh({ history: true, encoding: 'binary', journalSize: 2 ** 23 });
      const changes = db.watch({}, { after: 0 });
      for (let i = 0; i < 40; i++) await db.put(i, Buffer.alloc(2 ** 21, i));
      for (let i = 0; i < 40; i++) {
        const { key, value } = (await changes.next()).value;
        expect([key, value.length, value[5]]).toEqual([i, 2 ** 21, i]);
      }
    },
  );

  it('lets other code run while it catches up', async () => {
    let db = openFresh({ history: true, noSync: true });
    for (let i = 0; i < 50; i++) await db.put(i, 'x'.repeat(20_000));
    db = await reopen(db);
    let turned = false;
    setImmediate(() => (turned = true));
    await nextChanges(db.watch({}, { after: 0 }), 25);
    expect(turned).toBe(true);
  });

  it('refuses changes whose shared structures went with their database', async () => {
    const root = openFresh({ history: true });
    const changes = root.openDB('x', STRUCTURES).watch({}, { after: 0 });
    const writer = root.openDB('x', STRUCTURES);
    await writer.put('a', { unseen: 1 });
    await writer.drop();
    await expect(changes.next()).rejects.toThrow(withCode('SLUICE_HISTORY_GONE', /dropped/));
  });

  it('gives the values that a dupSort database gains and loses', async () => {
    const db = openFresh({ history: true }).openDB('tags', {
      dupSort: true,
      encoding: 'ordered-binary',
    });
    await db.put('k', 1);
    await db.remove('k', 1);
    expect(await changesAfter(db, 0)).toMatchObject([
      { key: 'k', value: 1 },
      { key: 'k', value: undefined, removed: 1 },
    ]);
  });

  it('gives an entry that expires as a removal', async () => {
    const db = openFresh({ history: true, expiry: true });
    await db.put('a', 1, { expires: 1 });
    expect(pairs(await nextChanges(db.watch({}, { after: 0 }), 2))).toEqual([
      ['a', 1],
      ['a', undefined],
    ]);
  });

  it('tells of the drop of an earlier database of that name, and ends at its own', async () => {
    const root = openFresh({ history: true });
    await root.openDB('x').put('old', 1);
    const after = txnIdOf(root);
    await root.openDB('x').drop();
    const db = root.openDB('x');
    await db.put('new', 2);
    const changes = db.watch({}, { after });
    await db.drop();
    expect(pairs(await nextChanges(changes, 9))).toEqual(['clear', ['new', 2], 'clear']);
  });

  it('refuses changes that were written with other settings', async () => {
    const root = openFresh({ history: true });
    const old = root.openDB('x');
    await old.put('a', 1);
    await old.clearAsync();
    const db = root.openDB('x', { encoding: 'string' });
    await db.put('b', 'text');
    await expect(db.watch({}, { after: 0 }).next()).rejects.toThrow(
      withCode('SLUICE_HISTORY_GONE', /other settings/),
    );
  });

  it('ends at return and at close, and throws the reason of its signal', async () => {
    const db = openFresh({ history: true });
    const controller = new AbortController();
    const [returned, closed] = [db.watch({}, { after: 0 }), db.watch({}, { after: 0 })];
    const waits = [returned.next(), closed.next()];
    const aborted = db.watch({}, { after: 0, signal: controller.signal }).next();
    controller.abort(new Error('enough'));
    await expect(aborted).rejects.toThrow('enough');
    await expect(db.watch({}, { after: 0, signal: controller.signal }).next()).rejects.toThrow(
      'enough',
    );
    await returned.return();
    await db.close();
    expect(await Promise.all(waits)).toMatchObject([{ done: true }, { done: true }]);
  });

  it('refuses a position that is given in the range', () => {
    expect(() => openFresh({ history: true }).watch({ after: 0 })).toThrow(
      withCode('SLUICE_INVALID_OPTION', /watch\(range, \{ after \}\)/),
    );
  });

  it('refuses a position that is no commit, and a store without history', () => {
    const db = openFresh({ history: true });
    for (const after of [-1, 1.5, '3', null, NaN]) {
      expect(() => db.watch({}, { after })).toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
    }
    expect(() => db.watch({}, { after: 99 })).toThrow(
      withCode('SLUICE_HISTORY_GONE', /last commit/),
    );
    expect(() => openFresh().watch({}, { after: 0 })).toThrow(
      withCode('SLUICE_INVALID_OPTION', /history: true/),
    );
  });

  it('leaves a watcher without a position the segments that it needs', async () => {
    const path = storePath();
    const changes = openAt(path, { history: { maxBytes: 1 } }).watch();
    const script = `for (let i = 0; i < 20; i++) { const db = s.open(${JSON.stringify(path)}); await db.put(i, i); await db.close(); }`;
    const { execFileSync } = await import('node:child_process');
    const entry = new URL('../../dist/index.js', import.meta.url).href;
    execFileSync(process.execPath, [
      '--input-type=module',
      '-e',
      `import * as s from '${entry}'; ${script}`,
    ]);
    expect((await nextChanges(changes, 20)).map(({ key }) => key)).toEqual([...Array(20).keys()]);
  });

  it('takes a large commit through the journal', async () => {
    const db = open(storePath(), { history: true, ...tuning({ bulkSize: 1 }) });
    for (let i = 0; i < 5; i++) await db.put(i, 'x'.repeat(100_000));
    expect(await changesAfter(db, 0)).toHaveLength(5);
    await db.close();
  });
});
