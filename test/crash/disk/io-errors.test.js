import { readFileSync, writeFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { filesAt } from '../../support/crashed-stores.js';
import { nextTurn, withCode } from '../../support/stores.js';
import { tally } from '../../support/tally.js';
import { captureWarnings } from '../../support/warnings.js';
import { afterPowerCut, BIRTH, Life } from './life.js';
import { SCALE, SEED, seeded } from './random.js';
import { systemError } from './simulated-disk.js';
import { BULK, readEntries } from './workload.js';

const COMMITS = 7;
const CODES = /^SLUICE_(IO|WRITE_FAILED|OUTCOME_UNKNOWN|CHECKPOINT_FAILED)$/;
/** Each open file is told of a failed flush once, and an opener has up to two for each segment. */
const MAX_RETRIES = 3;

let failedSteps = 0;
afterAll(() => {
  tally('failed I/O steps', failedSteps);
  console.log(`I/O errors: ${failedSteps} steps made to fail`);
});

function expectCaused(error) {
  expect(error).toMatchObject({ code: expect.stringMatching(CODES), cause: { code: 'EIO' } });
}

/** Makes steps fail for as long as `fails(kind, name)` says so. */
function breakDisk(life, fails) {
  life.fault = (kind, name) => {
    if (fails(kind, name)) throw systemError('EIO');
  };
}

/** Repeats what fails. In between, the disk works for long enough to read the store. */
async function persist(life, db, attempt) {
  for (let retries = 0; ; retries++) {
    const before = life.allowed.at(-1);
    try {
      return await attempt();
    } catch (error) {
      expectCaused(error);
      if (retries > MAX_RETRIES) throw error;
      if (!db) continue;
      const { fault } = life;
      life.fault = () => {};
      life.settle(db);
      life.fault = fault;
      if (error.code !== 'SLUICE_OUTCOME_UNKNOWN') expect(life.allowed.at(-1)).toBe(before);
    }
  }
}

/** Runs the seed's workload with `length` steps failing from step `first` on. */
async function liveThrough(seed, first, length, options) {
  const random = seeded(seed);
  let step = 0;
  let direct = 0;
  const start = { ...BIRTH, story: `SEED=${seed}, ${length} failures from ${first} on` };
  const points = await Life.run(start, options, async (life) => {
    // A put that saves new structures can throw at the call, and only a block undoes the others.
    life.styles = ['block', 'block', 'transaction', 'sync'];
    breakDisk(life, () => step++ >= first && step <= first + length);
    const db = await persist(life, undefined, () => life.open());
    for (let i = 0; i < COMMITS; i++) {
      const isBulk = options === BULK && i % 3 !== 1;
      const commit = () => (isBulk ? life.commitBulk(db, random) : life.commit(db, random));
      if (await persist(life, db, commit)) direct++;
    }
    await db.close().catch(expectCaused);
    life.fault = () => {};
    life.note('failed');
    const again = life.open();
    life.settle(again);
    await life.close(again);
  });
  return { points, steps: step, direct };
}

test.for([
  ['the journal', {}],
  ['bulk commits', BULK],
])(
  'whichever step of %s fails, callers get the cause, writes work again and nothing is lost',
  { tags: 'slow', timeout: 120_000 * Math.ceil(SCALE) },
  async ([, options]) => {
    const warnings = captureWarnings();
    for (let seed = SEED; seed < SEED + SCALE; seed++) {
      const random = seeded(seed);
      const { steps, direct } = await liveThrough(seed, Infinity, 0, options);
      expect(direct > 0).toBe(options === BULK);
      for (let first = 0; first < steps; first++, failedSteps++) {
        const { points } = await liveThrough(seed, first, random.pick([1, 1, 2]), options);
        for (const warning of warnings.splice(0)) expectCaused(warning);
        await Life.run(afterPowerCut(random.pick(points), 0, random), {}, async (life) => {
          const db = life.open();
          life.settle(db);
          await life.close(db);
        });
        // The disk may lack a frame whose flush failed and have the next, which `open` reports.
        for (const { code } of warnings.splice(0)) expect(code).toBe('SLUICE_TAIL_DROPPED');
      }
    }
  },
);

const isFlush = (kind, name) => kind === 'flush' && name.endsWith('.segment');

/** What the store holds if the power is cut now, and nothing unflushed survives. */
async function keysAfterPowerCut(life) {
  life.note('now');
  let keys;
  await Life.run(afterPowerCut(life.points.at(-1), 0, seeded(SEED)), {}, async (next) => {
    const db = next.open();
    keys = [...db.getKeys()];
    await db.close();
  });
  return keys;
}

test('a commit whose flush failed is written again before a later one is acknowledged', () =>
  Life.run(BIRTH, {}, async (life) => {
    const db = life.open();
    await db.put('a', 1);
    breakDisk(life, isFlush);
    await expect(db.put('b', 2)).rejects.toThrow(withCode('SLUICE_OUTCOME_UNKNOWN', /EIO/));
    expect(db.get('a')).toBe(1);
    breakDisk(life, () => false);
    await db.put('c', 3);
    expect(await keysAfterPowerCut(life)).toEqual(['a', 'b', 'c']);
    await db.close();
  }));

test('so it is by an opener that came after the failure, and was never told of it', async () => {
  const other = await import('../../../build/index.js');
  await Life.run(BIRTH, {}, async (life) => {
    const db = life.open();
    await db.put('a', 1);
    breakDisk(life, isFlush);
    await expect(db.put('b', 2)).rejects.toThrow(withCode('SLUICE_OUTCOME_UNKNOWN'));
    breakDisk(life, () => false);
    const late = life.open({}, other.open);
    await late.put('c', 3);
    expect(await keysAfterPowerCut(life)).toEqual(['a', 'b', 'c']);
    await late.close();
    await db.close();
  });
});

test.for(['2', 'a longer value'])(
  'an opener whose failed pages were dropped writes no more, and spares what others put there (%s)',
  async (value) => {
    const other = await import('../../../build/index.js');
    await Life.run(BIRTH, {}, async (life) => {
      const db = life.open();
      await db.put('a', '1');
      const [segment] = filesAt(life.path).segments();
      const flushed = readFileSync(segment);
      breakDisk(life, isFlush);
      await expect(db.put('b', '2')).rejects.toThrow(withCode('SLUICE_OUTCOME_UNKNOWN'));
      breakDisk(life, () => false);
      writeFileSync(segment, flushed);

      const late = life.open({}, other.open);
      await late.put('c', value);
      const lost = withCode('SLUICE_OUTCOME_UNKNOWN', /reopen the store/);
      await expect(db.put('d', '4')).rejects.toThrow(lost);
      await expect(db.close()).rejects.toThrow(lost);
      expect(await keysAfterPowerCut(life)).toEqual(['a', 'c']);
      await late.close();
    });
  },
);

test('a flush that was overtaken cannot take the error of the flush after it', () =>
  Life.run(BIRTH, {}, async (life) => {
    const { disk } = life;
    const open = disk.open.bind(disk);
    let running = 0;
    let most = 0;
    disk.open = (...parameters) => {
      const file = open(...parameters);
      const flush = async () => {
        most = Math.max(most, ++running);
        for (let turn = 0; turn < 5; turn++) await nextTurn();
        await file.flush();
        running--;
      };
      return file && { ...file, flush };
    };
    const db = life.open();
    const overtaken = db.put('a', 1);
    while (running === 0) await nextTurn();
    db.putSync('b', 2);
    await Promise.all([overtaken, db.put('c', 3)]);
    expect(most).toBe(1);
    await db.close();
  }));

test('while checkpoints fail, writes are refused at a bound and reads go on', () => {
  const warnings = captureWarnings();
  return Life.run(BIRTH, {}, async (life) => {
    const random = seeded(SEED);
    const db = life.open();
    breakDisk(life, (kind, name) => name === 'state.new');
    const writing = async () => {
      for (let i = 0; i < 500; i++) await life.commit(db, random);
    };
    await expect(writing()).rejects.toThrow(withCode('SLUICE_CHECKPOINT_FAILED', /EIO/));
    life.allowed = life.allowed.slice(0, 1);
    expect(readEntries(db)).toEqual(life.allowed[0].entries);
    expect(warnings).toEqual([withCode('SLUICE_CHECKPOINT_FAILED', /EIO/)]);
    breakDisk(life, () => false);
    await life.work(db, 3, random);
    await life.close(db);
  });
});
