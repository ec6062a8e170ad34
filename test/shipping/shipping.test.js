import { existsSync, readdirSync } from 'node:fs';
import { open as openLmdb } from 'lmdb';
import { describe, expect, it, onTestFinished } from 'vitest';
import { open, verify } from '../../dist/index.js';
import { nextChanges, txnIdOf } from '../support/history.js';
import { runProcess } from '../support/processes.js';
import { openAt, openFresh, storePath, withCode } from '../support/stores.js';

const shipping = open[Symbol.for('sluicedb.shipping')];
const REPLICA = { id: 'shop', epoch: 1, role: 'replica' };
const KEY = { encryptionKey: 'k'.repeat(32) };

async function bytesOf(db) {
  const chunks = [];
  for await (const chunk of (await shipping.portOf(db).snapshot()).chunks) chunks.push(chunk);
  return Buffer.concat(chunks);
}

async function* cutUp(bytes, size = 1000) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

async function replicaOf(db, options = {}) {
  const replica = await shipping.create(storePath(), options, cutUp(await bytesOf(db)), REPLICA);
  onTestFinished(() => replica.close());
  return replica;
}

async function shipmentsOf(db, after, size = 2 ** 20) {
  const shipments = [];
  for await (const shipment of shipping
    .portOf(db)
    .commits(after, size, new AbortController().signal)) {
    if (shipments.push(shipment) && shipment.txnId === txnIdOf(db)) break;
  }
  return shipments;
}

async function catchUp(replica, db) {
  for (const { bytes } of await shipmentsOf(db, txnIdOf(replica)))
    await shipping.portOf(replica).apply([bytes]);
}

const promote = (db) =>
  shipping.portOf(db).record((lineage) => ({ ...lineage, role: 'primary' }), txnIdOf(db) + 1e9);

function everything(root) {
  const { databases, lastTxnId } = root.getStats();
  const entries = [root, ...databases.map((name) => root.openDB(name))].map(
    (db) => db.getRange({ versions: true }).asArray,
  );
  return { lastTxnId, databases, entries };
}

const KINDS = {
  plain: {},
  packed: {
    compression: { threshold: 20 },
    useVersions: true,
    sharedStructuresKey: Symbol.for('s'),
  },
  many: { dupSort: true, encoding: 'ordered-binary' },
  numbers: { keyEncoding: 'uint32' },
  expiring: { expiry: true },
};

/** Writes to a database of each kind, differently in each round. */
async function write(root, round) {
  for (const [name, options] of Object.entries(KINDS)) {
    const db = root.openDB(name, options);
    const valueOf = (i) => (options.dupSort ? i * round : { [`field${round}`]: 'text '.repeat(i) });
    for (let i = round; i < 30; i += round)
      db.put(i * 100, valueOf(i), options.expiry ? { ttl: 1e7 + i } : undefined);
    db.remove(round * 200);
  }
  await root.put('round', round);
}

