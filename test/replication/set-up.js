import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect as dial, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { follow, publish } from '../../dist/nats.js';
import { NATS_SERVER, NO_NATS_SERVER, startCluster } from '../../scripts/nats-cluster.js';
import { txnIdOf } from '../support/history.js';
import { openFresh, scratchDirectory, storePath } from '../support/stores.js';

/** An election takes up to nine seconds, and may have to be repeated. */
const PATIENCE = 50_000;

let streams = 0;

export function needsNatsServer() {
  if (!NATS_SERVER) console.warn(`Skipping tests of replication. ${NO_NATS_SERVER}`);
  beforeEach(({ skip }) => skip(!NATS_SERVER, NO_NATS_SERVER));
}

/** A cluster for all tests of a file. The function gives options with a new stream on it. */
export function sharedCluster(settings) {
  needsNatsServer();
  let directory, starting, cluster;
  beforeAll(async () => {
    if (!NATS_SERVER) return;
    directory = mkdtempSync(join(tmpdir(), 'sluicedb-nats-'));
    cluster = await (starting = startCluster(directory, settings));
  });
  afterAll(async () => {
    await (await starting)?.stop();
    if (directory) rmSync(directory, { recursive: true, force: true });
  });
  // A stream on three servers takes a second to elect its leader.
  return (others) => optionsFor(cluster, { replicas: 1, ...others });
}

/** A cluster that one test may stop, pause and roll back. */
export function ownCluster(settings) {
  const starting = startCluster(scratchDirectory(), settings);
  onTestFinished(async () => (await starting).stop());
  return starting;
}

export function optionsFor({ servers }, others) {
  return { servers, stream: `stream-${++streams}`, timeout: PATIENCE, ...others };
}

export const eventually = (check, timeout = PATIENCE) =>
  vi.waitFor(check, { timeout, interval: 20 });

async function closedAfterTest(starting) {
  onTestFinished(async () => (await Promise.allSettled([starting]))[0].value?.close());
  return starting;
}

export const publishing = (db, options) => closedAfterTest(publish(db, options));
export const following = (options, path = storePath()) => closedAfterTest(follow(path, options));

/** A new store with one entry, which is being published. */
export async function startPrimary(options, storeOptions) {
  const db = openFresh({ history: true, ...storeOptions });
  await db.put('first', 1);
  return { db, publisher: await publishing(db, options) };
}

export async function commit(db, key, value = key) {
  await db.put(key, value);
  return txnIdOf(db);
}

export const contentOf = (db) => ({ txnId: txnIdOf(db), entries: [...db.getRange()] });

export async function expectToCatchUp(replica, db) {
  await eventually(() => expect(contentOf(replica.db)).toEqual(contentOf(db)));
}

/** What an operator can do to a stream. */
export async function administer({ servers, stream }) {
  const nats = await connect({ servers, maxReconnectAttempts: -1, reconnectTimeWait: 100 });
  onTestFinished(() => nats.close());
  const manager = await jetstreamManager(nats, { checkAPI: false });
  const { streams } = manager;
  const state = async (name = stream) => (await streams.info(name)).state;
  return {
    streams,
    state,
    bucket: `OBJ_${stream}-snapshots`,
    add: (bytes) => manager.jetstream().publish(`sluicedb.${stream}`, bytes),
    read: async (seq) => Buffer.from((await streams.getMessage(stream, { seq })).data),
    async dropLast(count = 1) {
      const { last_seq: last } = await state();
      for (let i = 0; i < count; i++) await streams.deleteMessage(stream, last - i, false);
    },
  };
}

/**
 * A relay to a server. `mayPass(direction, bytes)` can drop what goes 'up' or 'down', and `isOpen`
 * refuse connections. `options` lead through it, and past no other way.
 */
export async function startRelay(address) {
  const [host, port] = address.split(':');
  const sockets = new Set();
  const clients = [];
  const relay = {
    isOpen: true,
    mayPass: () => true,
    cut: () => sockets.forEach((each) => each.destroy()),
  };
  const forward = (from, to, direction) => {
    sockets.add(from.setNoDelay());
    from.on('data', (bytes) => relay.mayPass(direction, bytes) && to.write(bytes));
    // A reset is as good as a close.
    from.on('error', () => to.destroy());
    from.on('close', () => sockets.delete(from) && to.end());
  };
  const server = createServer((client) => {
    if (!relay.isOpen) return client.destroy();
    const upstream = dial(Number(port), host);
    clients.push(client);
    forward(client, upstream, 'up');
    forward(upstream, client, 'down');
  });
  await once(server.listen(0, host), 'listening');
  onTestFinished(() => {
    relay.cut();
    server.close();
  });
  relay.address = `${host}:${server.address().port}`;
  relay.options = { servers: [relay.address], connection: { ignoreClusterUpdates: true } };
  /** Keeps back what clients send, until the function that it returns is called. */
  relay.holdBack = () => {
    clients.forEach((client) => client.pause());
    return () => clients.forEach((client) => client.resume());
  };
  relay.shut = () => {
    relay.isOpen = false;
    relay.cut();
  };
  return relay;
}
