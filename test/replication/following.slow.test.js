import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { follow, publish, restore } from '../../dist/nats.js';
import { nextChanges, txnIdOf } from '../support/history.js';
import { runProcess } from '../support/processes.js';
import { openAt, openFresh, storePath, tuning, withCode } from '../support/stores.js';
import {
  administer,
  commit,
  contentOf,
  eventually,
  expectToCatchUp,
  following,
  publishing,
  sharedCluster,
  startPrimary,
  startRelay,
} from './set-up.js';

const newStream = sharedCluster();

describe('a replica', () => {
  test('starts from a snapshot, follows commits, and has their txnIds', async () => {
    const options = newStream({ replicas: 3 });
    const { db, publisher } = await startPrimary(options);
    const replica = await following(options);
    expect(replica.db.get('first')).toBe(1);
    const changes = replica.db.watch();
    await db.openDB('users', { compression: true }).put('ada', { born: 1815 });
    const txnId = await commit(db, 'apples', 3);
    await publisher.reached(txnId);
    await replica.reached(txnId);
    expect(replica.db.openDB('users').get('ada')).toEqual({ born: 1815 });
    expect(await nextChanges(changes, 1)).toMatchObject([{ key: 'apples', value: 3, txnId }]);
    expect(publisher.status()).toEqual({ state: 'publishing', epoch: 1, txnId, lag: 0 });
    expect(replica.status()).toEqual({ state: 'following', epoch: 1, txnId, lag: 0 });
    const { streams, bucket } = await administer(options);
    for (const name of [options.stream, bucket]) {
      expect((await streams.info(name)).config).toMatchObject({ num_replicas: 3, storage: 'file' });
    }

    const tryToWrite = async ({ open }, path) => {
      const other = open(path);
      const put = async () => other.put('pears', 1);
      console.log(other.get('apples'), await put().catch(({ code }) => code));
    };
    expect(await runProcess(tryToWrite, replica.db.path)).toBe('3 SLUICE_READ_ONLY');
  });

  test('is queried by index, as of its snapshot and of later commits', async () => {
    const options = newStream();
    const db = openFresh({ history: true });
    const users = db.openDB('users', { indexes: { city: { field: 'city' } } });
    await users.put('ada', { city: 'London' });
    await publishing(db, options);
    const replica = await following(options);
    await replica.reached(await commit(users, 'alan', { city: 'London' }));
    expect(replica.db.openDB('users').index('city').getCount()).toBe(2);
  });

  test('of a store that was never written to gets its first commit', async () => {
    const options = newStream();
    const db = openFresh({ history: true });
    await (await publishing(db, options)).reached();
    const replica = await following(options);
    await replica.reached(await commit(db, 'a'));
    expect(contentOf(replica.db)).toEqual(contentOf(db));
  });

  test('waits for a publisher that starts after it', async () => {
    const options = newStream();
    const starting = following(options);
    const { db } = await startPrimary(options);
    await expectToCatchUp(await starting, db);
  });

  test('serves reads when it starts without the cluster, and then catches up', async () => {
    const options = newStream();
    const { db } = await startPrimary(options);
    const first = await following(options);
    await first.close();
    for (let i = 0; i < 20; i++) await commit(db, i);
    const relay = await startRelay(options.servers[0]);
    relay.shut();
    const replica = await following({ ...options, ...relay.options }, first.db.path);
    expect(replica.db.get('first')).toBe(1);
    expect(replica.status()).toMatchObject({
      state: 'retrying',
      error: withCode('SLUICE_UNREACHABLE'),
    });
    relay.isOpen = true;
    await replica.reached(txnIdOf(db));
    expect(contentOf(replica.db)).toEqual(contentOf(db));
  });

  test('may be fed by two followers at once', async () => {
    const options = newStream();
    const { db } = await startPrimary(options);
    const one = await following(options);
    const other = await following(options, one.db.path);
    for (let i = 0; i < 50; i++) await commit(db, i);
    await Promise.all([one, other].map((replica) => replica.reached(txnIdOf(db))));
    expect(contentOf(other.db)).toEqual(contentOf(db));
  });
});