describe.each([
  ['plain', {}],
  ['encrypted', KEY],
])('a %s replica', (_, options) => {
  it('equals its primary after a snapshot, after commits, and after it is opened again', async () => {
    const db = openFresh({ ...options, history: true });
    await write(db, 1);
    await db.close();
    const primary = openAt(db.path, options);
    await write(primary, 2);
    const replica = await replicaOf(primary, options);
    expect(everything(replica)).toEqual(everything(primary));
    await write(primary, 3);
    await primary.openDB('plain').drop();
    await primary.openDB('numbers').clearAsync();
    await primary
      .openDB('numbers', { encoding: 'string', keyEncoding: 'ordered-binary' })
      .put('new', 'settings');
    await primary.openDB('late').put(1, 2);
    await catchUp(replica, primary);
    expect(everything(replica)).toEqual(everything(primary));
    await replica.close();
    expect(everything(openAt(replica.path, options))).toEqual(everything(primary));
  });

  it('leaps to a later snapshot, and back to an earlier one, in one commit each', async () => {
    const primary = openFresh({ ...options, history: true });
    await write(primary, 1);
    const [early, earlyState] = [await bytesOf(primary), everything(primary)];
    const replica = await replicaOf(primary, { ...options, cache: true });
    expect(replica.get('round')).toBe(1);
    await write(primary, 2);
    await write(primary, 5);
    await primary.openDB('many').drop();
    await primary.openDB('late').put(1, 2);
    const changes = replica.watch({}, { after: earlyState.lastTxnId });
    await shipping.portOf(replica).resync(cutUp(await bytesOf(primary)), REPLICA);
    expect(everything(replica)).toEqual(everything(primary));
    expect(await nextChanges(changes, 1)).toMatchObject([
      { key: 'round', value: 5, txnId: txnIdOf(primary), last: true },
    ]);
    expect(() => replica.watch({}, { after: 0 })).toThrow(withCode('SLUICE_HISTORY_GONE'));
    const skipped = replica.watch({}, { after: earlyState.lastTxnId + 1 });
    await expect(skipped.next()).rejects.toThrow(withCode('SLUICE_HISTORY_GONE'));
    await shipping.portOf(replica).resync(cutUp(early), { ...REPLICA, epoch: 2 });
    expect([everything(replica), replica.get('round')]).toEqual([earlyState, 1]);
    await expect(changes.next()).rejects.toThrow(withCode('SLUICE_HISTORY_GONE'));
    await catchUp(replica, primary);
    await replica.close();
    expect(everything(openAt(replica.path, options))).toEqual(everything(primary));
  });
});

