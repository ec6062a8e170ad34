import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { credsAuthenticator, nkeyAuthenticator, nkeys } from '@nats-io/transport-node';
import { expect, test } from 'vitest';
import { follow, publish } from '../../dist/nats.js';
import { runCli } from '../cli/run-cli.js';
import { openFresh, scratchDirectory, storePath, withCode } from '../support/stores.js';
import { newOperator } from './operator.js';
import {
  commit,
  following,
  needsNatsServer,
  optionsFor,
  ownCluster,
  startPrimary,
  startRelay,
} from './set-up.js';

needsNatsServer();

const hasOpenssl = spawnSync('openssl', ['version']).status === 0;
const allOf = (value) => inspect(value, { depth: 9, showHidden: true });
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

test('credentials are passed on, from options, a URL or the environment, and never shown', async () => {
  const pass = 'open/sesame@1';
  const cluster = await ownCluster({
    size: 1,
    settings: [`authorization { user: ada, password: "${pass}" }`],
  });
  const options = optionsFor(cluster);
  const urlWith = (secret) => `nats://ada:${secret}@${cluster.servers[0]}`;
  const { db, publisher } = await startPrimary({ ...options, user: 'ada', pass });
  const replica = await following({ ...options, servers: urlWith(encodeURIComponent(pass)) });
  await replica.reached(await commit(db, 'a'));
  const args = ['restore', storePath(), '--stream', options.stream];
  const env = { NATS_URL: cluster.servers[0], NATS_USER: 'ada', NATS_PASSWORD: pass };
  const restored = await runCli(args, { env });
  expect(restored.code).toBe(0);

  const refusals = await Promise.all([
    failureOf(publish(db, { ...options, user: 'ada', pass: 'wrong sesame' })),
    failureOf(follow(storePath(), { ...options, servers: urlWith('wrong-sesame') })),
  ]);
  expect(refusals).toEqual(
    Array(2).fill(withCode('SLUICE_UNREACHABLE', /Authorization Violation/)),
  );
  const commands = await Promise.all([
    runCli(['follow', storePath(), '--stream', 'x', '--servers', urlWith('wrong-sesame')]),
    runCli(['follow', storePath(), urlWith('sesame')]),
  ]);
  expect(commands.map(({ code }) => code)).toEqual([3, 2]);
  expect(allOf([publisher, replica, publisher.status(), restored, refusals, commands])).not.toMatch(
    /sesame/,
  );
});

function fileWith(text) {
  const file = join(scratchDirectory(), randomBytes(4).toString('hex'));
  writeFileSync(file, text);
  return file;
}

/** Publishes to a server with these settings, and gives a function that runs `sluicedb restore`. */
async function restorerFor(settings, login) {
  const options = optionsFor(await ownCluster({ size: 1, settings }), login);
  await startPrimary(options);
  const cluster = ['--servers', options.servers[0], '--stream', options.stream];
  return (flags, env) => runCli(['restore', storePath(), ...cluster, ...flags], { env });
}

test('a token logs in, and a wrong one is not shown', async () => {
  const restore = await restorerFor(['authorization { token: sesame }'], { token: 'sesame' });
  const results = await Promise.all(
    ['sesame', 'wrong-sesame'].map((NATS_TOKEN) => restore([], { NATS_TOKEN })),
  );
  expect(results.map(({ code }) => code)).toEqual([0, 3]);
  expect(allOf(results)).not.toContain('sesame');
});

test('an nkey logs in, and is not shown when it is given in place of its file', async () => {
  const user = nkeys.createUser();
  const seed = Buffer.from(user.getSeed()).toString();
  const restore = await restorerFor(
    [`authorization { users: [{ nkey: ${user.getPublicKey()} }] }`],
    {
      authenticator: nkeyAuthenticator(user.getSeed()),
    },
  );
  const results = await Promise.all([
    restore(['--nkey', fileWith(`${seed}\n`)]),
    restore(['--nkey', seed]),
  ]);
  expect(results.map(({ code }) => code)).toEqual([0, 3]);
  expect(results[1].stderr).toMatch(/--nkey.*ENOENT/);
  expect(allOf(results)).not.toContain(seed);
});

