import { expect, test } from 'vitest';
import { runProcess } from '../support/processes.js';
import { storePath } from '../support/stores.js';

test('a new process reads the deepest values that a writer with a larger stack could store', async () => {
  const path = storePath();
  const setups = [{}, { encoding: 'cbor' }].flatMap((options) => [
    options,
    { ...options, structuredClone: true },
  ]);
  const written = await runProcess(
    async ({ open }, [path, setups]) => {
      const wraps = [
        (part) => [part],
        (part, i) => ({ [`name${i}`]: part }),
        (part) => new Map([[1, part]]),
        (part) => new Set([part]),
        (part) => new Error('', { cause: part }),
        (part) => ({ part }),
      ];
      const root = open(path);
      for (const [name, options] of setups.entries()) {
        const db = root.openDB(`${name}`, options);
        for (const [key, wrap] of wraps.slice(0, options.structuredClone ? 6 : 5).entries()) {
          const levels = [[]];
          for (let i = 0; i < 3000; i++) {
            levels.push(wrap(levels.at(-1), i));
          }
          for (let depth = 2999; ; depth -= 50) {
            // The last kind is a list that is linked both ways.
            if (key === 5) levels.forEach((level, i) => (level.up = i < depth && levels[i + 1]));
            try {
              db.put(key, levels[depth]);
              console.log(depth);
              break;
            } catch (error) {
              if (!/too deeply/.test(error.message)) throw error;
            }
          }
        }
      }
      await root.close();
    },
    [path, setups],
    ['--stack-size=4000'],
  );
  const depths = written.split('\n').map(Number);
  expect(Math.min(...depths)).toBeGreaterThan(640);
  const read = await runProcess(
    ({ open }, [path, setups]) => {
      const root = open(path);
      const counts = setups.map((options, i) => root.openDB(`${i}`, options).getRange().asArray);
      console.log(counts.flat().length);
    },
    [path, setups],
  );
  expect(Number(read)).toBe(depths.length);
});
