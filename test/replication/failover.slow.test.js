import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { follow, publish, restore } from '../../dist/nats.js';
import { CLI } from '../cli/run-cli.js';
import { nextChanges, txnIdOf } from '../support/history.js';
import { openAt, storePath, withCode } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';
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
const SUPERSEDED = withCode('SLUICE_SUPERSEDED');

describe('a promotion', () => {
  test('first takes all that the stream holds, and other replicas go on with the new primary', async () => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    const relay = await startRelay(options.servers[0]);
    const heir = await following({ ...options, ...relay.options });
    const other = await following(options);
    relay.shut();
    const txnId = await commit(db, 'reached');
    await publisher.close();
    relay.isOpen = true;
    expect(await heir.promote()).toEqual({ epoch: 2, txnId });
    expect(heir.status()).toEqual({ state: 'promoted', epoch: 2, txnId: txnIdOf(heir.db), lag: 0 });
    expect(heir.db.get('reached')).toBe('reached');
    await commit(heir.db, 'before publishing');
    await publishing(heir.db, options);
    await other.reached(await commit(heir.db, 'after'));
    expect(contentOf(other.db)).toEqual(contentOf(heir.db));
    expect(other.status().epoch).toBe(2);
    const path = storePath();
    await restore(path, options);
    expect(contentOf(openAt(path))).toEqual(contentOf(heir.db));
  });

  test('fences a primary that is busy, and keeps every commit that was reached', async () => {
    const warnings = captureWarnings();
    const options = newStream({ replicas: 3 });
    const { db, publisher } = await startPrimary(options);
    const heir = await following(options);
    let reached = 0;
    const waits = [];
    const writing = (async () => {
      for (let i = 1; ; i++) {
        const wait = publisher.reached(await commit(db, 'count', i));
        waits.push(
          wait.then(
            () => (reached = i),
            ({ code }) => code,
          ),
        );
      }
    })().catch((error) => error);
    await eventually(() => expect(reached).toBeGreaterThan(20));
    const { txnId } = await heir.promote();
    expect(await writing).toEqual(SUPERSEDED);
    expect((await Promise.all(waits)).at(-1)).toBe('SLUICE_SUPERSEDED');
    expect(heir.db.get('count')).toBe(reached);
    expect(publisher.status()).toMatchObject({ state: 'superseded', txnId, error: SUPERSEDED });
    expect(warnings).toEqual([SUPERSEDED]);
  });

  test('is won by one of those that try at once, and the others follow it', async () => {
    captureWarnings();
    const options = newStream({ replicas: 3 });
    const { publisher } = await startPrimary(options);
    const replicas = await Promise.all([1, 2, 3].map(() => following(options)));
    const outcomes = await Promise.allSettled(replicas.map((replica) => replica.promote()));
    expect(outcomes.flatMap(({ reason }) => reason ?? [])).toEqual([SUPERSEDED, SUPERSEDED]);
    const [winner] = replicas.splice(
      outcomes.findIndex(({ value }) => value),
      1,
    );
    await publishing(winner.db, options);
    await commit(winner.db, 'won');
    for (const loser of replicas) await expectToCatchUp(loser, winner.db);
    await eventually(() => expect(publisher.status().state).toBe('superseded'));
    // Once the winner is at work, a further promotion is no rival but the next failover.
    expect(await replicas[0].promote()).toMatchObject({ epoch: 3 });
  });

  test('is lost by a rival that comes a moment late', async () => {
    const options = newStream();
    await (await startPrimary(options)).publisher.close();
    const [quick, late] = [await following(options), await following(options)];
    await quick.promote();
    await eventually(() => expect(late.status().epoch).toBe(2));
    await expect(late.promote()).rejects.toThrow(SUPERSEDED);
  });

  test('is lost by a rival that began long before, and was held up by an outage', async () => {
    const options = newStream();
    await (await startPrimary(options)).publisher.close();
    const relay = await startRelay(options.servers[0]);
    const slow = await following({ ...options, ...relay.options });
    const quick = await following(options);
    relay.shut();
    const outcome = slow.promote().catch((error) => error);
    const longAfter = Date.now() + 5200;
    await eventually(() => expect(Date.now()).toBeGreaterThan(longAfter));
    await quick.promote();
    relay.isOpen = true;
    expect(await outcome).toEqual(SUPERSEDED);
    await publishing(quick.db, options);
    await slow.reached(await commit(quick.db, 'won'));
  });

  test('whose claim arrives only after it has tried again is won all the same', async () => {
    const options = newStream();
    await (await startPrimary(options)).publisher.close();
    const [relay, admin] = [await startRelay(options.servers[0]), await administer(options)];
    const heir = await following({ ...options, ...relay.options });
    const claims = [];
    relay.mayPass = (direction, bytes) => {
      const isClaim = direction === 'up' && bytes.includes('"kind":"claim"');
      if (!isClaim || claims.length === 2) return true;
      // The message starts with its checksum, and the protocol ends it with a line break.
      claims.push(bytes.subarray(bytes.indexOf('sluice\x01') - 4, -2));
      relay.shut();
      relay.isOpen = claims.length === 1;
    };
    const outcome = heir.promote().catch((error) => error);
    await eventually(() => expect(claims).toHaveLength(2));
    await admin.add(claims[0]);
    relay.isOpen = true;
    expect(await outcome).toMatchObject({ epoch: 2 });
    await heir.db.put('writable', true);
  });

  test('by another process does not count a lost commit as reached', async () => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    const replica = await following(options);
    await replica.reached(await commit(db, 'kept'));
    await publisher.close();
    const outcome = replica.reached(await commit(db, 'lost')).catch((error) => error);
    // This blocks, so the follower hears of the promotion only when the store has recorded it.
    const flags = ['--servers', options.servers.join(), '--stream', options.stream];
    execFileSync(process.execPath, [CLI, 'promote', replica.db.path, ...flags]);
    expect(await outcome).toEqual(SUPERSEDED);
    await eventually(() => expect(replica.status().state).toBe('promoted'));
  });

  test('that was won but not recorded is finished by the next call', async () => {
    const options = newStream();
    await (await startPrimary(options)).publisher.close();
    const relay = await startRelay(options.servers[0]);
    const first = await following({ ...options, ...relay.options, timeout: 200 });
    relay.mayPass = (_direction, bytes) => !/"stream":"[\w-]+", ?"seq"/.test(bytes) || relay.shut();
    await expect(first.promote()).rejects.toThrow(withCode('SLUICE_UNREACHABLE'));
    await first.close();
    const again = await following(options, first.db.path);
    expect(again.status()).toMatchObject({ state: 'following', epoch: 2 });
    expect(await again.promote()).toMatchObject({ epoch: 2 });
    await again.db.put('writable', true);
  });

  test('works when the stream has gone, but not on a stream of another name', async () => {
    const options = newStream();
    await (await startPrimary(options)).publisher.close();
    const [heir, other] = [await following(options), await following(options)];
    const misled = await following({ ...options, stream: 'misspelt' }, heir.db.path);
    await expect(misled.promote()).rejects.toThrow(withCode('SLUICE_WRONG_STREAM'));
    await misled.close();
    await (await administer(options)).streams.delete(options.stream);
    await heir.promote();
    await commit(heir.db, 'after');
    await publishing(heir.db, options);
    await expectToCatchUp(other, heir.db);
  });

  test('that the stream loses is made again by the new primary', async () => {
    captureWarnings();
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    await publisher.close();
    const heir = await following(options);
    const other = await following(options);
    await heir.promote();
    await eventually(() => expect(other.status().epoch).toBe(2));
    await (await administer(options)).dropLast();
    await commit(db, 'of the old primary');
    const unaware = await publishing(db, options);
    await eventually(() =>
      expect(other.status().error).toEqual(withCode('SLUICE_STREAM_GAP', /lost the promotion/)),
    );
    const misled = await following(options);
    await expectToCatchUp(misled, db);
    await commit(heir.db, 'of the new primary');
    await publishing(heir.db, options);
    for (const replica of [other, misled]) await expectToCatchUp(replica, heir.db);
    await eventually(() => expect(unaware.status().state).toBe('superseded'));
  });

  test('takes back a replica that was ahead of the promoted one', async () => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    const [closed, ahead] = [await following(options), await following(options)];
    await closed.close();
    await ahead.reached(await commit(db, 'lost'));
    await publisher.close();
    await (await administer(options)).dropLast();
    const heir = await following(options, closed.db.path);
    await heir.promote();
    await commit(heir.db, 'instead');
    const successor = await publishing(heir.db, options);
    await expectToCatchUp(ahead, heir.db);
    for (const each of [ahead, heir, successor]) {
      await expect(each.reached(txnIdOf(db))).rejects.toThrow(SUPERSEDED);
    }
    const restoring = restore(storePath(), { ...options, txnId: txnIdOf(db) });
    await expect(restoring).rejects.toThrow(withCode('SLUICE_NOT_FOUND', /lost in a failover/));
  });
});

