import { describe, expect, test } from 'vitest';
import { open as openElsewhere } from '../../build/index.js';
import { lmdb, withStore } from '../support/lmdb.js';
import { nextTurn, openAt, reopen, storePath, withCode } from '../support/stores.js';
import { failureOf } from '../support/writes.js';

const structures = { sharedStructuresKey: Symbol.for('structures') };
const ADA = { name: 'Ada', born: 1815 };

/** Runs `work` in another opener of the store, which has its own copy of the library. */
async function elsewhere(path, options, work) {
  const db = openElsewhere(path, { noSync: true, ...options });
  try {
    await work(db);
  } finally {
    await db.close();
  }
}

/** Empties the database, and leaves it with `options` in a new incarnation. */
async function restart(path, name, options) {
  await elsewhere(path, { name }, (db) => db.clearAsync());
  await elsewhere(path, { name, encoding: 'json' }, (db) => db.clearAsync());
  await elsewhere(path, { name, encoding: 'msgpack', ...options }, (db) =>
    db.put('new', { other: 'shape' }),
  );
}

describe.for([undefined, 'named'])('when another opener restarts the database %s', (name) => {
  const options = { name, ...structures };

  test('a put with structures that are gone is refused, and the next one is stored', async () => {
    const path = storePath();
    await elsewhere(path, options, (db) => db.put('ada', ADA));
    const db = openAt(path, options);
    await nextTurn();
    expect(db.get('ada')).toEqual(ADA);
    await restart(path, name, structures);
    const failure = await failureOf(() => db.put('first', ADA));
    await db.put('second', ADA);
    const again = await reopen(db, { name });
    expect(again.get('first')).toEqual(failure ? undefined : ADA);
    expect(failure?.code ?? 'SLUICE_SETTINGS_MISMATCH').toBe('SLUICE_SETTINGS_MISMATCH');
    expect([again.get('second'), again.get('new')]).toEqual([ADA, { other: 'shape' }]);
  });

  test('a read transaction says that it cannot show the old entries', async () => {
    const db = openAt(storePath(), { name });
    await db.put('ada', ADA);
    const transaction = db.useReadTransaction();
    await restart(db.path, name, {});
    await nextTurn();
    const reads = [
      () => db.get('ada', { transaction }),
      () => db.getCount({ transaction }),
      () => [...db.getKeys({ transaction })],
    ];
    for (const read of reads) {
      expect(read).toThrow(withCode(expect.stringMatching(/SNAPSHOT_ENDED|DROPPED/)));
    }
    transaction.done();
  });

  test('an open range does not decode old entries with new structures', async () => {
    const path = storePath();
    await elsewhere(path, options, (db) => (db.put(1, 'plain'), db.put(2, ADA)));
    await elsewhere(path, options, (db) => db.remove('nothing'));
    const db = openAt(path, { name, ...structures, encoder: { useFloat32: 0 } });
    const entries = db.getRange()[Symbol.iterator]();
    expect(entries.next().value).toEqual({ key: 1, value: 'plain' });
    await restart(path, name, structures);
    await nextTurn();
    db.get('new');
    expect(() => entries.next()).toThrow(withCode(expect.stringMatching(/SNAPSHOT_ENDED|DROPPED/)));
  });

  test('a range without a snapshot does not misread the new entries', async () => {
    const db = openAt(storePath(), { name });
    await db.put('a', 1);
    const entries = db.getRange({ snapshot: false })[Symbol.iterator]();
    entries.next();
    await restart(db.path, name, { useVersions: true });
    await nextTurn();
    expect(() => entries.next()).toThrow(withCode('SLUICE_SETTINGS_MISMATCH', /useVersions/));
  });
});

test('a snapshot of an empty database stays empty through its first write', async () => {
  const db = openAt(storePath(), { useVersions: true });
  const transaction = db.useReadTransaction();
  await db.put('k', 1, 1);
  expect([db.get('k', { transaction }), db.getCount({ transaction })]).toEqual([undefined, 0]);
  transaction.done();
});

describe('structures that lmdb-js wrote', () => {
  async function openWithLoadedStructures() {
    const path = storePath();
    await withStore(lmdb, path, structures, (db) => db.put('ada', ADA));
    const db = openAt(path, { encoding: 'msgpack', ...structures });
    expect(db.get('ada')).toEqual(ADA);
    return db;
  }

  test('are not relied on after a clear by an opener that did not know their key', async () => {
    const db = await openWithLoadedStructures();
    await elsewhere(db.path, { encoding: 'binary' }, (other) => other.clearAsync());
    const failure = await failureOf(() => db.put('first', ADA));
    await db.put('second', ADA);
    const again = await reopen(db);
    expect([again.get('first'), again.get('second')]).toEqual([failure ? undefined : ADA, ADA]);
  });

  test('may be added to by another opener before the first write of this one', async () => {
    const db = await openWithLoadedStructures();
    await elsewhere(db.path, structures, (other) => other.put('new', { other: 'shape' }));
    await db.put('first', ADA);
    expect((await reopen(db)).get('first')).toEqual(ADA);
  });
});
