import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { errorOf, jsonLinesOf, output, startCli } from '../cli/run-cli.js';
import { txnIdOf } from '../support/history.js';
import { windows } from '../support/platforms.js';
import { openAt, openFresh, storePath } from '../support/stores.js';
import { commit, contentOf, eventually, sharedCluster, startPrimary } from './set-up.js';

const newStream = sharedCluster();

function flagsOf({ servers, stream }) {
  return ['--servers', servers.join(), '--stream', stream];
}

/** A command that runs on. `shows` waits for a line of its status. */
function startService(args) {
  const child = startCli(args);
  let printed = '';
  child.stdout.on('data', (chunk) => (printed += chunk));
  return Object.assign(child, {
    shows: (text) => eventually(() => expect(printed).toContain(text)),
  });
}

test.skipIf(windows.hasNoSignals)(
  'processes beside an unchanged program replicate it and fail over',
  async () => {
    const flags = flagsOf(newStream());
    const db = openFresh();
    await commit(db, 'before');
    const copy = storePath();
    const publisher = startService(['publish', db.path, ...flags]);
    const follower = startService(['follow', copy, ...flags, '--json']);
    await publisher.shows('publishing: epoch 1');
    const txnId = await commit(db, 'after');
    await publisher.shows(`txnId ${txnId}, lag 0 commits\n`);
    await follower.shows(`"txnId":${txnId},`);
    const replica = openAt(copy);
    expect(contentOf(replica)).toEqual(contentOf(db));

    const promoted = await output(['promote', copy, ...flags]);
    expect(promoted).toBe(`${copy} is the primary of epoch 2, after txnId ${txnId}\n`);
    const [old, followed] = await Promise.all([publisher.finished, follower.finished]);
    expect(old).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/^[^\n]*history[^\n]*\n[^\n]*SLUICE_SUPERSEDED\)\n$/),
    });
    expect(followed).toMatchObject({ code: 0, stderr: '' });
    expect(jsonLinesOf(followed.stdout).at(-1)).toEqual({
      state: 'promoted',
      epoch: 2,
      txnId: txnIdOf(replica),
      lag: 0,
    });

    const services = [
      startService(['publish', copy, ...flags]),
      startService(['follow', storePath(), ...flags]),
    ];
    for (const service of services) await service.shows('epoch 2');
    const last = await commit(replica, 'last');
    services[0].kill('SIGTERM');
    services[1].kill('SIGINT');
    for (const { finished } of services) {
      expect(await finished).toMatchObject({
        code: 0,
        stderr: '',
        stdout: expect.stringMatching(/\nclosed: .*\n$/),
      });
    }
    const restored = (...more) =>
      output(['restore', storePath(), ...flags, '--json', ...more]).then(JSON.parse);
    const results = [
      restored(),
      restored('--txn-id', `${txnId}`),
      restored('--time', '2999-01-01T00:00Z'),
    ];
    expect(await Promise.all(results)).toEqual([{ txnId: last }, { txnId }, { txnId: last }]);
  },
);

test('a store with an encoder of its own is restored', async () => {
  const [options, path] = [newStream(), storePath()];
  const encoder = { encode: (value) => Buffer.from(`${value}`), decode: (bytes) => `${bytes}` };
  const { db } = await startPrimary(options, { encoder });
  await output(['restore', path, ...flagsOf(options)]);
  expect(contentOf(openAt(path, { encoder }))).toEqual(contentOf(db));
});

test('a mistake is one line, and makes no store', async () => {
  const [path, flags] = [storePath(), flagsOf(newStream())];
  const errors = await Promise.all([
    errorOf(2, ['follow', path, '--stream', 'shop'], { env: { NATS_URL: undefined } }),
    errorOf(2, ['restore', path, ...flags, '--time', 'noon']),
    errorOf(3, ['publish', path, ...flags]),
    errorOf(3, ['promote', path, ...flags]),
  ]);
  const expected = [/--servers/, /ISO 8601/, /SLUICE_NOT_FOUND/, /SLUICE_NOT_FOUND/];
  expect(errors).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  expect(existsSync(path)).toBe(false);
});
