import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parseAddress } from '../../build/replication/address.js';
import { follow, publish, restore } from '../../dist/nats.js';
import { freePort } from '../../scripts/nats-cluster.js';
import { openAt, openFresh, storePath, withCode } from '../support/stores.js';

const nowhere = { servers: [`127.0.0.1:${await freePort()}`], stream: 'shop' };

describe('without a server', () => {
  test.each([
    [{ servers: undefined }, /^servers/],
    [{ servers: [] }, /^servers/],
    [{ servers: ['ws://ada:sesame@127.0.0.1:1'] }, /^servers/],
    [{ servers: ['nats://ada:sesame'] }, /^servers/],
    [{ stream: undefined }, /^stream/],
    [{ stream: 'a.b' }, /^stream/],
    [{ replicas: 0 }, /^replicas/],
    [{ snapshots: 1.5 }, /^snapshots/],
    [{ pass: ['sesame'] }, /^pass/],
    [{ time: 'yesterday' }, /^time/],
    [{ time: new Date(NaN) }, /^time/],
    [{ txnId: -1 }, /^txnId/],
    [{ readOnly: true }, /readOnly/],
  ])('%o is refused, and not shown', async (option, message) => {
    const error = await restore(storePath(), { ...nowhere, ...option }).catch((thrown) => thrown);
    expect(error).toEqual(withCode('SLUICE_INVALID_OPTION', message));
    expect(error.stack).not.toMatch(/sesame/);
  });

  test('publish needs a database with history', async () => {
    await expect(publish('store', nowhere)).rejects.toThrow(withCode('SLUICE_INVALID_ARGUMENT'));
    await expect(publish(openFresh(), nowhere)).rejects.toThrow(
      withCode('SLUICE_INVALID_ARGUMENT', /history: true/),
    );
  });

  test('publish refuses a readOnly opener, which could not fence its store', async () => {
    const db = openFresh({ history: true });
    await expect(publish(openAt(db.path, { readOnly: true }), nowhere)).rejects.toThrow(
      withCode('SLUICE_READ_ONLY', /readOnly/),
    );
  });

  test('follow leaves a store that is not a replica as it is', async () => {
    const db = openFresh();
    await db.put('a', 1);
    await expect(follow(db.path, nowhere)).rejects.toThrow(withCode('SLUICE_ALREADY_EXISTS'));
    expect(await db.put('b', 2)).toBe(true);
  });

  test('each call says which server it could not reach, and makes nothing', async () => {
    const path = storePath();
    const unreachable = withCode(
      'SLUICE_UNREACHABLE',
      new RegExp(`${nowhere.servers[0]} .*ECONNREFUSED`),
    );
    await expect(publish(openFresh({ history: true }), nowhere)).rejects.toThrow(unreachable);
    await expect(follow(path, nowhere)).rejects.toThrow(unreachable);
    await expect(restore(path, nowhere)).rejects.toThrow(unreachable);
    expect(existsSync(path)).toBe(false);
  });
});

test.each([
  ['example.org:1', { host: 'example.org', port: 1, needsTls: false, credentials: {} }],
  ['tls://[::1]:2', { host: '::1', port: 2, needsTls: true }],
  ['nats://t%40ken@a:3', { host: 'a', port: 3, credentials: { token: 't@ken' } }],
  ['ada:12/3@4@a:5', { host: 'a', port: 5, credentials: { user: 'ada', pass: '12/3@4' } }],
])('the address %s is taken apart', (text, address) => {
  expect(parseAddress(text)).toMatchObject(address);
});
