import { expect, test } from 'vitest';
import { afterPowerCut, BIRTH, Life } from './life.js';
import { SEED, seeded } from './random.js';
import { BULK } from './workload.js';

/** A second copy of the module has stores of its own, as another process would. */
const other = await import('../../../build/index.js');

test('a bulk commit does not outlive an earlier commit that its writer never flushed', () =>
  Life.run(BIRTH, BULK, async (life) => {
    const db = life.open();
    const careless = life.open({ noSync: true }, other.open);
    await db.put('first', 1);
    await careless.put('second', 2);
    await db.put('third', 'x'.repeat(4 * BULK.bulkSize));
    expect(db.getStats().journalBytes).toBeLessThan(BULK.bulkSize);
    life.note('acknowledged');
    await Life.run(afterPowerCut(life.points.at(-1), 0, seeded(SEED)), {}, async (next) => {
      const reopened = next.open();
      expect(reopened.getKeys().asArray).toEqual(['first', 'second', 'third']);
      await reopened.close();
    });
    await careless.close();
    await db.close();
  }));
