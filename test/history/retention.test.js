import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { open as openLmdb } from 'lmdb';
import { describe, expect, it, vi } from 'vitest';
import { compact, open, repair, verify } from '../../dist/index.js';
import { changesAfter, historyFiles, txnIdOf } from '../support/history.js';
import { openAt, openFresh, reopen, storePath, tuning, withCode } from '../support/stores.js';

const GONE = withCode('SLUICE_HISTORY_GONE');
const keysAfter = async (db, after) => (await changesAfter(db, after)).map(({ key }) => key);
const upTo = (from, end) => Array.from({ length: end - from }, (_, i) => from + i);
const formatOf = (path) => readFileSync(join(path, 'data.mdb-sluice', 'state')).readUInt32LE(8);

/** One run of a program for each key, and so one segment. Returns the position before each put. */
async function putInRuns(path, keys, options, value = 1) {
  const positions = [];
  for (const key of keys) {
    const db = open(path, options);
    positions.push(txnIdOf(db));
    await db.put(key, value);
    await db.close();
  }
  return positions;
}

describe('the option history', () => {
  it('is recorded until an opener gives other bounds or false', async () => {
    let db = openFresh({ history: { maxAge: 60_000 } });
    await db.put('a', 1);
    for (const options of [{}, { history: true }, { readOnly: true, history: false }]) {
      db = await reopen(db, options);
      expect(db.getStats().history).toEqual({ maxBytes: Infinity, maxAge: 60_000 });
    }
    expect(formatOf(db.path)).toBe(2);
    db = await reopen(db, { history: { maxBytes: 5000 } });
    expect(db.getStats().history).toEqual({ maxBytes: 5000, maxAge: Infinity });
    expect(await keysAfter(db, 0)).toEqual(['a']);
    await (await reopen(db, { history: false })).close();
    expect([historyFiles(db.path), formatOf(db.path)]).toEqual([[], 1]);
  });

  it.each([7, 'yes', { maxBytes: 0 }, { maxAge: '1d' }, { maxSize: 5 }])(
    'refuses %j',
    (history) => {
      expect(() => open(storePath(), { history })).toThrow(
        withCode('SLUICE_INVALID_OPTION', /history/),
      );
    },
  );

  it('begins where it is turned on, also for an opener that was already there', async () => {
    const db = openFresh();
    await db.put('a', 1);
    const position = txnIdOf(db);
    openAt(db.path, { history: true });
    await db.put('b', 2);
    expect(() => db.watch({}, { after: position - 1 })).toThrow(GONE);
    expect(await keysAfter(db, position)).toEqual(['b']);
  });

  it('makes the store too new for format 1 before its first checkpoint', () => {
    expect(formatOf(openFresh({ history: true }).path)).toBe(2);
  });

  it('ends a watcher when it is turned off', async () => {
    const db = openFresh({ history: true });
    const waiting = db.watch({}, { after: 0 }).next();
    openAt(db.path, { history: false });
    await expect(waiting).rejects.toThrow(GONE);
  });
});

describe('the bounds', () => {
  it('keep the last maxBytes, and refuse what is older', async () => {
    const path = storePath();
    const positions = await putInRuns(
      path,
      upTo(0, 12),
      { history: { maxBytes: 10_000 } },
      'x'.repeat(2000),
    );
    const sizes = historyFiles(path).map((file) => statSync(file).size);
    expect(sizes).toHaveLength(4);
    expect(sizes.reduce((sum, size) => sum + size)).toBeLessThanOrEqual(10_000);
    const db = openAt(path);
    expect(() => db.watch({}, { after: positions[7] })).toThrow(GONE);
    expect(await keysAfter(db, positions[8])).toEqual(upTo(8, 12));
  });

  it('end a consumer that they overtake, after all that it could still read', async () => {
    const path = storePath();
    const db = openAt(path, { history: { maxBytes: 3000 }, ...tuning({ segmentSize: 1000 }) });
    const changes = db.watch({}, { after: 0 });
    await db.put(0, 0);
    const keys = [(await changes.next()).value.key];
    for (let key = 1; key < 40; key++) await db.put(key, 'x'.repeat(1000));
    const drain = async () => {
      for await (const { key } of changes) keys.push(key);
    };
    await expect(drain()).rejects.toThrow(GONE);
    expect(keys).toEqual(upTo(0, keys.length));
  });

  it('remove what is older than maxAge from a store that nobody writes', async () => {
    const path = storePath();
    const [first] = await putInRuns(path, ['a'], { history: { maxAge: 200 } });
    const db = openAt(path);
    await vi.waitFor(() => expect(historyFiles(path)).toEqual([]), 20_000);
    expect(() => db.watch({}, { after: first })).toThrow(GONE);
    await db.put('b', 1);
    expect(await keysAfter(db, first + 1)).toEqual(['b']);
  });
});

