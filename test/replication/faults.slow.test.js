import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { follow, publish, restore } from '../../dist/nats.js';
import { nextChanges, txnIdOf } from '../support/history.js';
import { openAt, openFresh, storePath, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
import {
  administer,
  commit,
  contentOf,
  eventually,
  expectToCatchUp,
  following,
  optionsFor,
  ownCluster,
  publishing,
  sharedCluster,
  startPrimary,
} from './set-up.js';

const newStream = sharedCluster();

async function expectNoRestore(options, error) {
  const path = storePath();
  await expect(restore(path, options)).rejects.toThrow(error);
  expect(existsSync(`${path}/data.mdb`)).toBe(false);
}

describe('a stream of another store', () => {
  test('is refused by a publisher and by a replica, and neither changes', async () => {
    const [options, others] = [newStream(), newStream()];
    await startPrimary(options);
    const { db } = await startPrimary(others);
    const replica = await following(others);
    await replica.close();
    const { state } = await administer(options);
    const before = await state();
    const refusal = withCode('SLUICE_WRONG_STREAM', /another store/);
    await expect(publish(db, options)).rejects.toThrow(refusal);
    await expect(publish(openFresh({ history: true }), options)).rejects.toThrow(refusal);
    await expect(follow(replica.db.path, options)).rejects.toThrow(refusal);
    expect((await state()).last_seq).toBe(before.last_seq);
    expect(contentOf(openAt(replica.db.path))).toEqual(contentOf(db));
  });

  test('stops a replica whose own stream it has replaced', async () => {
    const warnings = captureWarnings();
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    await publisher.close();
    const replica = await following(options);
    const waiting = replica.reached(99).catch((error) => error);
    await (await administer(options)).streams.delete(options.stream);
    await startPrimary(options);
    expect(await waiting).toEqual(withCode('SLUICE_WRONG_STREAM'));
    expect(replica.status()).toMatchObject({ state: 'failed', error: warnings[0] });
    expect(contentOf(replica.db)).toEqual(contentOf(db));
  });

  test('or of another program is left alone', async () => {
    const options = newStream();
    const { streams } = await administer(options);
    await streams.add({ name: options.stream, subjects: ['orders.>'] });
    const refusal = withCode('SLUICE_WRONG_STREAM', /not one of sluicedb/);
    await expect(publish(openFresh({ history: true }), options)).rejects.toThrow(refusal);
    await expectNoRestore(options, refusal);
  });
});

describe('a publisher mends', () => {
  test.each([
    ['a stream that was deleted', ({ streams }, stream) => streams.delete(stream)],
    ['a stream that was purged', ({ streams }, stream) => streams.purge(stream)],
    ['a stream whose last messages were deleted', ({ dropLast }) => dropLast(2)],
    ['a bucket that was deleted', ({ streams, bucket }) => streams.delete(bucket)],
  ])('%s, with no further commit', async (_name, harm) => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    const live = await following(options);
    for (const key of ['a', 'b', 'c']) await publisher.reached(await commit(db, key));
    await harm(await administer(options), options.stream);
    await expectToCatchUp(await following(options), db);
    await live.reached(await commit(db, 'after'));
    expect(contentOf(live.db)).toEqual(contentOf(db));
  });
});

test('a replica that lacked nothing keeps its history when the stream is begun again', async () => {
  const options = newStream();
  const { db } = await startPrimary(options, { sharedStructuresKey: Symbol.for('structures') });
  let snapshots = 0;
  const replica = await following({ ...options, onSnapshot: () => snapshots++ });
  const after = txnIdOf(replica.db);
  await replica.reached(await commit(db, 'a', { shared: true }));
  await (await administer(options)).streams.purge(options.stream);
  await eventually(() => expect(snapshots).toBe(2));
  await replica.reached(await commit(db, 'b'));
  const changes = await nextChanges(replica.db.watch({}, { after }), 2);
  expect(changes.map(({ key }) => key)).toEqual(['a', 'b']);
});

test('a gap stops a replica, a promotion and a restore, until a publisher is back', async () => {
  const options = newStream();
  const { db, publisher } = await startPrimary(options);
  const before = contentOf(db);
  for (const key of ['a', 'b']) await publisher.reached(await commit(db, key));
  await publisher.close();
  const { streams, state } = await administer(options);
  await streams.deleteMessage(options.stream, (await state()).last_seq - 1, false);
  const gap = withCode('SLUICE_STREAM_GAP', /lacks the commits after 1/);
  const replica = await following({ ...options, timeout: 1000 });
  await expectNoRestore(options, gap);
  await expect(replica.promote()).rejects.toThrow(gap);
  await expect(replica.reached(txnIdOf(db))).rejects.toThrow(gap);
  expect(replica.status()).toEqual({ state: 'retrying', epoch: 1, txnId: 1, lag: 2, error: gap });
  expect(contentOf(replica.db)).toEqual(before);
  await publishing(db, options);
  await expectToCatchUp(replica, db);
  await eventually(() => expect(replica.status().state).toBe('following'));
});

test.each([
  ['with a changed byte', (bytes) => bytes.fill(bytes.at(-1) ^ 1, bytes.length - 1)],
  ['that is cut short', (bytes) => bytes.subarray(0, 9)],
  ['that is a copy of an earlier one', (bytes) => bytes],
])(
  'a message %s is reported, stores nothing, and is passed once the publisher goes on',
  async (_name, spoil) => {
    const warnings = captureWarnings();
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    const replica = await following(options);
    await replica.reached(await commit(db, 'a'));
    await publisher.close();
    const { state, read, add } = await administer(options);
    const { seq } = await add(spoil(await read((await state()).last_seq)));
    const damage = withCode('SLUICE_DAMAGED', new RegExp(`Message ${seq} `));
    await eventually(() => expect(replica.status().error).toEqual(damage));
    expect(warnings).toEqual([damage]);
    await expectNoRestore(options, damage);
    await expect(replica.promote()).rejects.toThrow(damage);
    expect(contentOf(replica.db)).toEqual(contentOf(db));
    await publishing(db, options);
    await replica.reached(await commit(db, 'b'));
    await eventually(() => expect(replica.status().state).toBe('following'));
    expect(await restore(storePath(), options)).toEqual({ txnId: txnIdOf(db) });
  },
);

test('with one server of three dead, replicas still start and are promoted', async () => {
  const cluster = await ownCluster();
  const options = optionsFor(cluster);
  const { db, publisher } = await startPrimary(options);
  await cluster.nodes[0].stop();
  await publisher.reached(await commit(db, 'a'));
  await publisher.close();
  const [heir, other] = await Promise.all([following(options), following(options)]);
  await heir.promote();
  await publishing(heir.db, options);
  await other.reached(await commit(heir.db, 'b'));
  expect(contentOf(other.db)).toEqual(contentOf(heir.db));
});

test('a stream that does not exist is an error, once the time is up', async () => {
  const options = newStream({ timeout: 300 });
  const missing = withCode('SLUICE_NOT_FOUND', /does not exist/);
  await expect(follow(storePath(), options)).rejects.toThrow(missing);
  await expectNoRestore(options, missing);
});