describe('a publisher', () => {
  test('lets small commits share a message, and splits a large one', async () => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    const replica = await following(options);
    const { state } = await administer(options);
    const before = (await state()).messages;
    for (let i = 0; i < 200; i++) db.putSync(i, i);
    await publisher.reached();
    const between = (await state()).messages;
    expect(between - before).toBeLessThan(5);
    const large = randomBytes(3_500_000);
    await replica.reached(await commit(db, 'large', large));
    expect((await state()).messages - between).toBe(4);
    expect(large.equals(replica.db.get('large'))).toBe(true);
  });

  test('sends all of a split commit again if it was cut short', async () => {
    const options = newStream();
    const relay = await startRelay(options.servers[0]);
    const { db } = await startPrimary({ ...options, ...relay.options });
    const replica = await following(options);
    let sent = 0;
    relay.mayPass = (direction, { length }) => {
      if (direction === 'up' && (sent += length) > 2_500_000) relay.shut();
      return relay.isOpen;
    };
    const large = randomBytes(3_500_000);
    const txnId = await commit(db, 'large', large);
    await eventually(() => expect(relay.isOpen).toBe(false));
    expect(replica.db.doesExist('large')).toBe(false);
    Object.assign(relay, { isOpen: true, mayPass: () => true });
    await replica.reached(txnId);
    expect(large.equals(replica.db.get('large'))).toBe(true);
  });

  test('does not send a commit twice when its acknowledgement is lost', async () => {
    const options = newStream();
    const relay = await startRelay(options.servers[0]);
    const { db, publisher } = await startPrimary({ ...options, ...relay.options });
    const { state, read } = await administer(options);
    relay.mayPass = (_direction, bytes) => {
      if (!/"stream":"[\w-]+", ?"seq"/.test(bytes)) return true;
      relay.mayPass = () => true;
      relay.cut();
    };
    await publisher.reached(await commit(db, 'needle'));
    await publisher.reached(await commit(db, 'next'));
    const { last_seq: last } = await state();
    const messages = await Promise.all(
      Array.from({ length: last }, (_, i) => read(last - i).catch(() => '')),
    );
    expect(messages.filter((bytes) => bytes.includes('needle'))).toHaveLength(1);
  });

  test('lets writes go on through an outage, and resumes from history', async () => {
    const options = newStream();
    const relay = await startRelay(options.servers[0]);
    const { db, publisher } = await startPrimary({ ...options, ...relay.options });
    const replica = await following(options);
    const { state, bucket } = await administer(options);
    const snapshots = (await state(bucket)).last_seq;
    relay.shut();
    for (let i = 0; i < 10; i++) await commit(db, i);
    await eventually(() =>
      expect(publisher.status()).toMatchObject({ state: 'retrying', lag: 10 }),
    );
    const signal = AbortSignal.timeout(10);
    await expect(publisher.reached(txnIdOf(db), { signal })).rejects.toThrow(/timeout/);
    relay.isOpen = true;
    await publisher.reached();
    await expectToCatchUp(replica, db);
    expect((await state(bucket)).last_seq).toBe(snapshots);
  });

  test('resumes from a new snapshot when history has gone', async () => {
    const options = newStream();
    const short = { history: { maxBytes: 1 }, ...tuning({ segmentSize: 4096 }) };
    const { db, publisher } = await startPrimary(options, short);
    const replica = await following(options);
    await publisher.close();
    const left = txnIdOf(db);
    await db.remove('first');
    await eventually(async () => {
      for (let i = 0; i < 20; i++) await commit(db, i, randomBytes(2000));
      expect(() => db.watch({}, { after: left }).return()).toThrow(withCode('SLUICE_HISTORY_GONE'));
    });
    await publishing(db, options);
    await replica.reached(await commit(db, 'last'));
    expect(contentOf(replica.db)).toEqual(contentOf(db));
  });

  test('retires old snapshots and messages, under replicas and restores that read them', async () => {
    const options = newStream({ snapshotAfter: 20_000 });
    const { db, publisher } = await startPrimary(options);
    const [live, sleeper] = [await following(options), await following(options)];
    await sleeper.close();
    const { state, bucket } = await administer(options);
    let isWriting = true;
    const writing = (async () => {
      for (let i = 0; isWriting; i++)
        await publisher.reached(await commit(db, i % 10, randomBytes(2000)));
    })();
    await eventually(async () => expect((await state(bucket)).first_seq).toBeGreaterThan(8));
    const { txnId } = await restore(storePath(), options);
    const woken = await following(options, sleeper.db.path);
    isWriting = false;
    await writing;
    expect(txnId).toBeGreaterThan(20);
    await expectToCatchUp(live, db);
    await expectToCatchUp(woken, db);
    await eventually(async () => expect((await state(bucket)).messages).toBe(4));
    expect((await state()).first_seq).toBeGreaterThan(20);
    await expect(restore(storePath(), { ...options, txnId: 2 })).rejects.toThrow(
      withCode('SLUICE_HISTORY_GONE', /goes back only to/),
    );
  });

  test('frees the space of a snapshot that was cut short before it sends another', async () => {
    const options = newStream();
    const admin = await administer(options);
    const subjects = ['C', 'M'].map((part) => `$O.${options.stream}-snapshots.${part}.>`);
    const roomForOne = { max_bytes: 4e6, discard: 'new', allow_rollup_hdrs: true };
    await admin.streams.add({ name: admin.bucket, subjects, ...roomForOne });
    const db = openFresh({ history: true });
    for (let i = 0; i < 30; i++) db.put(i, randomBytes(100_000));
    await db.committed;
    const stop = new AbortController();
    const onSnapshot = ({ bytes }) => bytes > 2.5e6 && stop.abort();
    await expect(publish(db, { ...options, signal: stop.signal, onSnapshot })).rejects.toThrow(
      /abort/,
    );
    expect((await admin.state(admin.bucket)).bytes).toBeGreaterThan(1.5e6);
    await publishing(db, { ...options, timeout: 5000 });
    expect((await following(options)).db.getCount()).toBe(30);
  });

  test('lets go of the store when a snapshot is cut off on its way', async () => {
    const options = newStream({ timeout: 1 });
    const relay = await startRelay(options.servers[0]);
    const filled = openFresh({ history: true });
    for (let i = 0; i < 30; i++) filled.put(i, randomBytes(100_000));
    await filled.close();
    const db = openAt(filled.path);
    relay.mayPass = (direction, bytes) =>
      direction === 'down' ||
      !bytes.includes('-snapshots.C.') ||
      bytes.length < 1000 ||
      relay.shut();
    await expect(publish(db, { ...options, ...relay.options })).rejects.toThrow(
      withCode('SLUICE_UNREACHABLE'),
    );
    // A reader that stayed would keep every later commit from reusing pages.
    await eventually(() => expect(db.readerList()).not.toMatch(/\d$/m), 10_000);
  });

  test('may run beside another of the same store, and outlive it', async () => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    const second = await publishing(db, options);
    const replica = await following(options);
    for (let i = 0; i < 20; i++)
      await commit(db, i, randomBytes(i === 9 ? 2_500_000 : 10).toString('hex'));
    await Promise.all([publisher.reached(), second.reached()]);
    await publisher.close();
    await second.reached(await commit(db, 'last'));
    await replica.reached(txnIdOf(db));
    expect(contentOf(replica.db)).toEqual(contentOf(db));
  });
});

