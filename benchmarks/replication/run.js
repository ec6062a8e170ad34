// Measures replication through three NATS servers on loopback. This process is the primary.
//   npm run bench:replication [-- lag rate start fan-out stores]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from '../../dist/index.js';
import { publish } from '../../dist/nats.js';
import { startCluster } from '../../scripts/nats-cluster.js';
import { randomKey, record } from '../data/records.js';
import { defaultParent } from '../harness/scratch.js';
import { formatNumber } from '../report/statistics.js';
import { now } from './clock.js';

const SECONDS = 5;
const WARM_UP = 1000;
const RECORDS = 1_000_000;
const STORE = { history: true, sharedStructuresKey: Symbol.for('structures') };
/** A replica follows a rate if that is written in time, and it is never a second behind. */
const FOLLOWS = { share: 0.97, lag: 1000 };

const directory = mkdtempSync(join(defaultParent(), 'sluicedb-replication-'));
let cluster;
let stores = 0;

const newPath = () => join(directory, `store-${++stores}`);
const newOptions = () => ({ servers: cluster.servers, stream: `bench-${stores}`, replicas: 3 });
const answerOf = async (child) => (await once(child, 'message'))[0];
const show = (what, figures) => console.log(`${what.padEnd(44)} ${figures}`);
const ms = (time) => `${formatNumber(time)} ms`;
const lagsText = ({ p50, p99, max }) => `p50 ${ms(p50)}, p99 ${ms(p99)}, worst ${ms(max)}`;

function percentiles(samples) {
  const sorted = Float64Array.from(samples).sort();
  const at = (share) => sorted[Math.floor(share * (sorted.length - 1))];
  return { p50: at(0.5), p99: at(0.99), max: at(1) };
}

async function startReplica(options) {
  const child = fork(new URL('replica.js', import.meta.url), [
    JSON.stringify([newPath(), options]),
  ]);
  const exited = once(child, 'exit');
  const ask = (question) => (child.send(question), answerOf(child));
  return { ...(await answerOf(child)), ask, stop: () => (child.disconnect(), exited) };
}

/** Puts at an even pace. Each millisecond's puts are stamped with the time at which they were due. */
async function write(db, rate) {
  const began = now();
  const [stamps, end] = [[], began + WARM_UP + SECONDS * 1000];
  let count = 0;
  for (let time = began; time < end; time = now()) {
    const due = began + (count * 1000) / rate;
    const wanted = Math.min(((time - began) * rate) / 1000, count + rate / 50);
    while (count < wanted) db.put(randomKey(count % RECORDS), record(count++));
    db.put('stamp', stamps.push(due));
    await sleep(1);
  }
  await db.committed;
  return { stamps, from: began + WARM_UP, achieved: (count * 1000) / (now() - began) };
}

/** The lag is from when a put was due until a read in the replica's process returns it. */
async function measureLag(rate, replicaCount = 1) {
  const db = open(newPath(), STORE);
  const options = newOptions();
  const publisher = await publish(db, options);
  const replicas = await Promise.all(
    Array.from({ length: replicaCount }, () => startReplica(options)),
  );
  const { stamps, from, achieved } = await write(db, rate);
  const lags = [];
  for (const replica of replicas) {
    const seen = await replica.ask({ stamps: stamps.length });
    stamps.forEach((due, i) => due >= from && lags.push(seen[i] - due));
  }
  await Promise.all([...replicas.map(({ stop }) => stop()), publisher.close()]);
  await db.close();
  return { achieved, ...percentiles(lags) };
}

const PARTS = {
  async lag() {
    show('Lag at 10,000 puts a second', lagsText(await measureLag(10_000)));
  },

  async rate() {
    let highest = 0;
    for (let rate = 50_000; ; rate += 25_000) {
      const result = await measureLag(rate);
      show(
        `  ${formatNumber(rate)} a second: ${formatNumber(result.achieved)} written`,
        lagsText(result),
      );
      if (result.achieved < FOLLOWS.share * rate || result.max >= FOLLOWS.lag) break;
      highest = rate;
    }
    show('Highest rate that a replica follows', `${formatNumber(highest)} puts a second`);
  },

  async start() {
    const db = open(newPath(), STORE);
    for (let id = 0; id < RECORDS; id++) {
      const stored = db.put(randomKey(id), record(id));
      if (id % 10_000 === 9999) await stored;
    }
    const options = newOptions();
    let size;
    const began = now();
    const publisher = await publish(db, { ...options, onSnapshot: ({ bytes }) => (size = bytes) });
    show(`Publishing 1M records (${formatNumber(size / 2 ** 20)} MiB)`, ms(now() - began));
    const replica = await startReplica(options);
    if (replica.count !== RECORDS) throw new Error(`The replica has ${replica.count} records`);
    show(
      'Starting a replica from 1M records',
      `${ms(replica.took)}, ${formatNumber(replica.peak)} MiB at most`,
    );
    await Promise.all([replica.stop(), publisher.close()]);
    await db.close();
  },

  async 'fan-out'() {
    for (const count of [2, 4, 8]) {
      show(
        `Lag of ${count} replicas at 10,000 puts a second`,
        lagsText(await measureLag(10_000, count)),
      );
    }
  },

  /** Fifty stores, of which each commits ten times a second and waits for the cluster. */
  async stores() {
    const started = await Promise.all(
      Array.from({ length: 50 }, async () => {
        const db = open(newPath(), STORE);
        return { db, publisher: await publish(db, { ...newOptions(), timeout: 60_000 }) };
      }),
    );
    const waits = [];
    const end = now() + SECONDS * 1000;
    const work = async ({ db, publisher }, i) => {
      for (await sleep(2 * i); now() < end; await sleep(100)) {
        const began = now();
        await db.put(randomKey(waits.length), record(i));
        await publisher.reached();
        waits.push(now() - began);
      }
    };
    await Promise.all(started.map(work));
    show('From put to reached, in 50 stores', lagsText(percentiles(waits)));
    await Promise.all(started.map(({ db }) => db.close()));
  },
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
try {
  if (!chosen.every((name) => Object.hasOwn(PARTS, name))) {
    throw new Error(`The parts are: ${Object.keys(PARTS).join(', ')}`);
  }
  cluster = await startCluster(directory);
  for (const name of chosen) await PARTS[name]();
} finally {
  await cluster?.stop();
  rmSync(directory, { recursive: true, force: true });
}
