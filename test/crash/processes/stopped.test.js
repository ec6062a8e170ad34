/* A writer is stopped at a random instant, as by a debugger or a container that is paused. */
import { expect, test } from 'vitest';
import { open, verify } from '../../../dist/index.js';
import { windows } from '../../support/platforms.js';
import { nextMessage, startProcess } from '../../support/processes.js';
import { sized } from '../../support/scale.js';
import { openAt, storePath } from '../../support/stores.js';
import { tally } from '../../support/tally.js';
import { captureWarnings } from '../../support/warnings.js';
import { seeded } from '../disk/random.js';
import { SCALE, SEED } from './actors.js';

/** Raises two counters together, in commits of every route, and closes now and then. */
async function write({ open }, path) {
  const settings = { bulkSize: 10_000, segmentSize: 100_000, idleDelay: 5 };
  process.on('disconnect', process.exit);
  for (;;) {
    const db = open(path, { [Symbol.for('sluicedb.tuning')]: settings });
    for (let i = 0; i < 40; i++) {
      const count = await db.transaction(() => {
        for (const key of ['left', 'right']) db.put(key, (db.get(key) ?? 0) + 1);
        db.put('ballast', 'x'.repeat(i % 10 < 7 ? 50_000 : 1));
        return db.get('left');
      });
      process.send(count);
    }
    await db.close();
  }
}

/** Each step either works or says that a lock is kept. Returns whether its write was acknowledged. */
async function visit(path, key, acknowledged) {
  let db;
  let isStored = false;
  const expectTimeout = (error) => expect(error.code, error.stack).toBe('SLUICE_LOCK_TIMEOUT');
  try {
    db = open(path, { lockTimeout: 50 });
    expect(db.get('left')).toBe(db.get('right'));
    expect(db.get('left')).toBeGreaterThanOrEqual(acknowledged);
    isStored = await db.put(key, 'x'.repeat(key % 2 ? 2_000_000 : 1));
  } catch (error) {
    expectTimeout(error);
  }
  await db?.close().catch(expectTimeout);
  return isStored;
}

test.skipIf(windows.hasNoSignals)(
  'beside a stopped writer each call works or times out, and nothing is lost when that goes on or is killed',
  { tags: 'scaled', timeout: 120_000 * SCALE },
  async () => {
    const path = storePath();
    const random = seeded(SEED);
    const warnings = captureWarnings();
    const stored = [];
    let acknowledged = 0;
    let child;
    for (let round = 0; round < sized(3, 24 * SCALE); round++) {
      child ??= startProcess(write, path).on('message', (count) => (acknowledged = count));
      await nextMessage(child);
      await new Promise((resolve) => setTimeout(resolve, random.below(40)));
      child.kill('SIGSTOP');
      if (await visit(path, round, acknowledged)) stored.push(round);
      tally('writers stopped');
      if (random.chance(0.7)) {
        child.kill('SIGCONT');
      } else {
        child.kill('SIGKILL');
        expect((await child.finished).stderr).toBe('');
        child = undefined;
      }
    }
    child?.kill('SIGKILL');
    await child?.finished;

    const db = openAt(path);
    expect(db.getKeys({ end: 'a' }).asArray).toEqual(stored);
    expect(db.get('right')).toBeGreaterThanOrEqual(acknowledged);
    expect((await verify(path)).problems).toEqual([]);
    expect(warnings.filter(({ code }) => code !== 'SLUICE_LOCK_TIMEOUT')).toEqual([]);
  },
);
