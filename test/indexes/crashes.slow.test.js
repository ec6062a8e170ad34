import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { verify } from '../../dist/index.js';
import { afterPowerCut, BIRTH, Life } from '../crash/disk/life.js';
import { SCALE, SEED, seeded } from '../crash/disk/random.js';
import {
  expectIndexesToMatch,
  NOT_READY,
  putUsers,
  user,
  USER_INDEXES,
} from '../support/indexes.js';
import { nextMessage, outputOf, startProcess } from '../support/processes.js';
import { nextTurn, openAt, storePath } from '../support/stores.js';
import { captureWarnings } from '../support/warnings.js';

const TIMEOUT = { timeout: 60_000 * Math.ceil(SCALE) };
/** Enough for a build of several commits. */
const COUNT = 9000;

test('after a power cut at any step an index is absent, refused or right', TIMEOUT, async () => {
  captureWarnings();
  const random = seeded(SEED);
  const points = await Life.run(BIRTH, {}, async (life) => {
    const db = life.open();
    await putUsers(db, 12);
    db.openDB(null, { indexes: USER_INDEXES });
    for (let n = 100; n < 112; n++) {
      await Promise.all([db.put(random.below(20), user(n)), db.remove(random.below(20))]);
    }
    db.dropIndex('tags');
    await db.close();
  });
  let unfinished = 0;
  for (const point of points.filter(({ data }) => data)) {
    for (let round = 0; round < SCALE; round++) {
      await Life.run(afterPowerCut(point, random.pick([0, 0.5, 1]), random), {}, async (life) => {
        life.note = () => {};
        const db = life.open({ name: 'another' });
        const reader = life.open({ readOnly: true });
        for (const [name, { ready }] of Object.entries(reader.getStats().indexes)) {
          if (ready) continue;
          unfinished++;
          expect(() => reader.index(name).getCount()).toThrow(NOT_READY);
        }
        expectIndexesToMatch(db.openDB(null, { indexes: USER_INDEXES }));
        await Promise.all([reader.close(), db.close()]);
      });
    }
  }
  expect(unfinished).toBeGreaterThan(0);
});

/** It never declares an index, and gives each entry emails that no other has. */
async function writer({ open }, { path, count }) {
  const db = open(path);
  process.send('running');
  for (let n = process.pid; ;) {
    const writes = Array.from({ length: 20 }, () => {
      const key = (n = (n * 31 + 7) % 1_000_003) % count;
      const value = {
        email: `${key}.${n % 7}`,
        address: { country: 'FR' },
        age: 10 + (n % 9),
        tags: [`t${n % 3}`],
      };
      return n % 5 === 0 ? db.remove(key) : db.put(key, value);
    });
    await Promise.all(writes);
  }
}

function builder({ open }, { path, indexes }) {
  const db = open(path);
  process.send('running', () => {
    for (;;) for (const name in indexes) db.openDB(null, { indexes }).dropIndex(name);
  });
}

test(
  'builds beside a writer give right indexes, whichever of the two is killed',
  TIMEOUT,
  async () => {
    const random = seeded(SEED);
    const path = storePath();
    const db = openAt(path);
    await putUsers(db, COUNT);
    for (let round = 0; round < 2 * SCALE; round++) {
      const children = [writer, builder].map((main) =>
        startProcess(main, { path, count: COUNT, indexes: USER_INDEXES }),
      );
      await Promise.all(children.map(nextMessage));
      for (const child of round % 2 ? children : children.toReversed()) {
        await sleep(random.below(400));
        child.kill('SIGKILL');
        expect(await child.finished).toMatchObject({ signal: 'SIGKILL', stderr: '' });
      }
      expectIndexesToMatch(db.openDB(null, { indexes: USER_INDEXES }));
    }
    await db.close();
    expect(await verify(path)).toMatchObject({ problems: [] });
  },
);

test("another process's checkpoints and bulk commits do not pass for another library's", async () => {
  const db = openAt(storePath(), { indexes: USER_INDEXES });
  await putUsers(db, 1);
  const child = startProcess(async ({ open }, path) => {
    const tuning = { segmentSize: 4000, bulkSize: 20_000, idleDelay: 1 };
    for (let round = 0; round < 3; round++) {
      const filler = open(path, { name: 'filler', [Symbol.for('sluicedb.tuning')]: tuning });
      for (let n = 0; n < 30; n++)
        await filler.put([round, n], 'x'.repeat(n % 10 < 7 ? 3000 : 400_000));
      await filler.close();
    }
  }, db.path);
  for (; child.exitCode === null; await nextTurn()) expect(db.index('email').getCount()).toBe(1);
  await outputOf(child);
});

test('of processes that race for the same unique keys, one gets each', async () => {
  const db = openAt(storePath(), { indexes: USER_INDEXES });
  const claim = async ({ open }, path) => {
    const users = open(path);
    let won = 0;
    for (let n = 0; n < 200; n++) {
      await users.put([process.pid, n], { email: `e${n}` }).then(
        () => won++,
        (error) => error.code === 'SLUICE_NOT_UNIQUE' || Promise.reject(error),
      );
    }
    process.send(won);
  };
  const wins = await Promise.all([1, 2, 3].map(() => nextMessage(startProcess(claim, db.path))));
  expect([wins[0] + wins[1] + wins[2], db.getCount()]).toEqual([200, 200]);
});