describe('an old primary', () => {
  test('that comes back is told why, refuses writes, and keeps its unpublished commits', async () => {
    const options = newStream();
    const { db, publisher } = await startPrimary(options);
    await publisher.close();
    const heir = await following(options);
    await commit(db, 'unpublished');
    const { txnId: after } = await heir.promote();
    await expect(publish(db, options)).rejects.toThrow(
      withCode('SLUICE_SUPERSEDED', new RegExp(`after: ${after} `)),
    );
    await db.close();
    await expect(follow(db.path, options)).rejects.toThrow(SUPERSEDED);
    const reopened = openAt(db.path);
    await expect(commit(reopened, 'more')).rejects.toThrow(SUPERSEDED);
    expect(await nextChanges(reopened.watch({}, { after }), 1)).toMatchObject([
      { key: 'unpublished' },
    ]);
  });

  test('cannot land a message that was held up on its way', async () => {
    captureWarnings();
    const options = newStream();
    const {
      servers: [address],
    } = options;
    const relay = await startRelay(address);
    const { db, publisher } = await startPrimary({ ...options, ...relay.options });
    const heir = await following(options);
    const release = relay.holdBack();
    const waits = [];
    for (const key of ['a', 'b', 'c'])
      waits.push(publisher.reached(await commit(db, key)).catch((error) => error));
    await heir.promote();
    const { state } = await administer(options);
    const { last_seq: last } = await state();
    release();
    expect(await Promise.all(waits)).toEqual([SUPERSEDED, SUPERSEDED, SUPERSEDED]);
    expect((await state()).last_seq).toBe(last);
  });

  test.each([
    ['a new stream', 1, '-anew'],
    ['its stream after that was deleted', 1, ''],
    ['a new stream, from the txnId of a replica,', 2, '-anew'],
  ])(
    'that is put back from older files and begins %s mixes no commits',
    async (_, count, suffix) => {
      const options = newStream();
      const { db } = await startPrimary(options);
      await db.close();
      const older = storePath();
      cpSync(db.path, older, { recursive: true });
      const original = openAt(db.path);
      await publishing(original, options);
      const replica = await following(options);
      await commit(original, 'a');
      await replica.reached(await commit(original, 'b'));
      await Promise.all([original.close(), replica.close()]);
      await (await administer(options)).streams.delete(options.stream);

      const anew = { ...options, stream: options.stream + suffix };
      const putBack = openAt(older);
      for (let i = 0; i < count; i++) await commit(putBack, i);
      const publisher = await publishing(putBack, anew);
      for (const key of ['x', 'y', 'z']) await publisher.reached(await commit(putBack, key));
      const again = await following(anew, replica.db.path);
      await again.reached(txnIdOf(putBack));
      expect(contentOf(again.db)).toEqual(contentOf(putBack));
    },
  );

  test('whose files were copied cannot be continued by the copy', async () => {
    const options = newStream();
    const { db } = await startPrimary(options);
    await db.close();
    const path = storePath();
    cpSync(db.path, path, { recursive: true });
    const original = openAt(db.path);
    await commit(original, 'original');
    await (await publishing(original, options)).close();
    const copy = openAt(path);
    const refusal = withCode('SLUICE_WRONG_STREAM', /copy or an older state/);
    await expect(publish(copy, options)).rejects.toThrow(refusal);
    for (const key of ['a', 'b']) await commit(copy, key);
    await expect(publish(copy, options)).rejects.toThrow(refusal);
  });
});
