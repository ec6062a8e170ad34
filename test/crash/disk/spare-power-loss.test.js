import { expect, test } from 'vitest';
import { afterPowerCut, BIRTH, Life } from './life.js';
import { SEED, seeded } from './random.js';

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
      const { image, ...point } = life.points[findReuse() + 1];
      const files = image.files.map((file) => ({ ...file, pending: [] }));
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