describe('the files of history', () => {
  it.each([{}, { encryptionKey: 'k'.repeat(32) }])(
    'are joined when many are small, with %j',
    { tags: 'slow' },
    async (options) => {
      const path = storePath();
      const positions = await putInRuns(
        path,
        upTo(0, 35),
        { ...options, history: true },
        'a secret',
      );
      expect(historyFiles(path).length).toBeLessThan(6);
      const isReadable = historyFiles(path).some((file) => readFileSync(file).includes('a secret'));
      expect(isReadable).toBe(!options.encryptionKey);
      const db = openAt(path, options);
      for (const key of [0, 7, 16, 33]) {
        expect((await keysAfter(db, positions[key])).filter((each) => each !== 'end')).toEqual(
          upTo(key, 35),
        );
      }
    },
  );

  it('give each commit once after a crash that left the parts beside the whole', async () => {
    const path = storePath();
    await putInRuns(path, upTo(0, 15), { history: true });
    const parts = historyFiles(path).map((file) => [file, readFileSync(file)]);
    await putInRuns(path, [15]);
    expect(historyFiles(path)).toHaveLength(1);
    for (const [file, bytes] of parts.slice(3)) writeFileSync(file, bytes);
    const db = openAt(path);
    expect(await keysAfter(db, 0)).toEqual(upTo(0, 16));
    await db.close();
    expect(historyFiles(path)).toHaveLength(2);
  });

  it('are an error where they are damaged, for a watcher and for verify, and repair starts anew', async () => {
    const path = storePath();
    await putInRuns(path, ['a', 'b', 'c'], { history: true }, 'some value');
    expect((await verify(path)).problems).toEqual([]);
    const file = historyFiles(path)[1];
    const bytes = readFileSync(file);
    bytes[bytes.indexOf('some value')] ^= 1;
    writeFileSync(file, bytes);
    expect((await verify(path)).problems).toMatchObject([
      { code: 'SLUICE_DAMAGED', message: expect.stringContaining(file) },
    ]);
    const db = openAt(path);
    const changes = db.watch({}, { after: 0 });
    expect((await changes.next()).value.key).toBe('a');
    await expect(changes.next()).rejects.toThrow(withCode('SLUICE_DAMAGED'));
    const last = txnIdOf(db);
    await db.close();
    const target = storePath();
    await repair(path, target);
    const repaired = openAt(target);
    expect(repaired.getKeys().asArray).toEqual(['a', 'b', 'c']);
    expect(() => repaired.watch({}, { after: last })).toThrow(GONE);
    expect(await keysAfter(repaired, txnIdOf(repaired))).toEqual([]);
  });
});

describe('a position', () => {
  it('holds in a backup from the last commit that it has', async () => {
    const db = openFresh({ history: true });
    for (let key = 0; key < 9; key++) await db.put(key, key);
    const target = storePath();
    await db.backup(target);
    const copy = openAt(target);
    const position = txnIdOf(db);
    await copy.put('later', 1);
    expect(() => copy.watch({}, { after: position - 1 })).toThrow(GONE);
    expect(await keysAfter(copy, position)).toEqual(['later']);
  });

  it('holds across a compaction', async () => {
    const path = storePath();
    const [, position] = await putInRuns(path, ['a', 'b', 'c'], { history: true });
    await compact(path);
    expect(await keysAfter(openAt(path), position)).toEqual(['b', 'c']);
  });

  it('is refused if lmdb-js has written since, whether a reader gave it or history was off', async () => {
    const path = storePath();
    const writeForeign = async () => {
      const other = openLmdb(path);
      await other.put('foreign', Math.random());
      await other.close();
    };
    const positionFor = async (options) => {
      const db = open(path, options);
      const position = txnIdOf(db);
      await db.close();
      return position;
    };
    await putInRuns(path, ['a'], { history: true });
    for (const options of [{ readOnly: true }, { history: false }]) {
      await writeForeign();
      const after = await positionFor(options);
      await writeForeign();
      const db = openAt(path, { history: true });
      expect(() => db.watch({}, { after })).toThrow(GONE);
      await db.close();
    }
  });

  it('is refused once lmdb-js has written what history lacks', async () => {
    const path = storePath();
    const [position] = await putInRuns(path, ['a'], { history: true });
    const other = openLmdb(path);
    await other.put('foreign', 1);
    await other.close();
    const db = openAt(path);
    for (const after of [position, position + 1])
      expect(() => db.watch({}, { after })).toThrow(GONE);
    const snapshot = db.useReadTransaction();
    snapshot.done();
    await db.put('b', 1);
    expect(await keysAfter(db, snapshot.txnId)).toEqual(['b']);
  });
});
