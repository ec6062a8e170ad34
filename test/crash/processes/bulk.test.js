import { windows } from '../../support/platforms.js';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { startProcess } from '../../support/processes.js';
import { sized } from '../../support/scale.js';
import { nextTurn, openFresh } from '../../support/stores.js';
import { tally } from '../../support/tally.js';
import { seeded } from '../disk/random.js';
import { SCALE, SEED } from './actors.js';

const KEYS = 12;
const WRITERS = ['left', 'right'];

/**
 * Raises all of its keys to the next generation in each commit. Every third commit is small.
 * While the journal holds much of these keys it takes their next commit too, and two busy writers
 * can keep that up for ever. So one whose large commits go there waits until they are folded.
 */
async function write({ open }, { path, name, keys }) {
  const { setTimeout: sleep } = require('node:timers/promises');
  const settings = { bulkSize: 10_000, segmentSize: 100_000, idleDelay: 20 };
  const db = open(path, { [Symbol.for('sluicedb.tuning')]: settings });
  const hasLargeFrame = () => db.getStats().journalBytes >= 20_000;
  process.on('disconnect', process.exit);
  let misses = 0;
  for (let generation = (db.get([name, 0])?.generation ?? 0) + 1; ; generation++) {
    const ballast = 'x'.repeat(generation % 3 === 0 ? 0 : 20_000);
    for (let key = 0; key < keys; key++) db.put([name, key], { generation, ballast });
    await db.committed;
    const direct = ballast !== '' && !hasLargeFrame();
    process.send({ generation, direct });
    if (ballast) misses = direct ? 0 : misses + 1;
    while (misses >= 2 && hasLargeFrame()) await sleep(5);
  }
}

/** The generation of a writer's keys, which must be the same through the cache and in a range. */
function generationOf(db, name, options) {
  const got = Array.from({ length: KEYS }, (_, key) => db.get([name, key], options));
  const listed = db.getRange({ start: [name], end: [name, KEYS], ...options }).asArray;
  const values = [...got, ...listed.map(({ value }) => value)];
  const generations = new Set(values.map((value) => value?.generation ?? 0));
  expect([...generations]).toHaveLength(1);
  return [...generations][0];
}

test(
  'bulk commits are whole and in order for a caching reader, also when their writers are killed',
  { tags: 'scaled', timeout: 120_000 * SCALE },
  async () => {
    const db = openFresh({ cache: true });
    const random = seeded(SEED);
    const acknowledged = { left: 0, right: 0 };
    const wanted = sized(1, 8 * SCALE);
    let running = WRITERS.length;

    async function killRepeatedly(name) {
      for (let deaths = 0; deaths < wanted; deaths++) {
        const child = startProcess(write, { path: db.path, name, keys: KEYS });
        child.on('message', ({ generation }) => (acknowledged[name] = generation));
        for (let direct = 3 + random.below(10); direct > 0;) {
          const [message] = await Promise.race([once(child, 'message'), ended(child)]);
          if (message.direct) direct--;
        }
        await new Promise((resolve) => setTimeout(resolve, random.below(12)));
        if (!windows.hasNoSignals && random.chance(0.5)) {
          // The reader goes on beside a writer that is stopped at any point of a commit.
          child.kill('SIGSTOP');
          await new Promise((resolve) => setTimeout(resolve, 30));
        }
        child.kill('SIGKILL');
        await child.finished;
        tally('deaths among bulk commits');
      }
    }

    async function read() {
      const seen = { left: 0, right: 0 };
      let held;
      for (let last = false; !last; await nextTurn()) {
        last = running === 0;
        for (const name of WRITERS) {
          const generation = generationOf(db, name);
          expect(generation).toBeGreaterThanOrEqual(Math.max(seen[name], acknowledged[name]));
          seen[name] = generation;
        }
        if (held) expect(generationOf(db, 'left', held)).toBe(held.generation);
        if (random.chance(0.9) && !last) continue;
        held?.transaction.done();
        held =
          last || held
            ? undefined
            : { transaction: db.useReadTransaction(), generation: seen.left };
      }
    }

    await Promise.all([
      read(),
      ...WRITERS.map((name) => killRepeatedly(name).finally(() => running--)),
    ]);
  },
);

const ended = ({ finished }) =>
  finished.then(({ signal, stderr }) => (signal ? [] : Promise.reject(new Error(stderr))));