describe('a replica', () => {
  it('passes verify, and can ship what it was sent', { tags: 'slow' }, async () => {
    const primary = openFresh({ history: true });
    await write(primary, 1);
    const [first, second] = [await replicaOf(primary), await replicaOf(primary)];
    await primary.openDB('late', KINDS.packed).put(1, { a: 1 });
    await catchUp(first, primary);
    await catchUp(second, first);
    expect(everything(second)).toEqual(everything(primary));
    await second.close();
    expect((await verify(second.path)).problems).toEqual([]);
  });

  it('refuses the writes of every opener until it is promoted', async () => {
    const primary = openFresh({ history: true });
    await primary.put('a', 1);
    const replica = await replicaOf(primary);
    const refused = withCode('SLUICE_READ_ONLY', /replica/);
    expect(() => replica.put('a', 2)).toThrow(refused);
    expect(() => replica.transactionSync(() => replica.put('a', 2))).toThrow(refused);
    expect(replica.openDB('new')).toBeUndefined();
    const tryToWrite = async ({ open }, path) => {
      try {
        console.log(await open(path).put('a', 3));
      } catch (error) {
        console.log(error.code);
      }
    };
    expect(await runProcess(tryToWrite, replica.path)).toBe('SLUICE_READ_ONLY');
    await shipping.portOf(replica).record((lineage) => ({ ...lineage, role: 'primary' }));
    await replica.put('a', 2);
    expect(await runProcess(tryToWrite, replica.path)).toBe('true');
  });

  it('skips what it has, stops at a bound, and refuses a gap', async () => {
    const primary = openFresh({ history: true });
    await primary.put('n', 0);
    const replica = await replicaOf(primary);
    const [port, start] = [shipping.portOf(replica), txnIdOf(primary)];
    for (let n = 1; n <= 4; n++) await primary.put('n', n);
    const singles = await shipmentsOf(primary, start, 1);
    expect(singles.map(({ previous, txnId }) => [previous - start, txnId - start])).toEqual([
      [0, 1],
      [1, 2],
      [2, 3],
      [3, 4],
    ]);
    await expect(port.apply([singles[1].bytes])).rejects.toThrow(withCode('SLUICE_STREAM_GAP'));
    const [all] = await shipmentsOf(primary, start);
    expect([
      await port.apply([all.bytes], { until: { time: singles[0].time - 1 } }),
      replica.get('n'),
    ]).toEqual([false, 0]);
    expect([
      await port.apply([all.bytes], { until: { txnId: start + 2 } }),
      replica.get('n'),
    ]).toEqual([false, 2]);
    expect([await port.apply([all.bytes]), replica.get('n')]).toEqual([true, 4]);
    await expect(shipping.portOf(primary).apply([all.bytes])).rejects.toThrow(
      withCode('SLUICE_WRONG_STREAM'),
    );
  });

  it('takes no more commits once lmdb-js has written it, until a snapshot mends it', async () => {
    const primary = openFresh({ history: true });
    await primary.put('a', 1);
    const first = await replicaOf(primary);
    await first.close();
    const other = openLmdb(first.path);
    await other.put('foreign', 1);
    await other.close();
    await primary.put('b', 1);
    const replica = openAt(first.path);
    expect(shipping.portOf(replica).lineage.diverged).toBe(true);
    await shipping.portOf(replica).resync(cutUp(await bytesOf(primary)), REPLICA);
    expect(everything(replica)).toEqual(everything(primary));
  });

  it('reads and writes with the shared structures of a new primary that it is set back to', async () => {
    const options = { sharedStructuresKey: Symbol.for('s') };
    const old = openFresh({ ...options, history: true });
    await old.put('first', { n: 1 });
    const [ahead, promoted] = [await replicaOf(old), await replicaOf(old)];
    await old.put('lost', { debit: 1, account: 'a' });
    await catchUp(ahead, old);
    expect(ahead.get('lost')).toEqual({ debit: 1, account: 'a' });
    await promote(promoted);
    await promoted.put('kept', { credit: 7, owner: 'b' });
    await shipping.portOf(ahead).resync(cutUp(await bytesOf(promoted)), { ...REPLICA, epoch: 2 });
    expect(everything(ahead)).toEqual(everything(promoted));
    await promote(ahead);
    await ahead.put('later', { debit: 2, account: 'c' });
    await ahead.close();
    expect(openAt(ahead.path).get('later')).toEqual({ debit: 2, account: 'c' });
  });

  it('tells a watcher of the clear that it leapt over with a change of settings', async () => {
    const primary = openFresh({ history: true });
    await primary.openDB('x').put('stale', 1);
    const replica = await replicaOf(primary);
    const after = txnIdOf(replica);
    await primary.openDB('x').clearAsync();
    await primary.openDB('x', { encoding: 'string' }).put('fresh', 'text');
    await shipping.portOf(replica).resync(cutUp(await bytesOf(primary)), REPLICA);
    const changes = replica.openDB('x').watch({}, { after });
    expect(await nextChanges(changes, 2)).toMatchObject([{ cleared: true }, { key: 'fresh' }]);
  });

  it('refuses, once promoted, the position of a commit that it never got', async () => {
    const primary = openFresh({ history: true });
    const replica = await replicaOf(primary);
    const [held, lost] = [txnIdOf(primary), txnIdOf(primary) + 1];
    const waiting = replica.watch({}, { after: lost }).next();
    const refused = expect(waiting).rejects.toThrow(withCode('SLUICE_HISTORY_GONE'));
    await promote(replica);
    for (const key of ['a', 'b']) await replica.put(key, 1);
    await refused;
    await expect(replica.watch({}, { after: lost }).next()).rejects.toThrow(
      withCode('SLUICE_HISTORY_GONE'),
    );
    expect((await replica.watch({}, { after: held }).next()).value.key).toBe('a');
  });

  it('is set back to a primary that has no commits', async () => {
    const primary = openFresh({ history: true });
    const empty = await bytesOf(primary);
    const [replica, txnId] = [await replicaOf(primary), txnIdOf(primary)];
    await primary.put('lost', 1);
    await catchUp(replica, primary);
    await shipping.portOf(replica).resync(cutUp(empty), { ...REPLICA, epoch: 2 });
    expect(everything(replica)).toMatchObject({ lastTxnId: txnId, entries: [[]] });
  });

  it('leaves an ordinary store as its backup', async () => {
    const replica = await replicaOf(openFresh({ history: true }));
    const target = storePath();
    await replica.backup(target);
    expect(await openAt(target).put('a', 1)).toBe(true);
  });
});