describe('closing', () => {
  test('a publisher sends what is committed, and rejects those who wait for more', async () => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    db.putSync('last', 1);
    const txnId = txnIdOf(db);
    const waiting = expect(publisher.reached(txnId + 1)).rejects.toThrow(withCode('SLUICE_CLOSED'));
    await publisher.close();
    await waiting;
    await publisher.reached(txnId);
    expect(publisher.status()).toEqual({ state: 'closed', epoch: 1, txnId, lag: 0 });
    expect((await following(options)).db.get('last')).toBe(1);
  });

  test('a database stops its publisher or its follower', async () => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    const replica = await following(options);
    const waiting = [publisher, replica].map((each) => each.reached(99).catch(({ code }) => code));
    await Promise.all([db.close(), replica.db.close()]);
    expect(await Promise.all(waiting)).toEqual(['SLUICE_CLOSED', 'SLUICE_CLOSED']);
    expect([publisher.status().state, replica.status().state]).toEqual(['closed', 'closed']);
    await expect(replica.promote()).rejects.toThrow(withCode('SLUICE_CLOSED'));
  });

  test('both lets a program end, with require as with import', async () => {
    const main = async (_sluicedb, { url, paths, options }) => {
      const load = require('node:module').createRequire(url);
      const { publish, follow } = load('../../dist/nats.cjs');
      const db = load('../../dist/index.cjs').open(paths[0], { history: true });
      await db.put('a', 'seen');
      const publisher = await publish(db, options);
      const replica = await follow(paths[1], options);
      console.log(replica.db.get('a'));
      await Promise.all([publisher.close(), replica.close()]);
    };
    const argument = {
      url: import.meta.url,
      paths: [storePath(), storePath()],
      options: newStream(),
    };
    expect(await runProcess(main, argument)).toBe('seen');
  });

  test('is not needed after a start that was given up', async () => {
    const path = storePath();
    const options = newStream({ signal: AbortSignal.timeout(100) });
    await expect(follow(path, options)).rejects.toThrow(/timeout/);
    expect(existsSync(path)).toBe(false);
  });
});

test('restore builds an ordinary store as of now, a txnId or a time', async () => {
  const options = newStream();
  const { db, publisher } = await startPrimary(options);
  const early = await commit(db, 'a');
  const earlyContent = contentOf(db);
  await sleep(20);
  const time = new Date();
  await sleep(20);
  db.putSync('b', 1);
  const middleContent = contentOf(db);
  db.putSync('c', 1);
  await publisher.reached();
  const restored = async (until) => {
    const path = storePath();
    const { txnId } = await restore(path, { ...options, ...until });
    const copy = openAt(path);
    const content = contentOf(copy);
    expect(content.txnId).toBe(txnId);
    await copy.put('writable', true);
    return content;
  };
  expect(await restored({})).toEqual(contentOf(db));
  expect(await restored({ txnId: early + 1 })).toEqual(middleContent);
  expect(await restored({ time })).toEqual(earlyContent);
  await expect(restored({ txnId: 99 })).rejects.toThrow(withCode('SLUICE_NOT_FOUND', /before 99/));
  await expect(restored({ time: 0 })).rejects.toThrow(withCode('SLUICE_HISTORY_GONE'));
  await expect(restore(db.path, options)).rejects.toThrow(withCode('SLUICE_ALREADY_EXISTS'));
});

test.each([
  [{ encoding: 'string' }, 'SLUICE_SETTINGS_MISMATCH'],
  [{ name: 'missing' }, 'SLUICE_NOT_FOUND'],
])('a restore that cannot open its store with %o leaves none', async (wrong, code) => {
  const [options, path] = [newStream(), storePath()];
  await startPrimary(options);
  await expect(restore(path, { ...options, ...wrong })).rejects.toThrow(withCode(code));
  expect(existsSync(path)).toBe(false);
});
