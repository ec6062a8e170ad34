import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { restore } from '../../dist/nats.js';
import { SCALE, SEED, seeded } from '../crash/disk/random.js';
import { windows } from '../support/platforms.js';
import { storePath } from '../support/stores.js';
import { tally } from '../support/tally.js';
import { Fleet } from './fleet.js';
import { administer, eventually, needsNatsServer } from './set-up.js';

needsNatsServer();

const random = seeded(SEED);
/** Mostly a moment, and now and then longer than requests and elections wait. */
const aWhile = () => sleep(SCALE > 1 && random.chance(0.15) ? 7000 : 100 + random.below(600));

async function pause(target) {
  target.signal('SIGSTOP');
  await aWhile();
  target.signal('SIGCONT');
}

async function kill(member) {
  await member.kill();
  await aWhile();
  await member.start();
}

/** The old primary must be told, and the new one must have all that `reached` resolved for. */
async function failOver(fleet, candidates, { before, after, mayLose }) {
  const { epoch } = await fleet.expectEqual();
  await aWhile();
  await before?.(fleet.primary);
  const old = await fleet.promote(candidates);
  await after?.(old);
  await eventually(() => expect(old.isSuperseded).toBe(true));
  await old.kill();
  if (!mayLose) {
    expect(await fleet.primary.ask('count', epoch)).toBeGreaterThanOrEqual(
      fleet.reached.get(epoch) ?? 0,
    );
  }
  await fleet.addReplica();
}

/** All servers go back to an earlier state of their disks, so that sequences are used again. */
async function loseTail({ cluster, primary }, meanwhile) {
  const nudge = (signal) => cluster.nodes.forEach((node) => node.signal(signal));
  nudge('SIGSTOP');
  await sleep(50);
  cluster.save();
  nudge('SIGCONT');
  await aWhile();
  await cluster.stop();
  await meanwhile?.(primary);
  cluster.rollBack();
  await cluster.start();
}

const FAULTS = {
  'servers killed': async ({ cluster }) => {
    const node = random.pick(cluster.nodes);
    await node.stop();
    await aWhile();
    await node.start();
  },
  'servers paused': ({ cluster }) => pause(random.pick(cluster.nodes)),
  'publishers killed': ({ primary }) => kill(primary),
  'publishers paused': ({ primary }) => pause(primary),
  'replicas killed': ({ replicas }) => kill(random.pick(replicas)),
  'replicas paused': ({ replicas }) => pause(random.pick(replicas)),
  'connections cut': async ({ relays }) => {
    const chosen = random.chance(0.5) ? relays : [random.pick(relays)];
    // First the acknowledgements are lost.
    for (const relay of chosen) relay.mayPass = (direction) => direction === 'up';
    await sleep(50);
    for (const relay of chosen) relay.shut();
    await aWhile();
    for (const relay of chosen) Object.assign(relay, { isOpen: true, mayPass: () => true });
  },
  'tails lost': (fleet) => loseTail(fleet),
  'promotions beside a live primary': (fleet) => failOver(fleet, fleet.replicas, {}),
};

/** These take longer, so only the soak has them. */
const FURTHER_FAULTS = {
  'promotions beside a paused primary': (fleet) =>
    failOver(fleet, [random.pick(fleet.replicas)], {
      before: (primary) => primary.signal('SIGSTOP'),
      after: (old) => old.signal('SIGCONT'),
    }),
  'promotions after a kill': (fleet) =>
    failOver(fleet, fleet.replicas, {
      before: (primary) => primary.kill(),
      after: (old) => old.start(),
    }),
  'promotions after a lost tail': (fleet) =>
    failOver(fleet, [random.pick(fleet.replicas)], {
      before: () => loseTail(fleet, (primary) => primary.kill()),
      after: (old) => old.start(),
      mayLose: true,
    }),
  'streams purged': async ({ cluster, options }) => {
    const { streams } = await administer({ ...options, servers: cluster.servers });
    await eventually(() => streams.purge(options.stream));
  },
};

function* schedule() {
  const names = Object.keys({ ...FAULTS, ...(SCALE > 1 && FURTHER_FAULTS) });
  for (let left = Object.keys(FAULTS).length * SCALE, deck = []; left > 0; left--) {
    if (deck.length === 0) deck = [...names];
    yield deck.splice(random.below(deck.length), 1)[0];
  }
}

test.skipIf(windows.hasNoSignals)(
  'under transfers and faults every read adds up, reached commits survive, and all copies end equal',
  async () => {
    const fleet = new Fleet();
    await fleet.start();
    for (const name of schedule()) {
      await sleep(100 + random.below(200));
      await (FAULTS[name] ?? FURTHER_FAULTS[name])(fleet);
      // Otherwise the next fault strikes during the recovery from this one.
      if (random.chance(0.5)) await fleet.expectEqual();
      tally('faults under replication');
      tally(`replication: ${name}`);
    }
    await fleet.expectEqual();
    await fleet.primary.ask('write', false);
    await eventually(async () => {
      const { content } = await fleet.primary.ask('state');
      expect(await restore(storePath(), fleet.options)).toEqual({ txnId: content.txnId });
    });
    expect(Math.max(...fleet.reached.values())).toBeGreaterThan(0);
  },
  240_000 * SCALE,
);
