import { crc32 } from 'node:zlib';
import { afterAll, expect, test } from 'vitest';
import { sized } from '../../support/scale.js';
import { tally } from '../../support/tally.js';
import { captureWarnings } from '../../support/warnings.js';
import { afterPowerCut, BIRTH, Life } from './life.js';
import { SCALE, SEED, seeded } from './random.js';
import { filesOf } from './simulated-disk.js';
import { BULK } from './workload.js';

const COMMITS = sized(4, 14);
/** The share of recoveries that are themselves cut short, and how many times over. */
const RELAPSE_SHARE = 0.25;
const MAX_CRASHES = 3;

const counts = { states: 0, repeated: 0, steps: 0 };
afterAll(() => {
  tally('crash states', counts.states);
  tally('crash states after an earlier crash', counts.repeated);
  console.log(
    `power loss: ${counts.states} distinct crash states recovered, ${counts.repeated} of them ` +
      `after an earlier crash, from ${counts.steps} steps`,
  );
});

function digestOf({ image, data, allowed }) {
  const files = filesOf(image).map(([name, bytes]) => `${name}:${bytes.length}:${crc32(bytes)}`);
  return [files.sort(), data && crc32(data), allowed[0].mark].join();
}

/** Recovers from a crash, writes on and closes. Then it may crash somewhere in all that. */
async function recover(start, run, crashes, powerWasCut = true) {
  const { options, random, seen } = run;
  if (powerWasCut) {
    const digest = digestOf(start);
    if (seen.has(digest)) return;
    seen.add(digest);
    counts.states++;
    if (crashes > 1) counts.repeated++;
  }
  const relapses = crashes < MAX_CRASHES && (!powerWasCut || random.chance(RELAPSE_SHARE));
  const points = await Life.run(start, options, async (life) => {
    if (!relapses) life.note = () => {};
    const db = life.open();
    life.settle(db);
    // After a kill, what the store shows may still be in the page cache alone.
    if (powerWasCut) life.acknowledge();
    await life.work(db, random.below(relapses ? 4 : 2), random);
    await life.close(db);
  });
  for (let i = 0; relapses && i < 2; i++) {
    // The first steps are those that repair what the crash left.
    const point = random.pick(random.chance(0.5) ? points.slice(0, 8) : points);
    await recover(afterPowerCut(point, random.pick([0, 0.5, 0.8]), random), run, crashes + 1);
  }
}

async function crashEverywhere(options, workload) {
  const warnings = captureWarnings();
  for (let round = 0; round < Math.ceil(SCALE); round++) {
    const random = seeded(SEED + round + crc32(JSON.stringify(options) + workload.name));
    const run = { options, random, seen: new Set() };
    const start = { ...BIRTH, story: `SEED=${SEED + round}` };
    const points = await Life.run(start, options, (life) => workload(life, random));
    counts.steps += points.length;
    for (const point of points) {
      for (const survival of [0, random.pick([0.5, 0.8, 1])]) {
        await recover(afterPowerCut(point, survival, random), run, 1);
      }
      if (!random.chance(0.1)) continue;
      await recover({ ...point, story: `${point.story}, kill` }, run, 1, false);
    }
  }
  expect(warnings.filter(({ code }) => code !== 'SLUICE_TAIL_DROPPED')).toEqual([]);
}

async function oneWriter(life, random) {
  const db = life.open();
  await life.work(db, COMMITS, random);
  await life.close(db);
}

test('a store whose creator was killed at any step survives a power cut in its first commit', async () => {
  const random = seeded(SEED);
  const creation = await Life.run(BIRTH, {}, (life) => life.close(life.open()));
  for (const kill of creation) {
    const points = await Life.run(kill, {}, async (life) => {
      const db = life.open();
      life.points.length = 0;
      await life.work(db, 1, random);
      await life.close(db);
    });
    // The frames reach the disk, and no name that was not flushed does.
    const { image, ...point } = points.find(({ story }) => /\(flush \d+.segment\)$/.test(story));
    const start = afterPowerCut({ ...point, image: { ...image, pendingNames: [] } }, 1, random);
    await recover(start, { options: {}, random, seen: new Set() }, MAX_CRASHES);
  }
});

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../../build/index.js');

async function twoWriters(life, random) {
  const careful = life.open();
  const careless = life.open({ noSync: true }, other.open);
  for (let i = 0; i < COMMITS; i++) {
    const durable = random.chance(0.4);
    await life.commit(durable ? careful : careless, random, durable);
  }
  await careless.close();
  await life.close(careful);
}

/** The small commits are another opener's, and it does not flush them. */
async function bulkCommits(life, random) {
  const db = life.open();
  const careless = life.open({ noSync: true }, other.open);
  let direct = 0;
  for (let round = 0; direct < sized(2, 6); round++) {
    expect(round).toBeLessThan(40);
    for (let i = random.below(3); i > 0; i--) await life.commit(careless, random, false);
    if (await life.commitBulk(db, random)) direct++;
  }
  tally('bulk commits on the simulated disk', direct);
  await careless.close();
  await life.close(db);
}

const REUSES_SPARE = /\(rename 0*[1-9]\d*\.spare\)$/;

/** Only the steps from the first spare on, in which two openers overwrite recycled segments. */
async function recycledSegments(life, random) {
  const writers = [life.open(), life.open({}, other.open)];
  const reuses = () => life.points.filter(({ story }) => REUSES_SPARE.test(story)).length;
  for (let round = 0; reuses() < 3; round++) {
    expect(round).toBeLessThan(300);
    await life.commit(writers[round % 2], random);
  }
  await writers[1].close();
  await life.close(writers[0]);
  const first = life.points.findIndex(({ story }) => REUSES_SPARE.test(story));
  life.points = life.points.filter(
    ({ story }, i) => /spare|segment/.test(story) && (i >= first || story.includes('spare')),
  );
}

const timeout = 120_000 * Math.ceil(SCALE);

test(
  'a power cut at any step keeps every acknowledged commit, and each whole',
  { tags: 'scaled', timeout },
  () => crashEverywhere({}, oneWriter),
);

test('so it does in an encrypted store', { tags: 'slow', timeout }, () =>
  crashEverywhere({ encryptionKey: 'k'.repeat(32) }, oneWriter),
);

test('with noSync, a power cut loses only the latest commits', { tags: 'slow', timeout }, () =>
  crashEverywhere({ noSync: true }, oneWriter),
);

test(
  "an acknowledgement covers another writer's earlier commits too",
  { tags: 'slow', timeout },
  () => crashEverywhere({}, twoWriters),
);

test.runIf(process.platform === 'linux')(
  'commits are whole in recycled segments, whose old frames never come back',
  { tags: 'slow', timeout },
  () => crashEverywhere({}, recycledSegments),
);

test(
  'a commit that goes straight to the tree is whole, in order, and durable when it is acknowledged',
  { tags: 'scaled', timeout },
  () => crashEverywhere(BULK, bulkCommits),
);
