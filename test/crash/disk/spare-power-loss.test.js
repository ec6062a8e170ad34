import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { captureWarnings } from '../../support/warnings.js';
import { afterPowerCut, BIRTH, Life } from './life.js';
import { SEED, seeded } from './random.js';
import { systemError } from './simulated-disk.js';

test.runIf(process.platform === 'linux')(
  'a power cut that keeps the new name of a spare, and none of its new bytes, does no damage',
  () =>
    Life.run(BIRTH, {}, async (life) => {
      const db = life.open();
      const findReuse = () =>
        life.points.findIndex(({ story }) => /rename 0*[1-9]\d*\.spare/.test(story));
      let count = 0;
      while (findReuse() < 0 && count < 100) await db.put('count', [++count, 'x'.repeat(2000)]);
      expect(findReuse()).toBeGreaterThan(0);
      const { image, ...point } = life.points
        .slice(findReuse())
        .find(({ story }) => story.includes('(flush '));
      const spare = image.pendingNames.findLast(({ from }) => from?.endsWith('.spare')).id;
      const files = image.files.with(spare, { ...image.files[spare], pending: [] });
      const start = afterPowerCut({ ...point, image: { ...image, files } }, 1, seeded(SEED));
      await Life.run(start, {}, async (next) => {
        const reopened = next.open();
        await reopened.put('next', 'x'.repeat(2000));
        expect(reopened.get('count')[0]).toBe(count - 1);
        await reopened.close();
      });
      await db.close();
    }),
);

/** Makes the step with this number fail, counted from the first that touches a spare. */
function failAmongSpares(failing) {
  return Life.run(BIRTH, {}, async (life) => {
    life.note = () => {};
    let step = -1;
    let isReused = false;
    life.fault = (kind, name) => {
      if (step >= 0 || name.endsWith('.spare')) step++;
      isReused ||= kind === 'rename' && /[1-9]\d*\.spare/.test(name);
      if (step === failing) throw systemError('EIO');
    };
    const db = life.open();
    const stored = [];
    for (let key = 0; key < 100 && !(isReused && step > failing + 40); key++) {
      await db.put(key, 'x'.repeat(2000)).then(
        () => stored.push(key),
        (error) => expect(error.cause.code).toBe('EIO'),
      );
    }
    expect(isReused).toBe(true);
    const point = { image: life.disk.image, data: readFileSync(life.dataFile), story: failing };
    await Life.run(afterPowerCut(point, 0, seeded(SEED)), {}, async (next) => {
      const reopened = next.open();
      expect(reopened.getKeys().asArray).toEqual(expect.arrayContaining(stored));
      await reopened.close();
    });
    await db.close();
  });
}

test.runIf(process.platform === 'linux')(
  'whichever step of making or using a spare fails, writes go on and none that was acknowledged is lost',
  { tags: 'slow', timeout: 120_000 },
  async () => {
    const warnings = captureWarnings();
    for (let step = 0; step < 60; step++) await failAmongSpares(step);
    for (const { cause } of warnings) expect(cause.code).toBe('EIO');
  },
);