describe('a primary', () => {
  it('rejects the writes that were queued when it was superseded', async () => {
    const db = openFresh({ history: true, commitDelay: 1000 });
    const queued = db.put('a', 1);
    await shipping.portOf(db).record(() => ({ ...REPLICA, role: 'superseded' }));
    expect(() => db.put('b', 1)).toThrow(withCode('SLUICE_SUPERSEDED'));
    await Promise.all([expect(queued).rejects.toThrow(withCode('SLUICE_SUPERSEDED')), db.close()]);
    expect(openAt(db.path).getCount()).toBe(0);
  });

  it('adds an empty commit to a snapshot only if a database was made after the last one', async () => {
    const db = openFresh({ history: true });
    await db.put('a', 1);
    const last = txnIdOf(db);
    await bytesOf(db);
    expect(txnIdOf(db)).toBe(last);
    db.openDB('empty');
    expect(everything(await replicaOf(db))).toMatchObject({
      lastTxnId: last + 1,
      databases: ['empty'],
    });
  });

  it('ships a table of lmdb-js whose settings are not known, with keys that need large pages', async () => {
    const path = storePath();
    const other = openLmdb(path, { pageSize: 8192 });
    await other.openDB('docs', { compression: true }).put('k'.repeat(3000), 'text '.repeat(999));
    await other.close();
    const replica = await replicaOf(openAt(path, { history: true }));
    expect(replica.openDB('docs', { compression: true }).get('k'.repeat(3000))).toBe(
      'text '.repeat(999),
    );
  });
});

describe('shipped bytes', () => {
  it('show nothing of an encrypted store, and need its key', async () => {
    const db = openFresh({ ...KEY, history: true });
    await db.openDB('secret name').put('secret key', 'secret value');
    const [snapshot, [{ bytes }]] = [await bytesOf(db), await shipmentsOf(db, 0)];
    expect(Buffer.concat([snapshot, bytes]).includes('secret')).toBe(false);
    for (const options of [{}, { encryptionKey: 'x'.repeat(32) }]) {
      await expect(shipping.create(storePath(), options, cutUp(snapshot), REPLICA)).rejects.toThrow(
        withCode('SLUICE_WRONG_ENCRYPTION_KEY'),
      );
    }
  });

  it('make no store and change none if they are damaged or cut short', async () => {
    const db = openFresh({ history: true });
    await db.put('a', 1);
    const replica = await replicaOf(db);
    const before = everything(replica);
    await db.put('b', 'some value');
    const [snapshot, [{ bytes }]] = [await bytesOf(db), await shipmentsOf(db, before.lastTxnId)];
    const spoilt = (whole) =>
      [0, 5, 9, whole.length >> 1, whole.length - 1].flatMap((at) => [
        whole.subarray(0, at),
        whole.map((byte, i) => (i === at ? byte ^ 4 : byte)),
      ]);
    const firstParcel = snapshot.subarray(0, 8 + snapshot.readUInt32LE());
    const damaged = withCode('SLUICE_DAMAGED');
    for (const bad of [...spoilt(snapshot), firstParcel]) {
      const path = storePath();
      await expect(shipping.create(path, {}, cutUp(bad), REPLICA)).rejects.toThrow(damaged);
      expect(existsSync(path) ? readdirSync(path) : []).toEqual([]);
      await expect(shipping.portOf(replica).resync(cutUp(bad), REPLICA)).rejects.toThrow(damaged);
    }
    for (const bad of spoilt(bytes))
      await expect(shipping.portOf(replica).apply([bad])).rejects.toThrow(damaged);
    expect(everything(replica)).toEqual(before);
  });
});