test('a creds file logs in however its lines end, and its text is not shown', async () => {
  const { settings, creds, seed } = newOperator();
  const restore = await restorerFor(settings, {
    authenticator: credsAuthenticator(Buffer.from(creds)),
  });
  const results = await Promise.all([
    restore(['--creds', fileWith(creds)]),
    restore(['--creds', fileWith(creds.trim().replaceAll('\n', '\r\n'))]),
    restore([`--creds=${creds}`]),
  ]);
  expect(results.map(({ code }) => code)).toEqual([0, 0, 3]);
  expect(allOf(results)).not.toContain(seed);
});

test.skipIf(!hasOpenssl)(
  'TLS is passed on, and a server that is not trusted gets nothing',
  async () => {
    const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(scratchDirectory(), name));
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost';
    const names = ['-addext', 'subjectAltName=IP:127.0.0.1'];
    execFileSync('openssl', [...request.split(' '), ...names, '-keyout', key, '-out', cert], {
      stdio: 'ignore',
    });
    const files = { cert_file: cert, key_file: key, ca_file: cert, verify: true };
    const options = optionsFor(
      await ownCluster({ size: 1, settings: [`tls ${JSON.stringify(files)}`] }),
    );
    const tls = { caFile: cert, certFile: cert, keyFile: key };
    await startPrimary({ ...options, tls });
    expect((await following({ ...options, tls })).db.get('first')).toBe(1);
    const flags = ['--tls-ca', cert, '--tls-cert', cert, '--tls-key', key];
    const cluster = ['--servers', options.servers[0], '--stream', options.stream];
    expect(await runCli(['restore', storePath(), ...cluster, ...flags])).toMatchObject({
      code: 0,
      stderr: '',
    });

    await expect(follow(storePath(), options)).rejects.toThrow(
      withCode('SLUICE_UNREACHABLE', /self.signed/),
    );
    const secret = readFileSync(key, 'utf8');
    const mistaken = await failureOf(
      follow(storePath(), { ...options, tls: { ...tls, keyFile: secret } }),
    );
    expect(allOf(mistaken)).not.toContain(secret.split('\n')[1].slice(0, 16));
  },
);

test('an encrypted store sends nothing in the clear, and its replicas need the key', async () => {
  const cluster = await ownCluster({ size: 1, settings: ['max_payload: 4096'] });
  const relay = await startRelay(cluster.servers[0]);
  const options = optionsFor(cluster, relay.options);
  const seen = [];
  relay.mayPass = (_direction, bytes) => seen.push(bytes);
  const encryptionKey = randomBytes(32);
  const db = openFresh({ history: true, encryptionKey });
  await db.openDB('needle-table').put('needle-key', { 'needle-field': 'needle-value' });
  const publisher = await publish(db, options);
  const replica = await following({ ...options, encryptionKey });
  const long = `needle ${randomBytes(20_000).toString('hex')}`;
  await replica.reached(await commit(db, 'needle-later', long));
  await publisher.close();
  expect(replica.db.get('needle-later')).toBe(long);
  expect(replica.db.openDB('needle-table').getCount()).toBe(1);
  expect(Buffer.concat(seen).length).toBeGreaterThan(40_000);
  expect(Buffer.concat(seen).includes('needle')).toBe(false);
  for (const wrong of [undefined, randomBytes(32)]) {
    const attempt = follow(storePath(), { ...options, encryptionKey: wrong });
    await expect(attempt).rejects.toThrow(withCode('SLUICE_WRONG_ENCRYPTION_KEY'));
  }

  const plainServer = follow(storePath(), { ...options, servers: `tls://${relay.address}` });
  await expect(plainServer).rejects.toThrow(
    withCode('SLUICE_UNREACHABLE', /does not support 'tls'/),
  );
});
